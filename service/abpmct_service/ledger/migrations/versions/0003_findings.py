"""Findings' records take the place of the sentences of warnings, which become `unclassified`."""

from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.drop_index("steps_with_warnings")
    for table in ("steps", "results"):
        op.execute(f"ALTER TABLE {table} RENAME COLUMN warnings TO findings")
    op.execute("CREATE INDEX steps_with_findings ON steps (job, point) WHERE findings IS NOT NULL")
    for table, column in (("jobs", "notes"), ("steps", "findings"), ("results", "findings")):
        record = "json_object('code', 'unclassified', 'message', value)"
        records = f"SELECT json_group_array({record}) FROM json_each({table}.{column})"
        op.execute(f"UPDATE {table} SET {column} = ({records}) WHERE {column} IS NOT NULL")
