"""What the dispatcher asks of the ledger."""

from collections.abc import Collection, Sequence

from sqlalchemy import Connection, Row, bindparam, exists, select

from abpmct_api.schemas import UNFINISHED
from abpmct_service.ledger.tables import ASLEEP, OF_POINT, among, jobs, points, steps, users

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


def unfinished_jobs(db: Connection) -> Sequence[Row]:
    """In the order in which one user's jobs are served."""
    return db.execute(_UNFINISHED).all()


def ready_steps(db: Connection, job: int, count: int, start: int = 0) -> Sequence[Row]:
    return db.execute(_READY, {"job": job, "count": count, "start": start}).all()


def waiting_for(db: Connection, keys: Collection[str]) -> Sequence[Row]:
    """The steps of unfinished jobs that wait for any of these keys."""
    return db.execute(_WAITING, {"keys": list(keys)}).all()
