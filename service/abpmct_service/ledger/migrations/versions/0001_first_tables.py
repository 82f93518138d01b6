"""People, jobs, their points and steps, and results."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _required(name: str, kind: type) -> sa.Column:
    return sa.Column(name, kind, nullable=False)


def _job() -> sa.Column:
    job = sa.ForeignKey("jobs.number", ondelete="CASCADE")
    return sa.Column("job", sa.Integer, job, primary_key=True)


def upgrade() -> None:
    facts = op.create_table(
        "facts", sa.Column("name", sa.Text, primary_key=True), _required("value", sa.Text)
    )
    op.bulk_insert(facts, [{"name": "identity", "value": secrets.token_hex(16)}])
    op.create_table(
        "users", sa.Column("name", sa.Text, primary_key=True), _required("admin", sa.Boolean)
    )
    op.create_table(
        "tokens",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("user", sa.Text, sa.ForeignKey("users.name"), nullable=False),
        sa.Column("hash", sa.Text, nullable=False, unique=True),
        _required("created", sa.Float),
        sa.Column("revoked", sa.Float),
    )
    op.create_table(
        "jobs",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column("owner", sa.Text, sa.ForeignKey("users.name"), nullable=False),
        sa.Column("name", sa.Text),
        _required("kind", sa.Text),
        _required("priority", sa.Integer),
        sa.Column("status", sa.Text, nullable=False, index=True),
        _required("created", sa.Float),
        sa.Column("started", sa.Float),
        sa.Column("finished", sa.Float),
        _required("reduces", sa.Boolean),
        _required("notes", sa.JSON),
        *(_required(name, sa.Integer) for name in ("total", "done", "cached", "failed")),
        _required("seconds", sa.Float),
        sqlite_autoincrement=True,
    )
    op.create_table("layouts", _job(), _required("sweep", sa.JSON), _required("layout", sa.Text))
    variables = ("packing_fraction", "v0", "D_r", "tracer_v0", "tracer_D_r", "tracer_D_t")
    op.create_table(
        "points",
        _job(),
        sa.Column("point", sa.Integer, primary_key=True),
        _required("label", sa.Text),
        *(sa.Column(name, sa.Float) for name in variables),
        sa.Index("points_by_state", *variables, "job", "point"),
        sqlite_with_rowid=False,
    )
    with_warnings = sa.text("warnings IS NOT NULL")
    op.create_table(
        "steps",
        _job(),
        sa.Column("point", sa.Integer, primary_key=True),
        sa.Column("part", sa.Integer, primary_key=True),
        sa.Column("key", sa.Text, nullable=False, index=True),
        _required("state", sa.Text),
        sa.Column("error", sa.Text),
        sa.Column("warnings", sa.JSON),
        sa.Index("steps_by_state", "job", "state", "point", "part"),
        sa.Index("steps_with_warnings", "job", "point", sqlite_where=with_warnings),
    )
    op.create_table(
        "results",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("warnings", sa.JSON),
        _required("summary", sa.JSON),
    )
