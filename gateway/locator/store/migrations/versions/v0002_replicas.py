"""Which replica heard each gateway last."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("heartbeats", sa.Column("replica", sa.Text, nullable=False, server_default=""))
