"""Writing a job into the ledger: in batches, so that memory is flat and others get their turn.

Until its last batch a job is a draft, which nobody sees and a restart removes.
"""

import itertools
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Table, delete, insert, update

from abpmct.jobs.estimate import long_job_findings
from abpmct.results.findings import describe, from_attrs
from abpmct_api.schemas import UNFINISHED
from abpmct_service.errors import Busy, Conflict, Forbidden
from abpmct_service.ledger import housekeeping, people, queries, states
from abpmct_service.ledger.database import Database, LedgerError
from abpmct_service.ledger.planning import JobPlan
from abpmct_service.ledger.points import settings_of, variables_of
from abpmct_service.ledger.tables import ASLEEP, AWAKE, DRAFT, among, jobs, layouts, points, steps

_BATCH = 2000

Batch = dict[Table, list[dict[str, Any]]]
#: The ids of the drafts that are being written.
_writing: set[str] = set()


@dataclass(frozen=True)
class IdempotencyKey:
    """The key that a sender gave a submission, with a hash of that submission."""

    key: str
    hash: str

    def job(self, db: Connection, owner: str) -> str | None:
        """The id of the job that an earlier submission with this key made, if there is one."""
        job = queries.job_of_request(db, owner, self.key)
        if job is None or (job.status == DRAFT and job.id not in _writing):
            return None
        if job.request_hash != self.hash:
            raise Conflict(
                f"the key {self.key!r} was sent with another job, {job.id}; use a new one"
            )
        if job.status == DRAFT:
            raise Busy("the first submission with this key is still being written", 1)
        return job.id


def _described(plan: JobPlan) -> dict[str, Any]:
    spec, layout = plan.spec, plan.layout
    notes = from_attrs(layout.attrs) + long_job_findings(spec)
    return {
        "name": spec.name,
        "kind": spec.kind,
        "reduces": spec.reduces,
        "notes": [note.record() for note in notes],
        "settings": settings_of(layout, list(plan.sweep)),
    }


def _rows(plan: JobPlan) -> Iterator[tuple[Table, dict[str, Any]]]:
    spec, layout, sweep = plan.spec, plan.layout, list(plan.sweep)
    yield layouts, {"sweep": sweep, "layout": layout.model_dump_json()}
    documents = variables_of(layout, sweep)
    for index, (point, variables) in enumerate(zip(spec.points(), documents, strict=True)):
        yield (
            points,
            {"point": index, "label": describe(spec.labels(point)), "variables": variables},
        )
        for part, item in enumerate(plan.work_items(point)):
            state = "blocked" if item.parts else "ready"
            yield steps, {"point": index, "part": part, "key": item.key, "state": state}


def _batches(plan: JobPlan) -> Iterator[Batch]:
    rows = _rows(plan)
    while some := list(itertools.islice(rows, _BATCH)):
        batch: Batch = {}
        for table, row in some:
            batch.setdefault(table, []).append(row)
        yield batch


def _insert(db: Connection, job: int, batch: Batch) -> None:
    for table, rows in batch.items():
        db.execute(insert(table).values(job=job), rows)


def submit(
    database: Database,
    plan: JobPlan,
    owner: str,
    priority: int,
    request: IdempotencyKey | None = None,
    check: Callable[[Connection, str], None] = lambda db, job_id: None,
) -> str:
    """Write a job and give its id. `check` may refuse it before its steps are written."""
    job_id = secrets.token_hex(6)
    fields = {"id": job_id, "owner": owner, "priority": priority, "created": time.time()}
    fields |= _described(plan) | dict.fromkeys(("done", "cached", "failed", "seconds"), 0)
    fields |= {"status": DRAFT, "total": plan.spec.task_count()}
    fields |= {"request_key": request.key, "request_hash": request.hash} if request else {}
    _writing.add(job_id)
    try:
        with database.write() as db:
            drop_drafts(db)
            if request and (earlier := request.job(db, owner)):
                return earlier
            number = db.execute(insert(jobs).values(fields)).lastrowid
            check(db, job_id)
        for batch in _batches(plan):
            with database.write() as db:
                _insert(db, number, batch)
        housekeeping.wait_for(database, number)
        with database.write() as db:
            if people.user(db, owner).disabled:
                raise Forbidden(f"{owner} has been disabled; ask an admin")
            states.accept(db, number)
    except BaseException:
        _writing.discard(job_id)
        with suppress(LedgerError), database.write() as db:
            drop_drafts(db)
        raise
    finally:
        _writing.discard(job_id)
    return job_id


def replan(database: Database, job: int, plan: JobPlan) -> None:
    """Give a job new steps, all at once, as an upgrade has changed what they compute."""
    about = _described(plan)
    with database.write() as db:
        if not db.execute(update(jobs).where(jobs.c.number == job).values(about)).rowcount:
            return
        for table in (layouts, points, steps):
            db.execute(delete(table).where(table.c.job == job))
        for batch in _batches(plan):
            _insert(db, job, batch)
        states.accept(db, job)
    housekeeping.wait_for(database, job)


def drop_drafts(db: Connection) -> None:
    """Remove what is left of submissions that broke off."""
    db.execute(delete(jobs).where(jobs.c.status == DRAFT, ~among(jobs.c.id, _writing.copy())))


def leave_over(db: Connection, asleep: bool) -> None:
    """Mark the jobs that are unfinished as a service starts; see `tables.ASLEEP`."""
    unfinished = jobs.c.status.in_(UNFINISHED)
    db.execute(update(jobs).where(jobs.c.left_over.is_not(None)).values(left_over=None))
    if asleep:
        db.execute(update(jobs).where(unfinished).values(left_over=ASLEEP))


def wake(db: Connection, job: int) -> None:
    db.execute(update(jobs).where(jobs.c.number == job).values(left_over=AWAKE))
