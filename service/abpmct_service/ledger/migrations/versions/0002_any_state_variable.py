"""Points with any state variables, the versions behind a result, and what a group needs."""

import json

import sqlalchemy as sa
from alembic import op

from abpmct_api.schemas import Layout
from abpmct_service.ledger.points import settings_of, variables_of

revision = "0002"
down_revision = "0001"


def _columns() -> None:
    for table, column in (
        ("users", sa.Column("disabled", sa.Boolean, nullable=False, server_default="0")),
        ("users", sa.Column("seconds", sa.Float, nullable=False, server_default="0")),
        ("users", sa.Column("max_queued_tasks", sa.Integer)),
        ("users", sa.Column("max_running_tasks", sa.Integer)),
        ("users", sa.Column("max_requests_per_second", sa.Float)),
        ("jobs", sa.Column("settings", sa.JSON, nullable=False, server_default="{}")),
        ("jobs", sa.Column("left_over", sa.Text)),
        ("jobs", sa.Column("request_key", sa.Text)),
        ("jobs", sa.Column("request_hash", sa.Text)),
        ("results", sa.Column("versions", sa.JSON, nullable=False, server_default="{}")),
    ):
        op.add_column(table, column)
    op.create_index("jobs_by_request", "jobs", ["owner", "request_key"], unique=True)
    op.create_table("condemned", sa.Column("key", sa.Text, primary_key=True))


def _job(db: sa.Connection, job: int) -> None:
    """Everything that is new about a job is in its layout."""
    run = db.exec_driver_sql
    row = run("SELECT sweep, layout FROM layouts WHERE job = ?", (job,)).one()
    sweep, layout = json.loads(row.sweep), Layout.model_validate_json(row.layout)
    settings = json.dumps(settings_of(layout, sweep))
    run("UPDATE jobs SET settings = ? WHERE number = ?", (settings, job))
    labels = run("SELECT point, label FROM old_points WHERE job = ? ORDER BY point", (job,)).all()
    documents = zip(labels, variables_of(layout, sweep), strict=True)
    run("INSERT INTO points VALUES (?, ?, ?, ?)", [(job, *at, one) for at, one in documents])
    versions = {"abpmct": layout.attrs["abpmct_version"]}
    versions |= json.loads(layout.attrs["library_versions"])
    computed = "SELECT key FROM steps WHERE job = ? AND state = 'done'"
    run(f"UPDATE results SET versions = ? WHERE key IN ({computed})", (json.dumps(versions), job))


def upgrade() -> None:
    _columns()
    op.drop_index("points_by_state")
    op.rename_table("points", "old_points")
    job = sa.ForeignKey("jobs.number", ondelete="CASCADE")
    op.create_table(
        "points",
        sa.Column("job", sa.Integer, job, primary_key=True),
        sa.Column("point", sa.Integer, primary_key=True),
        sa.Column("label", sa.Text, nullable=False),
        sa.Column("variables", sa.Text, nullable=False),
        sqlite_with_rowid=False,
    )
    db = op.get_bind()
    # The only release with the first format, for results whose job has been deleted.
    db.exec_driver_sql("UPDATE results SET versions = ?", (json.dumps({"abpmct": "0.1.0"}),))
    for number in db.exec_driver_sql("SELECT number FROM jobs").scalars().all():
        _job(db, number)
    op.drop_table("old_points")
    op.execute(
        "UPDATE users SET seconds = (SELECT total(seconds) FROM jobs WHERE owner = users.name)"
    )
