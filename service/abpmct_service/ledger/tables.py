"""The ledger's tables. A change here needs a migration in `migrations/versions`."""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Float,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    text,
)

STATE_VARIABLES = ("packing_fraction", "v0", "D_r", "tracer_v0", "tracer_D_r", "tracer_D_t")
#: A point's step 0 gives its result: it is the point's only task, or it reduces steps 1, 2, ...
FINAL = 0
#: A step is `blocked` (a reduction that waits for its parts), `ready`, `failed`, or one of these.
DELIVERED = ("done", "cached")

metadata = MetaData()

facts = Table(
    "facts",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", Text, nullable=False),
)

users = Table(
    "users",
    metadata,
    Column("name", Text, primary_key=True),
    Column("admin", Boolean, nullable=False),
)

tokens = Table(
    "tokens",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("user", Text, ForeignKey("users.name"), nullable=False),
    Column("hash", Text, nullable=False, unique=True),
    Column("created", Float, nullable=False),
    Column("revoked", Float),
)

jobs = Table(
    "jobs",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("owner", Text, ForeignKey("users.name"), nullable=False),
    Column("name", Text),
    Column("kind", Text, nullable=False),
    Column("priority", Integer, nullable=False),
    Column("status", Text, nullable=False, index=True),
    Column("created", Float, nullable=False),
    Column("started", Float),
    Column("finished", Float),
    Column("reduces", Boolean, nullable=False),
    Column("notes", JSON, nullable=False),
    Column("total", Integer, nullable=False),
    Column("done", Integer, nullable=False),
    Column("cached", Integer, nullable=False),
    Column("failed", Integer, nullable=False),
    Column("seconds", Float, nullable=False),
    sqlite_autoincrement=True,
)


def _job() -> Column:
    return Column("job", Integer, ForeignKey("jobs.number", ondelete="CASCADE"), primary_key=True)


# The layout is kept, so that a result opens without the code that understood its spec.
layouts = Table(
    "layouts",
    metadata,
    _job(),
    Column("sweep", JSON, nullable=False),
    Column("layout", Text, nullable=False),
)

points = Table(
    "points",
    metadata,
    _job(),
    Column("point", Integer, primary_key=True),
    Column("label", Text, nullable=False),
    *(Column(name, Float) for name in STATE_VARIABLES),
    Index("points_by_state", *STATE_VARIABLES, "job", "point"),
    sqlite_with_rowid=False,
)

# With a rowid: without one, SQLite prefers scanning the primary key to these indexes.
steps = Table(
    "steps",
    metadata,
    _job(),
    Column("point", Integer, primary_key=True),
    Column("part", Integer, primary_key=True),
    Column("key", Text, nullable=False, index=True),
    Column("state", Text, nullable=False),
    Column("error", Text),
    Column("warnings", JSON(none_as_null=True)),
    Index("steps_by_state", "job", "state", "point", "part"),
    Index("steps_with_warnings", "job", "point", sqlite_where=text("warnings IS NOT NULL")),
)

# A row here is the commit of a file in the store.
results = Table(
    "results",
    metadata,
    Column("key", Text, primary_key=True),
    Column("warnings", JSON(none_as_null=True)),
    Column("summary", JSON, nullable=False),
)
