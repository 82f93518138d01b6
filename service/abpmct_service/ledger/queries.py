"""Reading the ledger."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Row, bindparam, exists, func, select

from abpmct_api.schemas import UNFINISHED, Failure, Layout
from abpmct_service.errors import NotFound
from abpmct_service.ledger.tables import (
    ASLEEP,
    DELIVERED,
    DRAFT,
    FINAL,
    OF_POINT,
    among,
    jobs,
    layouts,
    points,
    results,
    steps,
    users,
)

_ACCEPTED = jobs.c.status != DRAFT
_JOB = select(jobs).where(_ACCEPTED, jobs.c.id == bindparam("id"))
_FAILED = (
    select(points.c.label, steps.c.error)
    .join(points, OF_POINT)
    .where(steps.c.job == bindparam("job"), steps.c.state == "failed", steps.c.part == FINAL)
    .order_by(steps.c.point)
    .limit(bindparam("count"))
)
_UNFINISHED = (
    select(jobs.c.number, jobs.c.id, jobs.c.owner, jobs.c.status)
    .add_columns((jobs.c.total - jobs.c.done - jobs.c.failed).label("left"))
    .add_columns(users.c.max_running_tasks.label("max_running"))
    .join(users)
    .where(jobs.c.status.in_(UNFINISHED), jobs.c.left_over.is_distinct_from(ASLEEP))
    .order_by(jobs.c.left_over.is_not(None), jobs.c.priority.desc(), jobs.c.number)
)
_READY = (
    select(steps.c.point, steps.c.part, steps.c.key)
    .where(steps.c.job == bindparam("job"), steps.c.state == "ready")
    .order_by(steps.c.point, steps.c.part)
    .limit(bindparam("count"))
    .offset(bindparam("start"))
)
_WAITING = (
    select(steps.c.job, steps.c.part, steps.c.key, points.c.label)
    .join(points, OF_POINT)
    .where(among(steps.c.key, "keys"), steps.c.state == "ready")
    .where(exists().where(jobs.c.number == steps.c.job, jobs.c.status.in_(UNFINISHED)))
)


def job(db: Connection, job_id: str) -> Row:
    if (row := db.execute(_JOB, {"id": job_id}).first()) is None:
        raise NotFound(f"there is no job {job_id!r:.60}")
    return row


def job_page(
    db: Connection, equal: Mapping[str, Any], name: str | None, limit: int, offset: int
) -> tuple[Sequence[Row], int]:
    """Some of the jobs that match, newest first, and the count of all."""
    wanted = [jobs.c[column] == value for column, value in equal.items() if value is not None]
    wanted.append(_ACCEPTED)
    if name:
        wanted.append(jobs.c.name.icontains(name, autoescape=True))
    page = select(jobs).where(*wanted).order_by(jobs.c.number.desc()).limit(limit).offset(offset)
    total = select(func.count()).select_from(jobs).where(*wanted)
    return db.execute(page).all(), db.execute(total).scalar_one()


def jobs_by_status(db: Connection) -> dict[str, int]:
    counts = db.execute(
        select(jobs.c.status, func.count()).where(_ACCEPTED).group_by(jobs.c.status)
    )
    return dict(counts.all())


def job_of_request(db: Connection, owner: str, key: str) -> Row | None:
    """The job or draft that a user has submitted with this idempotency key."""
    return db.execute(select(jobs).where(jobs.c.owner == owner, jobs.c.request_key == key)).first()


def queued_jobs(db: Connection, owner: str | None = None) -> Sequence[Row]:
    """The unfinished jobs and drafts of one user, or of all."""
    left = (jobs.c.total - jobs.c.done - jobs.c.failed).label("left")
    computed = (jobs.c.done - jobs.c.cached + jobs.c.failed).label("computed")
    found = select(jobs.c.number, jobs.c.id, jobs.c.status, jobs.c.started, left, computed)
    found = found.where(jobs.c.status.in_((DRAFT, *UNFINISHED)))
    return db.execute(found if owner is None else found.where(jobs.c.owner == owner)).all()


def layout(db: Connection, job: int) -> tuple[list[str], Layout]:
    """The sweep dimensions, and the layout of the result."""
    row = db.execute(select(layouts).where(layouts.c.job == job)).first()
    if row is None:
        raise NotFound("the job was deleted")
    return row.sweep, Layout.model_validate_json(row.layout)


def layout_size(db: Connection, job: int) -> int:
    return db.scalar(select(func.length(layouts.c.layout)).where(layouts.c.job == job)) or 0


def failures(db: Connection, job: Row, count: int) -> list[Failure]:
    rows = db.execute(_FAILED, {"job": job.number, "count": count})
    return [Failure(point=row.label, error=row.error) for row in rows]


def result_keys(db: Connection, job: int, wanted: Sequence[int]) -> dict[int, str]:
    """The keys of the finished points among those wanted."""
    final = select(steps.c.point, steps.c.key, steps.c.state)
    final = final.where(steps.c.job == job, steps.c.part == FINAL, among(steps.c.point, wanted))
    return {row.point: row.key for row in db.execute(final) if row.state in DELIVERED}


def finished_runs(db: Connection, job: int) -> list[tuple[int, int]]:
    """The finished points, as the first and the one after the last of each unbroken run."""
    point = steps.c.point
    run = (point - func.row_number().over(order_by=point)).label("run")
    finished = (steps.c.job == job) & (steps.c.part == FINAL) & steps.c.state.in_(DELIVERED)
    each = select(point, run).where(finished).subquery()
    ends = select(func.min(each.c.point), func.max(each.c.point) + 1).group_by(each.c.run)
    return [(first, last) for first, last in db.execute(ends.order_by(each.c.run))]


def result_versions(db: Connection, job: int) -> list[dict[str, str]]:
    """The versions of abpmct and its libraries that computed a job's finished steps."""
    finished = (steps.c.job == job) & steps.c.state.in_(DELIVERED)
    found = select(results.c.versions).join(steps, steps.c.key == results.c.key).where(finished)
    return list(db.scalars(found.distinct()))


def any_result(db: Connection) -> bool:
    return db.execute(select(results.c.key).limit(1)).first() is not None


def stored_keys(db: Connection, keys: list[str]) -> set[str]:
    """The keys among these whose results are in the store."""
    return set(db.scalars(select(results.c.key).where(among(results.c.key, keys))))


def unfinished_jobs(db: Connection) -> Sequence[Row]:
    """The queued and running jobs, in the order in which one user's are served."""
    return db.execute(_UNFINISHED).all()


def ready_steps(db: Connection, job: int, count: int, start: int = 0) -> Sequence[Row]:
    return db.execute(_READY, {"job": job, "count": count, "start": start}).all()


def waiting_for(db: Connection, keys: Collection[str]) -> Sequence[Row]:
    """The steps of unfinished jobs that wait for any of these keys."""
    return db.execute(_WAITING, {"keys": list(keys)}).all()
