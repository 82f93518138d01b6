"""What each user has had of the workers and of the store."""

from collections import Counter

from sqlalchemy import case, func, select

from abpmct_api.schemas import UNFINISHED, Usage
from abpmct_service.ledger import people
from abpmct_service.ledger.database import Database
from abpmct_service.ledger.tables import DRAFT, among, jobs, steps
from abpmct_workers.store import Store, key_of


def _stored(database: Database, store: Store) -> Counter[str]:
    """A file that several users' jobs use counts for each of them."""
    store.identity()  # A store that is away is not an empty one.
    stored: Counter[str] = Counter()
    for folder in ("results", "checkpoints"):
        for files in store.listing(folder):
            sizes = {key_of(path): size for path, size in files.items()}
            users = select(jobs.c.owner, steps.c.key).join(steps).where(among(steps.c.key, sizes))
            with database.read() as db:
                for owner, key in db.execute(users.distinct()):
                    stored[owner] += sizes[key]
    return stored


def usage(database: Database, store: Store) -> list[Usage]:
    stored = _stored(database, store)
    left = case(
        (jobs.c.status.in_(UNFINISHED), jobs.c.total - jobs.c.done - jobs.c.failed), else_=0
    )
    counts = select(jobs.c.owner, func.count(), func.sum(left)).where(jobs.c.status != DRAFT)
    with database.read() as db:
        users = people.all_users(db)
        found = {owner: rest for owner, *rest in db.execute(counts.group_by(jobs.c.owner))}
    return [
        Usage(
            **user._asdict(),
            core_hours=user.seconds / 3600,
            stored_bytes=stored[user.name],
            **dict(zip(("jobs", "queued_tasks"), found.get(user.name, (0, 0)), strict=True)),
        )
        for user in users
    ]
