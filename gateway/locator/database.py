"""The locator's tables, and opening the database at their current version.

A `body` is an encoded protobuf message; the other columns exist to find it.
"""

import sqlite3
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from gateway.errors import InputError

metadata = sa.MetaData()

reports = sa.Table(
    "reports",
    metadata,
    sa.Column("report_id", sa.Text, primary_key=True),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("station", sa.Text, nullable=False),
    sa.Column("start_ns", sa.BigInteger, nullable=False),
    sa.Column("end_ns", sa.BigInteger, nullable=False),
    sa.Column("received_ns", sa.BigInteger, nullable=False),
    # The solver failed on it. It is tried again at each start.
    sa.Column("unsolved", sa.Boolean, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
    sa.Index("reports_by_span", "start_ns", "end_ns"),
    sa.Index("reports_by_unsolved", "unsolved"),
)

faults = sa.Table(
    "faults",
    metadata,
    sa.Column("fault_id", sa.Text, primary_key=True),
    sa.Column("withdrawn", sa.Boolean, nullable=False),
    sa.Column("time_ns", sa.BigInteger, nullable=False),
    sa.Column("line", sa.Text, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
    sa.Index("faults_by_time", "withdrawn", "time_ns", "fault_id"),
    sa.Index("faults_by_line", "withdrawn", "line", "time_ns", "fault_id"),
)

# Which reports each standing fault rests on.
evidence = sa.Table(
    "evidence",
    metadata,
    sa.Column("report_id", sa.Text, primary_key=True),
    sa.Column("fault_id", sa.Text, primary_key=True),
    sa.Index("evidence_by_fault", "fault_id"),
)

# Each report's verdict on its relay, with what the located fault adds.
relay_checks = sa.Table(
    "relay_checks",
    metadata,
    sa.Column("report_id", sa.Text, primary_key=True),
    sa.Column("time_ns", sa.BigInteger, nullable=False),
    sa.Column("bay", sa.Text, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
    sa.Index("relay_checks_by_time", "time_ns", "report_id"),
    sa.Index("relay_checks_by_bay", "bay", "time_ns", "report_id"),
)

# Every revision of every fault and relay check, for followers, as a FollowFaultsResponse without its cursor.
changes = sa.Table(
    "changes",
    metadata,
    sa.Column("position", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
)

# One row: the last position in `changes`. Writers lock it first, so positions become visible in order, which
# a sequence would not promise. `log_id` tells this database's cursors from another's.
log_head = sa.Table(
    "log_head",
    metadata,
    sa.Column("log_id", sa.Text, primary_key=True),
    sa.Column("position", sa.BigInteger, nullable=False),
)

heartbeats = sa.Table(
    "heartbeats",
    metadata,
    sa.Column("station", sa.Text, primary_key=True),
    sa.Column("version", sa.Text, nullable=False),
    sa.Column("received_ns", sa.BigInteger, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
)


def open_database(folder: Path) -> sa.Engine:
    """The SQLite database in a data folder, made or migrated as needed."""
    path = folder / "locator.sqlite"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the data folder: {error.strerror}.") from error
    engine = sa.create_engine(sa.URL.create("sqlite", database=str(path)), hide_parameters=True)
    sa.event.listen(engine, "connect", _configure_sqlite)
    sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    config = Config()
    config.set_main_option("script_location", "gateway.locator:migrations")
    try:
        with engine.begin() as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
            # A read-only file should fail now, not at the first fault.
            lock_log(connection)
    except sa.exc.DBAPIError as error:
        engine.dispose()
        raise InputError(f"{path}: cannot read and write the database: {error.orig}.") from error
    except CommandError as error:
        engine.dispose()
        raise InputError(f"{path}: the database was written by a newer Bayward ({error}).") from error
    return engine


def lock_log(connection: sa.Connection) -> int:
    """Become the only writer until the transaction ends. Returns the last position in the change log."""
    lock = log_head.update().values(position=log_head.c.position).returning(log_head.c.position)
    return int(connection.execute(lock).scalar_one())


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    # The driver's own BEGIN leaves out reads and migrations, so the "begin" listener sends it instead.
    connection.isolation_level = None
    connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
