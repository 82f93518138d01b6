"""Reading the ledger."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Row, bindparam, exists, func, select

from abpmct.results import named_warnings
from abpmct_api.schemas import UNFINISHED, Failure, Layout, PointInfo
from abpmct_service.errors import NotFound
from abpmct_service.ledger.tables import (
    DELIVERED,
    FINAL,
    STATE_VARIABLES,
    jobs,
    layouts,
    points,
    results,
    steps,
)

_OF_POINT = (points.c.job == steps.c.job) & (points.c.point == steps.c.point)
_JOB = select(jobs).where(jobs.c.id == bindparam("id"))
_UNFINISHED = (
    select(jobs.c.number, jobs.c.id, jobs.c.owner, jobs.c.status)
    .add_columns((jobs.c.total - jobs.c.done - jobs.c.failed).label("left"))
    .where(jobs.c.status.in_(UNFINISHED))
    .order_by(jobs.c.priority.desc(), jobs.c.number)
)
_READY = (
    select(steps.c.point, steps.c.part, steps.c.key)
    .where(steps.c.job == bindparam("job"), steps.c.state == "ready")
    .order_by(steps.c.point, steps.c.part)
    .limit(bindparam("count"))
)
_LABELLED = (
    select(points.c.label, steps.c.error, steps.c.warnings)
    .join(points, _OF_POINT)
    .where(steps.c.job == bindparam("job"))
    .order_by(steps.c.point)
    .limit(bindparam("count"))
)
_WARNED = _LABELLED.where(steps.c.warnings.is_not(None))
_FAILED = _LABELLED.where(steps.c.state == "failed", steps.c.part == FINAL)
_ALL = -1


def job(db: Connection, job_id: str) -> Row:
    if (row := db.execute(_JOB, {"id": job_id}).first()) is None:
        raise NotFound(f"there is no job {job_id!r:.60}")
    return row


def job_page(
    db: Connection, equal: Mapping[str, Any], name: str | None, limit: int, offset: int
) -> tuple[Sequence[Row], int]:
    """Some of the jobs that match, newest first, and the count of all."""
    wanted = [jobs.c[column] == value for column, value in equal.items() if value is not None]
    if name:
        wanted.append(jobs.c.name.icontains(name, autoescape=True))
    page = select(jobs).where(*wanted).order_by(jobs.c.number.desc()).limit(limit).offset(offset)
    total = select(func.count()).select_from(jobs).where(*wanted)
    return db.execute(page).all(), db.execute(total).scalar_one()


def jobs_by_status(db: Connection) -> dict[str, int]:
    counts = db.execute(select(jobs.c.status, func.count()).group_by(jobs.c.status))
    return dict(counts.all())


def unfinished_jobs(db: Connection) -> Sequence[Row]:
    """In the order in which one user's jobs are served."""
    return db.execute(_UNFINISHED).all()


def ready_steps(db: Connection, job: int, count: int) -> Sequence[Row]:
    return db.execute(_READY, {"job": job, "count": count}).all()


def waiting_for(db: Connection, keys: Collection[str]) -> Sequence[Row]:
    """The steps of unfinished jobs that wait for any of these keys."""
    wanted = select(steps.c.job, steps.c.part, steps.c.key, points.c.label).join(points, _OF_POINT)
    unfinished = exists().where(jobs.c.number == steps.c.job, jobs.c.status.in_(UNFINISHED))
    return db.execute(
        wanted.where(steps.c.key.in_(keys), steps.c.state == "ready", unfinished)
    ).all()


def layout(db: Connection, job: int) -> tuple[list[str], Layout]:
    """The sweep dimensions, and the layout of the result."""
    row = db.execute(select(layouts).where(layouts.c.job == job)).first()
    if row is None:
        raise NotFound("the job was deleted")
    return row.sweep, Layout.model_validate_json(row.layout)


def warnings(db: Connection, job: Row, count: int) -> list[str]:
    rows = db.execute(_WARNED, {"job": job.number, "count": count})
    named = (text for row in rows for text in named_warnings(row.label, row.warnings))
    return [*job.notes, *named][:count]


def failures(db: Connection, job: Row, count: int) -> list[Failure]:
    rows = db.execute(_FAILED, {"job": job.number, "count": count})
    return [Failure(point=row.label, error=row.error) for row in rows]


def result_warnings(db: Connection, job: Row, count: int = _ALL) -> list[str]:
    """The warnings of the job's result: as the library gives them, and what is not finished."""
    rows = [
        *db.execute(_WARNED.add_columns(steps.c.point), {"job": job.number, "count": count}),
        *db.execute(_FAILED.add_columns(steps.c.point), {"job": job.number, "count": count}),
    ]
    texts = list(job.notes)
    if job.status not in ("done", "failed"):
        texts.insert(0, f"The job is {job.status}: points that are not finished hold NaN.")
    for row in sorted(rows, key=lambda row: row.point):
        texts += named_warnings(row.label, row.warnings or [f"Failed: {row.error}"])
    return texts if count == _ALL else texts[:count]


def result_keys(db: Connection, job: int, wanted: Sequence[int]) -> dict[int, str]:
    """The keys of the finished points among those wanted, and perhaps of some between them."""
    final = select(steps.c.point, steps.c.key, steps.c.state)
    span = steps.c.point.between(min(wanted), max(wanted))
    some = steps.c.point.in_(wanted) if len(wanted) <= 500 else span
    final = final.where(steps.c.job == job, steps.c.part == FINAL, some)
    return {row.point: row.key for row in db.execute(final) if row.state in DELIVERED}


def any_result(db: Connection) -> bool:
    return db.execute(select(results.c.key).limit(1)).first() is not None


def point_page(
    db: Connection,
    ranges: Mapping[str, tuple[float | None, float | None]],
    *,
    job_id: str | None,
    kind: str | None,
    state: str | None,
    limit: int,
    offset: int,
) -> list[PointInfo]:
    """Finished points in the order of their state variables, each once."""
    variables = [points.c[name] for name in STATE_VARIABLES]
    final = (steps.c.part == FINAL) & steps.c.state.in_(DELIVERED)
    # As a join, this would tempt SQLite to go through all steps and sort them.
    key = select(steps.c.key).where(_OF_POINT, final).correlate(points).scalar_subquery()
    query = (
        select(
            jobs.c.id.label("job"), jobs.c.kind, *variables, results.c.summary, results.c.warnings
        )
        .select_from(points)
        .join(results, results.c.key == key)
        .join(jobs, jobs.c.number == points.c.job)
        .order_by(*variables, points.c.job, points.c.point)
    )
    for name, (low, high) in ranges.items():
        query = query if low is None else query.where(points.c[name] >= low)
        query = query if high is None else query.where(points.c[name] <= high)
    if kind is not None:
        query = query.where(jobs.c.kind == kind)
    if state is not None:
        query = query.where(results.c.summary[("scalars", "state")].as_string() == state)
    if job_id is not None:
        query = query.where(points.c.job == job(db, job_id).number)
    else:
        # One result can stand for several points, as a passive glass line does for every D_r.
        other = points.alias()
        same = [other.c[column.name].is_not_distinct_from(column) for column in variables]
        same += [other.c.job == steps.c.job, other.c.point == steps.c.point]
        older = [steps.c.key == results.c.key, final, steps.c.job < points.c.job]
        its_point = exists().where(*same).correlate(steps, points)
        query = query.where(~exists().where(*older, its_point))
    return [_point(row) for row in db.execute(query.limit(limit).offset(offset)).mappings()]


def _point(row: Mapping[Any, Any]) -> PointInfo:
    summary = dict.fromkeys(("q", "tau_tagged", "tau_collective")) | row["summary"]
    state, warnings = summary["scalars"].pop("state", None), row["warnings"] or []
    return PointInfo.model_validate({**row, **summary, "state": state, "warnings": warnings})
