"""Opening the ledger, bringing it up to date, and its two kinds of transaction."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, create_engine, event, select
from sqlalchemy.exc import DatabaseError, IntegrityError, ProgrammingError

from abpmct_service.errors import Conflict, NotFound
from abpmct_service.ledger import points
from abpmct_service.ledger.tables import facts

FILE = "ledger.sqlite"
BUSY_SECONDS = 60


class LedgerError(OSError):
    """The ledger's file cannot be read or written: the disk is full, say."""


def _configure(connection: sqlite3.Connection, _: Any) -> None:
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


class Database:
    """The ledger's file, which threads and processes share. Only the service may `upgrade` it."""

    def __init__(self, data_dir: Path, upgrade: bool = False) -> None:
        self.path = data_dir / FILE
        if not upgrade and not self.path.exists():
            raise NotFound(
                f"{data_dir} holds no ledger; name the folder of `abpmct serve` with --data-dir"
            )
        self._writing = threading.Lock()
        self._engine = create_engine(
            URL.create("sqlite", database=str(self.path)),
            # Transactions are begun explicitly, as sqlite3 would not begin one for a read.
            connect_args={"timeout": BUSY_SECONDS, "isolation_level": None},
            max_overflow=-1,
        )
        event.listen(self._engine, "connect", _configure)
        with self.write() as connection:
            self._migrate(connection, upgrade)
            if upgrade:
                points.keep_index(connection)
            identity = select(facts.c.value).where(facts.c.name == "identity")
            self.identity: str = connection.execute(identity).scalar_one()

    def _migrate(self, connection: Connection, upgrade: bool) -> None:
        config = Config(attributes={"connection": connection})
        folder = Path(__file__).with_name("migrations")
        config.set_main_option("script_location", str(folder).replace("%", "%%"))
        known = [script.revision for script in ScriptDirectory(folder).walk_revisions()]
        found = MigrationContext.configure(connection).get_current_revision()
        if found == known[0]:
            return
        if found is not None and found not in known:
            raise Conflict(f"a later release wrote {self.path} (format {found}); upgrade abpmct")
        if not upgrade:
            raise Conflict(f"{self.path} is of an earlier release; `abpmct serve` upgrades it")
        command.upgrade(config, "head")

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Connection]:
        try:
            with self._engine.begin() as connection:
                connection.exec_driver_sql(begin)
                yield connection
        except (IntegrityError, ProgrammingError):
            raise
        except DatabaseError as error:
            raise LedgerError(f"the ledger {self.path} cannot be used: {error.orig}") from error

    def read(self) -> AbstractContextManager[Connection]:
        """Begin a transaction that reads a consistent snapshot and blocks nobody."""
        return self._transaction("BEGIN")

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """Begin a transaction with the write lock, so that what it reads holds until the commit."""
        # SQLite's waiters poll, and can starve. This process's writers are woken in turn.
        if not self._writing.acquire(timeout=BUSY_SECONDS):
            raise LedgerError(f"the ledger {self.path} cannot be used: it stays locked")
        try:
            with self._transaction("BEGIN IMMEDIATE") as connection:
                yield connection
        finally:
            self._writing.release()

    def backup(self, target: Path) -> None:
        if target.exists():
            raise Conflict(f"{target} exists; name a new file")
        target.touch(0o600)
        with self.read() as connection:
            source = connection.connection.driver_connection
            assert source is not None
            with closing(sqlite3.connect(target)) as copy:
                source.backup(copy)

    def close(self) -> None:
        self._engine.dispose()
