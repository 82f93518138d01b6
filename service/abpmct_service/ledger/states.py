"""The one place where jobs and their steps change state. Each function needs a write transaction.

Which steps are running is known only to the dispatcher. To the ledger they are still `ready`, so
after any crash there is nothing to repair: what is ready is sent again.
"""

import logging
import time

from sqlalchemy import (
    Connection,
    Row,
    bindparam,
    case,
    delete,
    exists,
    func,
    insert,
    select,
    update,
)

from abpmct_api.schemas import UNFINISHED
from abpmct_service.errors import Conflict
from abpmct_service.ledger.tables import (
    DELIVERED,
    DRAFT,
    FINAL,
    jobs,
    results,
    steps,
)
from abpmct_workers.task import Outcome

log = logging.getLogger(__name__)

# The statements that run for every task are built once.
_JOB = jobs.c.number == bindparam("this_job")
_POINT = (steps.c.job == bindparam("this_job")) & (steps.c.point == bindparam("this_point"))
_SET_STEP = update(steps).where(_POINT, steps.c.part == bindparam("this_part"))
_WAITING = (
    select(steps.c.job, steps.c.point, steps.c.part, jobs.c.reduces)
    .join(jobs)
    .where(steps.c.key == bindparam("key"), steps.c.state == "ready", jobs.c.status.in_(UNFINISHED))
    .order_by(steps.c.job != bindparam("first"))
)
_COUNTERS = ("done", "cached", "failed", "seconds")
_COUNT = (
    update(jobs)
    .where(_JOB)
    .values({name: jobs.c[name] + bindparam(f"more_{name}") for name in _COUNTERS})
)
_RECORD = insert(results).prefix_with("OR REPLACE")
_ANY_READY = select(exists().where(steps.c.job == bindparam("this_job"), steps.c.state == "ready"))
_parts = steps.alias("parts")
_SAME_POINT = (_parts.c.job == steps.c.job) & (_parts.c.point == steps.c.point)
_UNBLOCK = (
    update(steps)
    .where(steps.c.job == bindparam("this_job"), steps.c.state == "blocked")
    .where(~exists().where(_SAME_POINT, _parts.c.state == "ready"))
    .values(state="ready")
)
_UNBLOCK_POINT = _UNBLOCK.where(steps.c.point == bindparam("this_point"))


def accept(db: Connection, job: int) -> None:
    """A job has all its steps; again if an upgrade has changed what they compute."""
    draft = update(jobs).where(jobs.c.number == job, jobs.c.status == DRAFT)
    db.execute(draft.values(status="queued"))
    _take_cached(db, job)


def _take_cached(db: Connection, job: int) -> None:
    stored = results.c.key == steps.c.key
    warnings = select(results.c.warnings).where(stored).scalar_subquery()
    db.execute(
        update(steps)
        .where(steps.c.job == job, steps.c.state.in_(("ready", "blocked")), exists().where(stored))
        .values(state="cached", warnings=case((steps.c.part == FINAL, warnings)))
    )
    db.execute(_UNBLOCK, {"this_job": job})
    _recount(db, job)
    _finish_if_over(db, job)


def _recount(db: Connection, job: int) -> None:
    is_task = ~jobs.c.reduces | (steps.c.part != FINAL)
    by_state = select(steps.c.state, func.count()).join(jobs).where(steps.c.job == job, is_task)
    count = dict(db.execute(by_state.group_by(steps.c.state)).all())
    cached, failed = count.get("cached", 0), count.get("failed", 0)
    counts = {"total": sum(count.values()), "done": count.get("done", 0) + cached}
    db.execute(
        update(jobs)
        .where(jobs.c.number == job)
        .values(counts | {"cached": cached, "failed": failed})
    )


def _finish_if_over(db: Connection, job: int) -> bool:
    # A blocked step always has a ready part, so looking for ready ones is enough.
    if db.execute(_ANY_READY, {"this_job": job}).scalar():
        return False
    delivered = (steps.c.job == job) & steps.c.state.in_(DELIVERED) & (steps.c.part == FINAL)
    db.execute(
        update(jobs)
        .where(jobs.c.number == job, jobs.c.status != "cancelled")
        .values(status=case((exists().where(delivered), "done"), else_="failed"))
        .values(finished=func.coalesce(jobs.c.finished, time.time()))
    )
    ended = db.execute(select(jobs.c.id, jobs.c.status).where(jobs.c.number == job)).first()
    if ended:
        log.info("Job %s: %s", ended.id, ended.status)
    return True


def start(db: Connection, job: int) -> None:
    queued = update(jobs).where(jobs.c.number == job, jobs.c.status == "queued")
    db.execute(queued.values(status="running", started=func.coalesce(jobs.c.started, time.time())))


def settle(db: Connection, key: str, outcome: Outcome, job: int) -> bool:
    """Record what came of a task that was sent for `job`, for all jobs that wait for it.

    Tells whether a job has ended.
    """
    waiting = db.execute(_WAITING, {"key": key, "first": job}).all()
    warnings = outcome.warnings or None
    if waiting and outcome.error is None:
        db.execute(_RECORD, {"key": key, "warnings": warnings, "summary": outcome.summary})
    for index, step in enumerate(waiting):
        state = "failed" if outcome.error is not None else "cached" if index else "done"
        point = {"this_job": step.job, "this_point": step.point}
        final = step.part == FINAL
        changes = {"state": state, "error": outcome.error, "warnings": warnings if final else None}
        db.execute(_SET_STEP, point | {"this_part": step.part} | changes)
        if not (final and step.reduces):
            seconds = outcome.seconds if state == "done" else 0
            more = (state in DELIVERED, state == "cached", state == "failed", seconds)
            counts = {f"more_{name}": +n for name, n in zip(_COUNTERS, more, strict=True)}
            db.execute(_COUNT, counts | {"this_job": step.job})
        if not final and state == "failed":
            _fail_reduction(db, step, outcome.error)
        elif not final:
            db.execute(_UNBLOCK_POINT, point)
    ended = [_finish_if_over(db, number) for number in {step.job for step in waiting}]
    return any(ended)


def _fail_reduction(db: Connection, part: Row, error: str | None) -> None:
    waiting = update(steps).where(
        _POINT, steps.c.part == FINAL, steps.c.state.in_(("blocked", "ready"))
    )
    point = {"this_job": part.job, "this_point": part.point}
    db.execute(waiting.values(state="failed", error=error), point)


def give_up(db: Connection, job: int, error: str) -> None:
    """Fail all that is left of a job."""
    left = update(steps).where(steps.c.job == job, steps.c.state.in_(("ready", "blocked")))
    db.execute(left.values(state="failed", error=error))
    _recount(db, job)
    _finish_if_over(db, job)


def forget(db: Connection, key: str, error: str) -> None:
    """A result's file is lost. Its steps fail, so that a retry computes them again."""
    db.execute(delete(results).where(results.c.key == key))
    lost = (steps.c.key == key) & steps.c.state.in_(DELIVERED)
    affected = db.execute(select(steps.c.job, steps.c.point).where(lost)).all()
    db.execute(update(steps).where(lost).values(state="failed", error=error, warnings=None))
    for step in affected:
        _fail_reduction(db, step, error)
        _recount(db, step.job)
        _finish_if_over(db, step.job)


def cancel(db: Connection, job: Row) -> None:
    if job.status in UNFINISHED:
        ended = {"status": "cancelled", "finished": time.time()}
        db.execute(update(jobs).where(jobs.c.number == job.number).values(ended))
    elif job.status != "cancelled":
        raise Conflict(f"job {job.id} has ended ({job.status}); there is nothing to cancel")


def retry(db: Connection, job: Row) -> None:
    """Queue again what failed or was cancelled. What is finished stays."""
    waits = (steps.c.part == FINAL) & job.reduces
    failed = update(steps).where(steps.c.job == job.number, steps.c.state == "failed")
    again = db.execute(failed.values(state=case((waits, "blocked"), else_="ready"), error=None))
    if not again.rowcount and job.status != "cancelled":
        raise Conflict(f"job {job.id} has no failed task and was not cancelled; nothing to retry")
    status = job.status if job.status in UNFINISHED else "queued"
    db.execute(update(jobs).where(jobs.c.number == job.number).values(status=status, finished=None))
    _take_cached(db, job.number)


def remove(db: Connection, job: Row) -> None:
    """Results stay, for other jobs and as a cache, until `reclaim`."""
    db.execute(delete(jobs).where(jobs.c.number == job.number))
