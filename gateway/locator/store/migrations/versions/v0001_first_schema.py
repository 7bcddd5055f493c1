"""Reports, faults, relay checks, the change log and heartbeats."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "reports",
        sa.Column("report_id", sa.Text, primary_key=True),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("station", sa.Text, nullable=False),
        sa.Column("start_ns", sa.BigInteger, nullable=False),
        sa.Column("end_ns", sa.BigInteger, nullable=False),
        sa.Column("received_ns", sa.BigInteger, nullable=False),
        sa.Column("unsolved", sa.Boolean, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    op.create_index("reports_by_span", "reports", ["start_ns", "end_ns"])
    op.create_index("reports_by_unsolved", "reports", ["unsolved"])
    op.create_table(
        "faults",
        sa.Column("fault_id", sa.Text, primary_key=True),
        sa.Column("withdrawn", sa.Boolean, nullable=False),
        sa.Column("time_ns", sa.BigInteger, nullable=False),
        sa.Column("line", sa.Text, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    op.create_index("faults_by_time", "faults", ["withdrawn", "time_ns", "fault_id"])
    op.create_index("faults_by_line", "faults", ["withdrawn", "line", "time_ns", "fault_id"])
    op.create_table(
        "evidence",
        sa.Column("report_id", sa.Text, primary_key=True),
        sa.Column("fault_id", sa.Text, primary_key=True),
    )
    op.create_index("evidence_by_fault", "evidence", ["fault_id"])
    op.create_table(
        "relay_checks",
        sa.Column("report_id", sa.Text, primary_key=True),
        sa.Column("time_ns", sa.BigInteger, nullable=False),
        sa.Column("bay", sa.Text, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    op.create_index("relay_checks_by_time", "relay_checks", ["time_ns", "report_id"])
    op.create_index("relay_checks_by_bay", "relay_checks", ["bay", "time_ns", "report_id"])
    op.create_table(
        "changes",
        sa.Column("position", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    head = op.create_table(
        "log_head",
        sa.Column("log_id", sa.Text, primary_key=True),
        sa.Column("position", sa.BigInteger, nullable=False),
    )
    op.bulk_insert(head, [{"log_id": secrets.token_hex(4), "position": 0}])
    op.create_table(
        "heartbeats",
        sa.Column("station", sa.Text, primary_key=True),
        sa.Column("version", sa.Text, nullable=False),
        sa.Column("received_ns", sa.BigInteger, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
