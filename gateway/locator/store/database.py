"""The locator's tables, and opening the database at their current version.

A `body` is an encoded protobuf message; the other columns exist to find it.
"""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from gateway.runtime.errors import InputError

# A data folder for SQLite, or the URL of a PostgreSQL database.
Place = Path | str


class _Text(sa.TypeDecorator[str]):
    """PostgreSQL fails a whole statement for one NUL. Its stand-in is as unprintable, so it matches no id or name."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        return value and value.replace("\0", "\x1a")


metadata = sa.MetaData()

reports = sa.Table(
    "reports",
    metadata,
    sa.Column("report_id", _Text, primary_key=True),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("station", _Text, nullable=False),
    sa.Column("start_ns", sa.BigInteger, nullable=False),
    sa.Column("end_ns", sa.BigInteger, nullable=False),
    sa.Column("received_ns", sa.BigInteger, nullable=False),
    # The solver failed on it, or the grid file lacks its bay. It is tried again at each start and reload.
    sa.Column("unsolved", sa.Boolean, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
    sa.Index("reports_by_span", "start_ns", "end_ns"),
    sa.Index("reports_by_unsolved", "unsolved"),
)

faults = sa.Table(
    "faults",
    metadata,
    sa.Column("fault_id", _Text, primary_key=True),
    sa.Column("withdrawn", sa.Boolean, nullable=False),
    sa.Column("time_ns", sa.BigInteger, nullable=False),
    sa.Column("line", _Text, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
    sa.Index("faults_by_time", "withdrawn", "time_ns", "fault_id"),
    sa.Index("faults_by_line", "withdrawn", "line", "time_ns", "fault_id"),
)

# Which reports each standing fault rests on.
evidence = sa.Table(
    "evidence",
    metadata,
    sa.Column("report_id", _Text, primary_key=True),
    sa.Column("fault_id", _Text, primary_key=True),
    sa.Index("evidence_by_fault", "fault_id"),
)

# Each report's verdict on its relay, with what the located fault adds.
relay_checks = sa.Table(
    "relay_checks",
    metadata,
    sa.Column("report_id", _Text, primary_key=True),
    sa.Column("time_ns", sa.BigInteger, nullable=False),
    sa.Column("bay", _Text, nullable=False),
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

# One row: the last position in `changes`. Writers take turns, so positions become visible in order, which
# a sequence would not promise. `log_id` tells this database's cursors from another's.
log_head = sa.Table(
    "log_head",
    metadata,
    sa.Column("log_id", _Text, primary_key=True),
    sa.Column("position", sa.BigInteger, nullable=False),
)

heartbeats = sa.Table(
    "heartbeats",
    metadata,
    sa.Column("station", _Text, primary_key=True),
    sa.Column("version", _Text, nullable=False),
    sa.Column("received_ns", sa.BigInteger, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
    sa.Column("replica", _Text, nullable=False, server_default=""),
)


def describe(place: Place) -> str:
    """For logs and messages, so without a password."""
    if isinstance(place, Path):
        return str(place / "locator.sqlite")
    from gateway.locator.store import postgres

    return postgres.describe(place)


def open_database(place: Place) -> sa.Engine:
    """The database, made or migrated as needed. Replicas that start together take turns."""
    name, engine = describe(place), _engine_for(place)
    config = Config()
    config.set_main_option("script_location", "gateway.locator.store:migrations")
    try:
        with _transaction(engine) as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
            # A read-only file should fail now, not at the first fault.
            _lock_log(connection)
    except sa.exc.DBAPIError as error:
        engine.dispose()
        raise InputError(f"{name}: cannot read and write the database: {problem_of(error)}.") from None
    except CommandError as error:
        engine.dispose()
        raise InputError(f"{name}: the database was written by a newer Bayward ({error}).") from error
    return engine


def problem_of(error: sa.exc.SQLAlchemyError) -> str:
    """The driver's own words, on one line."""
    return " ".join(str(getattr(error, "orig", error)).split()).rstrip(".")


@contextlib.contextmanager
def writing(engine: sa.Engine) -> Iterator[tuple[sa.Connection, int]]:
    """A transaction as the only writer. Yields its connection, and the last position in the change log."""
    with _transaction(engine) as connection:
        yield connection, _lock_log(connection)


def append_changes(connection: sa.Connection, position: int, bodies: list[bytes]) -> None:
    """Extend the change log, whose last position is given."""
    connection.execute(changes.insert(), [{"position": at, "body": b} for at, b in enumerate(bodies, position + 1)])
    connection.execute(log_head.update().values(position=position + len(bodies)))
    if connection.dialect.name == "postgresql":
        from gateway.locator.store import postgres

        postgres.announce(connection)


@contextlib.contextmanager
def _transaction(engine: sa.Engine) -> Iterator[sa.Connection]:
    if engine.dialect.name == "sqlite":
        with engine.begin() as connection:
            yield connection
        return
    from gateway.locator.store import postgres

    with engine.connect() as connection:
        with postgres.sole_writer(connection):
            yield connection
        connection.commit()


def _lock_log(connection: sa.Connection) -> int:
    lock = log_head.update().values(position=log_head.c.position).returning(log_head.c.position)
    return int(connection.execute(lock).scalar_one())


def _engine_for(place: Place) -> sa.Engine:
    if isinstance(place, str):
        # Imported late, as psycopg would add to the start of every locator.
        from gateway.locator.store import postgres

        return postgres.engine_for(place)
    try:
        place.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{place}: cannot make the data folder: {error.strerror}.") from error
    engine = sa.create_engine(sa.URL.create("sqlite", database=describe(place)), hide_parameters=True)
    sa.event.listen(engine, "connect", _configure_sqlite)
    sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    return engine


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    # The driver's own BEGIN leaves out reads and migrations, so the "begin" listener sends it instead.
    connection.isolation_level = None
    connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
