"""The ledger's tables. A change here needs a migration in `migrations/versions`."""

import json
from collections.abc import Iterable
from typing import Any

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    ColumnElement,
    Float,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    bindparam,
    func,
    select,
    text,
)

from abpmct import __version__
from abpmct.results.datasets import library_versions

#: A point's step 0 gives its result: it is the point's only task, or it reduces steps 1, 2, ...
FINAL = 0
#: A step is `blocked` (a reduction that waits for its parts), `ready`, `failed`, or one of these.
DELIVERED = ("done", "cached")
#: The status of a job whose steps are still being written.
DRAFT = "draft"
#: To a service inside a program, a job that an earlier program left unfinished is `left_over`. It
#: sleeps until somebody asks for it, and then runs after the jobs that are not left over.
ASLEEP, AWAKE = "asleep", "awake"

metadata = MetaData()


def among(column: ColumnElement[Any], values: Iterable[str | int] | str) -> ColumnElement[bool]:
    """`column IN values` with one variable: before 3.32, SQLite takes at most 999.

    For a statement that is built once, `values` is the name of the parameter that takes the list.
    """
    named = isinstance(values, str)
    listed = bindparam(str(values), type_=JSON) if named else json.dumps(list(values))
    each = func.json_each(listed).table_valued("value")
    return column.in_(select(each.c.value))


def versions() -> dict[str, str]:
    """The versions of abpmct and its libraries in this process."""
    return {"abpmct": __version__, **json.loads(library_versions())}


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
    Column("disabled", Boolean, nullable=False, server_default="0"),
    # The workers' time, which outlasts the jobs.
    Column("seconds", Float, nullable=False, server_default="0"),
    # In place of the service's settings of these names.
    Column("max_queued_tasks", Integer),
    Column("max_running_tasks", Integer),
    Column("max_requests_per_second", Float),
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
    # The records of the findings that are known before it runs.
    Column("notes", JSON, nullable=False),
    Column("total", Integer, nullable=False),
    Column("done", Integer, nullable=False),
    Column("cached", Integer, nullable=False),
    Column("failed", Integer, nullable=False),
    Column("seconds", Float, nullable=False),
    Column("settings", JSON, nullable=False, server_default="{}"),
    Column("left_over", Text),
    # The submission's Idempotency-Key, and a hash of what was sent with it.
    Column("request_key", Text),
    Column("request_hash", Text),
    Index("jobs_by_request", "owner", "request_key", unique=True),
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
    # JSON, which `points.keep_index` indexes.
    Column("variables", Text, nullable=False),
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
    # The records of a final step's findings, without the labels of its point.
    Column("findings", JSON(none_as_null=True)),
    Index("steps_by_state", "job", "state", "point", "part"),
    Index("steps_with_findings", "job", "point", sqlite_where=text("findings IS NOT NULL")),
)

OF_POINT = (points.c.job == steps.c.job) & (points.c.point == steps.c.point)

# A row here is the commit of a file in the store.
results = Table(
    "results",
    metadata,
    Column("key", Text, primary_key=True),
    Column("findings", JSON(none_as_null=True)),
    Column("summary", JSON, nullable=False),
    Column("versions", JSON, nullable=False, default=versions, server_default="{}"),
)

# The keys whose files `reclaim` is removing just now.
condemned = Table("condemned", metadata, Column("key", Text, primary_key=True))
