"""Writing a job into the ledger: in batches, so that memory is flat and others get their turn.

Until its last batch a job is a draft, which nobody sees and a restart removes.
"""

import itertools
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection, Table, delete, insert, update

from abpmct_service.breakdown import Breakdown
from abpmct_service.ledger import states
from abpmct_service.ledger.database import Database, LedgerError
from abpmct_service.ledger.points import settings_of, variables_of
from abpmct_service.ledger.tables import DRAFT, jobs, layouts, points, steps

_BATCH = 2000

Batch = dict[Table, list[dict[str, Any]]]


def _described(breakdown: Breakdown) -> dict[str, Any]:
    spec, layout = breakdown.spec, breakdown.layout
    about = {"name": spec.name, "kind": spec.kind, "reduces": spec.reduces}
    settings = settings_of(layout, list(breakdown.sweep))
    return about | {"notes": layout.attrs["warnings"], "settings": settings}


def _rows(breakdown: Breakdown) -> Iterator[tuple[Table, dict[str, Any]]]:
    spec, layout, sweep = breakdown.spec, breakdown.layout, list(breakdown.sweep)
    yield layouts, {"sweep": sweep, "layout": layout.model_dump_json()}
    documents = variables_of(layout, sweep)
    for index, (point, variables) in enumerate(zip(spec.points(), documents, strict=True)):
        yield points, {"point": index, "label": spec.describe(point), "variables": variables}
        for part, order in enumerate(breakdown.orders(point)):
            state = "blocked" if order.parts else "ready"
            yield steps, {"point": index, "part": part, "key": order.key, "state": state}


def _batches(breakdown: Breakdown) -> Iterator[Batch]:
    rows = _rows(breakdown)
    while some := list(itertools.islice(rows, _BATCH)):
        batch: Batch = {}
        for table, row in some:
            batch.setdefault(table, []).append(row)
        yield batch


def _insert(db: Connection, job: int, batch: Batch) -> None:
    for table, rows in batch.items():
        db.execute(insert(table).values(job=job), rows)


def submit(database: Database, breakdown: Breakdown, owner: str, priority: int) -> str:
    """Gives the id of the new job."""
    job_id = secrets.token_hex(6)
    fields = {"id": job_id, "owner": owner, "priority": priority, "created": time.time()}
    fields |= _described(breakdown) | dict.fromkeys(("done", "cached", "failed", "seconds"), 0)
    fields |= {"status": DRAFT, "total": breakdown.size * breakdown.spec.tasks_per_point()}
    with database.write() as db:
        number = db.execute(insert(jobs).values(fields)).lastrowid
    try:
        for batch in _batches(breakdown):
            with database.write() as db:
                _insert(db, number, batch)
        with database.write() as db:
            states.accept(db, number)
    except BaseException:
        with suppress(LedgerError), database.write() as db:
            db.execute(delete(jobs).where(jobs.c.number == number))
        raise
    return job_id


def replan(database: Database, job: int, breakdown: Breakdown) -> None:
    """Give a job new steps, all at once, as an upgrade has changed what they compute."""
    about = _described(breakdown)
    with database.write() as db:
        if not db.execute(update(jobs).where(jobs.c.number == job).values(about)).rowcount:
            return
        for table in (layouts, points, steps):
            db.execute(delete(table).where(table.c.job == job))
        for batch in _batches(breakdown):
            _insert(db, job, batch)
        states.accept(db, job)


def drop_drafts(db: Connection) -> None:
    """Remove the submissions during which the service ended."""
    db.execute(delete(jobs).where(jobs.c.status == DRAFT))
