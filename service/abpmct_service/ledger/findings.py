"""A job's findings: its notes, and those of its points.

A task's records are stored without a point, because jobs with different sweeps share tasks. They
get their point's labels as they are read.
"""

import heapq
import json
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace

from sqlalchemy import Connection, Row, bindparam, func, select

from abpmct.results.findings import Finding, finding
from abpmct_service.ledger.tables import FINAL, OF_POINT, among, layouts, points, steps

#: Measured bytes of memory, for a finding on its way into an answer and for a byte of its JSON.
BYTES_A_FINDING, BYTES_A_BYTE = 1200, 7

_STEPS = (
    select(steps.c.point, steps.c.findings, steps.c.error, points.c.label, points.c.variables)
    .join(points, OF_POINT)
    .where(steps.c.job == bindparam("job"))
    .order_by(steps.c.point)
)
_WITH_FINDINGS = _STEPS.where(steps.c.findings.is_not(None))
_FAILED = _STEPS.where(steps.c.state == "failed", steps.c.part == FINAL)
_SWEEP = select(layouts.c.sweep).where(layouts.c.job == bindparam("job"))


def _labelled(db: Connection, job: Row, rows: Iterable[Row]) -> Iterator[Finding]:
    """The findings of these steps, as a sweep reports them."""
    sweep = db.scalar(_SWEEP, {"job": job.number})
    for row in rows:
        if row.findings:
            found = [Finding.from_record(record) for record in row.findings]
        else:
            found = [finding("failed", reason=row.error)]
        variables = json.loads(row.variables)
        point = {dim: variables[dim] for dim in sweep}
        for one in found:
            # The stored label keeps the message as the release that took the job wrote it.
            named = one.within(f"At {row.label}") if point else one
            yield replace(named, point={**point, **one.point})


def of_job(db: Connection, job: Row, count: int) -> list[Finding]:
    """The first findings that a job's status lists. It lists the failed points apart."""
    rows = db.execute(_WITH_FINDINGS.limit(count), {"job": job.number})
    return [*map(Finding.from_record, job.notes), *_labelled(db, job, rows)][:count]


def of_result(
    db: Connection, job: Row, wanted: Sequence[int] | None = None
) -> Generator[Finding, None, None]:
    """The findings of a job's result in the library's order, perhaps of some points only.

    Close the generator before the transaction ends.
    """
    if job.status not in ("done", "failed"):
        yield finding("unfinished", status=job.status)
    # What a job will cost is no doubt about its result.
    yield from (Finding.from_record(note) for note in job.notes if note["code"] != "long_job")
    only = [] if wanted is None else [among(steps.c.point, wanted)]
    with (
        db.execute(_WITH_FINDINGS.where(*only), {"job": job.number}) as delivered,
        db.execute(_FAILED.where(*only), {"job": job.number}) as failed,
    ):
        yield from _labelled(db, job, heapq.merge(delivered, failed, key=lambda row: row.point))


def memory_needed(db: Connection, job: Row, most_points: int | None = None) -> float:
    """The bytes that an answer takes for the findings of all of a job's points, or of the first."""
    needed = 0.0
    for query in (_WITH_FINDINGS, _FAILED):
        row = query.limit(most_points).subquery().c
        count = func.coalesce(func.json_array_length(row.findings), 1)
        # A label is in each message, and in each record's point.
        text = func.length(func.coalesce(row.findings, row.error)) + 2 * count * func.length(
            row.label
        )
        total = func.total(BYTES_A_FINDING * count + BYTES_A_BYTE * text)
        needed += db.execute(select(total), {"job": job.number}).scalar_one()
    return needed
