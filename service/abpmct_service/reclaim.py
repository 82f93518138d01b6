"""Remove from the store what no job uses. This is safe beside a running service."""

import time
from contextlib import suppress

from sqlalchemy import delete, exists, select

from abpmct_service.errors import Conflict
from abpmct_service.ledger.database import Database
from abpmct_service.ledger.tables import DELIVERED, results, steps
from abpmct_workers.store import PARTIAL, Store, StoreError, key_of

#: No file takes this long to write, so an older partial one was left by a dead worker.
ABANDONED_SECONDS = 3600
_BATCH = 100


def check_store(database: Database, store: Store) -> None:
    if store.identity() != database.identity:
        raise Conflict(
            f"the store {store.url} belongs to another ledger than {database.path}; "
            "restore that ledger, or give this one a store of its own with --store"
        )


def reclaim(database: Database, store: Store, dry_run: bool = False) -> tuple[int, int]:
    """Gives the number of files removed and their size in bytes."""
    check_store(database, store)
    if not dry_run:
        # Rows go before their files: a crash in between leaves litter, not a broken result.
        with database.write() as db:
            db.execute(delete(results).where(~exists().where(steps.c.key == results.c.key)))
    removed: list[int] = []

    def remove(path: str, size: int) -> None:
        if not dry_run:
            store.remove(path)
        removed.append(size)

    unfinished = steps.c.state.not_in(DELIVERED)
    for folder, in_use in (("results", []), ("checkpoints", [unfinished])):
        files = list(store.sizes(folder).items())
        for start in range(0, len(files), _BATCH):
            batch = files[start : start + _BATCH]
            keys = steps.c.key.in_([key_of(path) for path, _ in batch])
            # With the write lock held, no new job can come to want one of these files.
            with database.write() as db:
                used = set(db.scalars(select(steps.c.key).where(keys, *in_use)))
                for path, size in batch:
                    key = key_of(path)
                    if key not in used:
                        remove(path, size)
    for path, size in store.sizes(PARTIAL).items():
        with suppress(StoreError):  # It was renamed meanwhile.
            if time.time() - store.modified(path) > ABANDONED_SECONDS:
                remove(path, size)
    return len(removed), sum(removed)
