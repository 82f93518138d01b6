"""Measuring what each user keeps in the store, and removing what no job uses.

Both are safe beside a running service, as no file is touched while the ledger is locked. Instead a
batch of keys is listed as condemned while its files go, and a new job that wants one of them waits
for the end of that batch.
"""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from filelock import FileLock, Timeout
from sqlalchemy import Select, case, delete, exists, func, insert, select

from abpmct_api.schemas import UNFINISHED, Usage
from abpmct_service.errors import Busy, Conflict
from abpmct_service.ledger import people
from abpmct_service.ledger.database import Database
from abpmct_service.ledger.tables import DELIVERED, DRAFT, among, condemned, jobs, results, steps
from abpmct_workers.store import AT_ONCE, PARTIAL, Store, StoreError, key_of

#: No file takes this long to write, so an older partial one was left by a dead worker.
ABANDONED_SECONDS = 3600
_BATCH = 4 * AT_ONCE
_PATIENCE = 30.0


def check_store(database: Database, store: Store) -> None:
    if store.identity() != database.identity:
        raise Conflict(
            f"the store {store.url} belongs to another ledger than {database.path}; "
            "restore that ledger, or give this one a store of its own with --store"
        )


@contextmanager
def _alone(database: Database, seconds: float) -> Iterator[None]:
    """Hold the lock of `abpmct gc`, and at the end clear the list of condemned keys."""
    with FileLock(database.path.with_name("gc.lock"), timeout=seconds):
        try:
            yield
        finally:
            with database.write() as db:
                db.execute(delete(condemned))


def wait_for(database: Database, job: int) -> None:
    """Wait until no file of a new job's steps is being removed. After that, none will be."""
    wanted = exists().where(steps.c.key == condemned.c.key, steps.c.job + 0 == job)
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        with database.read() as db:
            if db.execute(select(condemned).where(wanted)).first() is None:
                return
        with suppress(Timeout), _alone(database, 0.05):
            return
    raise Busy("`abpmct gc` is removing old files of this job's tasks", 5)


def _unused(database: Database, files: Mapping[str, int], folder: str) -> Iterator[list[str]]:
    """Batches of the paths that no job uses now. `_remove` checks them again."""
    with database.read() as db:
        used = set(db.scalars(_used(folder).where(among(steps.c.key, map(key_of, files)))))
    paths = [path for path in files if key_of(path) not in used]
    return (paths[start : start + _BATCH] for start in range(0, len(paths), _BATCH))


def _used(folder: str) -> Select:
    keys = select(steps.c.key)
    return keys.where(steps.c.state.not_in(DELIVERED)) if folder == "checkpoints" else keys


def _remove(database: Database, store: Store, paths: list[str], folder: str) -> list[str]:
    """Remove those of the files that are still unused, and give their paths."""
    keys = set(map(key_of, paths))
    with database.write() as db:
        keys -= set(db.scalars(_used(folder).where(among(steps.c.key, keys))))
        if folder == "results":
            # Rows go before their files: a crash in between leaves litter, not a broken result.
            db.execute(delete(results).where(among(results.c.key, keys)))
        db.execute(delete(condemned))
        if keys:
            db.execute(insert(condemned), [{"key": key} for key in keys])
    paths = [path for path in paths if key_of(path) in keys]
    with ThreadPoolExecutor(AT_ONCE) as threads:
        list(threads.map(store.remove, paths))
    with database.write() as db:
        db.execute(delete(condemned))
    return paths


def _sizes(database: Database, store: Store, dry_run: bool) -> Iterator[int]:
    """Remove the unused files, and yield the size of each."""
    for folder in ("results", "checkpoints", "shared"):
        for files in store.listing(folder):
            for batch in _unused(database, files, folder):
                gone = batch if dry_run else _remove(database, store, batch, folder)
                yield from map(files.__getitem__, gone)
    for path, size in store.sizes(PARTIAL).items():
        with suppress(StoreError):  # It was renamed meanwhile.
            if time.time() - store.modified(path) > ABANDONED_SECONDS:
                if not dry_run:
                    store.remove(path)
                yield size


def _drop_rows_without_files(database: Database) -> None:
    unused = ~exists().where(steps.c.key == results.c.key)
    with database.read() as db:
        keys = db.scalars(select(results.c.key).where(unused)).all()
    for start in range(0, len(keys), 1000):
        with database.write() as db:
            db.execute(delete(results).where(among(results.c.key, keys[start:][:1000]), unused))


def reclaim(database: Database, store: Store, dry_run: bool = False) -> tuple[int, int]:
    """Remove what no job uses, and give the number of files and their size in bytes."""
    check_store(database, store)
    try:
        with _alone(database, 2):
            sizes = list(_sizes(database, store, dry_run))
            if not dry_run:
                _drop_rows_without_files(database)
    except Timeout:
        raise Conflict("another `abpmct gc` is at work on this data folder") from None
    return len(sizes), sum(sizes)


def _stored(database: Database, store: Store) -> Counter[str]:
    """The stored bytes by user. A file counts for every user whose jobs use it."""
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
