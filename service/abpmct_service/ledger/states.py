"""The one place where jobs and their steps change state. Each function needs a write transaction.

Which steps are running is known only to the dispatcher. To the ledger they are still `ready`, so
after any crash there is nothing to repair: what is ready is sent again.
"""

import logging
import time
from collections.abc import Mapping
from typing import Any

from sqlalchemy import (
    Connection,
    Executable,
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
    among,
    jobs,
    results,
    steps,
)
from abpmct_workers.task import Outcome

log = logging.getLogger(__name__)

# The statements that run for every batch of tasks are built once.
_JOB = jobs.c.number == bindparam("this_job")
_POINT = (steps.c.job == bindparam("this_job")) & (steps.c.point == bindparam("this_point"))
_SET_STEP = update(steps).where(_POINT, steps.c.part == bindparam("this_part"))
# `reduces` is NULL for a job that has ended. A join would tempt SQLite to go through all its steps.
_REDUCES = select(jobs.c.reduces).where(jobs.c.number == steps.c.job, jobs.c.status.in_(UNFINISHED))
_WAITING = (
    select(steps.c.job, steps.c.point, steps.c.part, steps.c.key)
    .add_columns(_REDUCES.scalar_subquery().label("reduces"))
    .where(among(steps.c.key, "keys"), steps.c.state == "ready")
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
    """Queue a job whose steps have all been written, or written anew after an upgrade."""
    draft = update(jobs).where(jobs.c.number == job, jobs.c.status == DRAFT)
    db.execute(draft.values(status="queued"))
    _take_cached(db, job)


def _take_cached(db: Connection, job: int) -> None:
    stored = results.c.key == steps.c.key
    findings = select(results.c.findings).where(stored).scalar_subquery()
    db.execute(
        update(steps)
        .where(steps.c.job == job, steps.c.state.in_(("ready", "blocked")), exists().where(stored))
        .values(state="cached", findings=case((steps.c.part == FINAL, findings)))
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


def settle(db: Connection, endings: Mapping[str, tuple[Outcome, int]]) -> bool:
    """Record outcomes for all jobs that wait for them. Tells whether a job has ended.

    `endings` has, for a task's key, its outcome and the job for which it was sent.
    """
    found = db.execute(_WAITING, {"keys": list(endings)})
    waiting = [step for step in found if step.reduces is not None]
    recorded: dict[str, dict[str, Any]] = {}
    counts: dict[int, dict[str, float]] = {
        step.job: dict.fromkeys(_COUNTERS, 0) for step in waiting
    }
    changes, parts = [], []
    # The job for which a task was sent has computed it, and the others have it from the cache.
    for step in sorted(waiting, key=lambda step: step.job != endings[step.key][1]):
        outcome, final = endings[step.key][0], step.part == FINAL
        state = "cached" if step.key in recorded else "done" if outcome.error is None else "failed"
        findings = outcome.findings or None
        if state == "done":
            recorded[step.key] = {"key": step.key, "findings": findings, "summary": outcome.summary}
        place = {"this_job": step.job, "this_point": step.point, "this_part": step.part}
        values = {"state": state, "error": outcome.error, "findings": findings if final else None}
        changes.append(place | values)
        if not (final and step.reduces):
            count = counts[step.job]
            count[state] += 1
            count["done"] += state == "cached"
            count["seconds"] += outcome.seconds if state == "done" else 0
        if not final:
            parts.append((step, outcome.error))
    _for_each(db, _RECORD, list(recorded.values()))
    _for_each(db, _SET_STEP, changes)
    for job, count in counts.items():
        db.execute(_COUNT, {f"more_{name}": n for name, n in count.items()} | {"this_job": job})
    for step, error in parts:
        if error is not None:
            _fail_reduction(db, step, error)
    points = {(step.job, step.point) for step, _ in parts}
    _for_each(db, _UNBLOCK_POINT, [{"this_job": job, "this_point": at} for job, at in points])
    ended = [_finish_if_over(db, job) for job in counts]
    for outcome, _ in endings.values():
        for key in outcome.lost:
            forget(db, key, outcome.error or "")
    return any(ended)


def _for_each(db: Connection, statement: Executable, rows: list[dict[str, Any]]) -> None:
    if rows:
        db.execute(statement, rows)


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
    """Drop a result whose file is lost. Its steps fail, so that a retry computes them again."""
    db.execute(delete(results).where(results.c.key == key))
    lost = (steps.c.key == key) & steps.c.state.in_(DELIVERED)
    affected = db.execute(select(steps.c.job, steps.c.point).where(lost)).all()
    db.execute(update(steps).where(lost).values(state="failed", error=error, findings=None))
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
    """Delete a job. Its results stay, for other jobs and as a cache, until `reclaim`."""
    db.execute(delete(jobs).where(jobs.c.number == job.number))
