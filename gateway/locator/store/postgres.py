"""What replicas need of PostgreSQL: connections, one writer at a time, and word of each other's commits."""

import asyncio
import contextlib
import threading
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

import psycopg
import sqlalchemy as sa
import structlog
from psycopg.conninfo import conninfo_to_dict

from gateway.runtime.errors import InputError

log = structlog.get_logger()

# A writer that has said nothing for this long loses the lock, and its transaction with it.
SILENCE_S = 4
LONGEST_WRITE_S = 360
_WRITE_LOCK = 0x42617977
_CHANNEL = "bayward_changes"
_RETRY_S = 0.5

# The URL may override these. Together they find a server that has vanished within about 10 s.
_DEFAULTS = {
    "application_name": "bayward",
    "connect_timeout": 5,
    "keepalives_idle": 4,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 10_000,
    "target_session_attrs": "read-write",
}

# The server's own timeout misses a client that fell silent in the middle of a statement.
_EVICT = """
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND objid = %s AND granted
      AND datname = current_database() AND usename = session_user AND wait_event_type = 'Client'
      AND state_change < clock_timestamp() - %s * interval '1 s'
"""


def _parameters(url: str) -> dict[str, Any]:
    """No message repeats the URL, nor libpq's complaint about it, as either may hold the password."""
    given: dict[str, Any] | None = None
    if url.strip().startswith(("postgresql://", "postgres://")) and "\0" not in url:
        with contextlib.suppress(psycopg.Error, UnicodeError):
            given = conninfo_to_dict(url.strip())
    # A bare @ or / in a password spills the rest of it into these.
    if (
        given is None
        or "@" in given.get("host", "") + given.get("dbname", "")
        or given.get("port", "").strip("0123456789,")
    ):
        raise InputError(
            "The database URL cannot be read. Write postgresql://USER:PASSWORD@HOST:PORT/NAME, "
            "with any @, / or % in the password as %40, %2F or %25."
        )
    return _DEFAULTS | given | {"client_encoding": "UTF8"}


def describe(url: str) -> str:
    """The database's place, fit for a log."""
    given = _parameters(url)
    return f"PostgreSQL at {given.get('host', 'localhost')}:{given.get('port', 5432)}/{given.get('dbname', '')}"


def engine_for(url: str) -> sa.Engine:
    def connect() -> psycopg.Connection[Any]:
        connection = psycopg.connect(**_parameters(url))
        if (encoding := connection.info.parameter_status("server_encoding")) not in ("UTF8", "SQL_ASCII"):
            connection.close()
            raise InputError(f"{describe(url)}: the database's encoding must be UTF8, not {encoding}.")
        # An acknowledgement promises that the report is on disk.
        connection.execute(
            f"SET idle_in_transaction_session_timeout = '{SILENCE_S}s'; "
            "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"
        )
        connection.commit()
        return connection

    # Each statement after the lock must see what the last writer committed, whatever the server's default.
    return sa.create_engine(
        "postgresql+psycopg://",
        creator=connect,
        isolation_level="READ COMMITTED",
        pool_pre_ping=True,
        hide_parameters=True,
    )


@contextlib.contextmanager
def sole_writer(connection: sa.Connection) -> Iterator[None]:
    """Begin a transaction that holds the write lock, and show signs of life for the length of the block."""
    while not _locked(connection):
        connection.rollback()
        if connection.exec_driver_sql(_EVICT, (_WRITE_LOCK, SILENCE_S)).first():
            log.warning("cut off a replica that fell silent while writing")
        connection.rollback()
    driver: Any = connection.connection.driver_connection
    done = threading.Event()

    def show_life() -> None:
        with contextlib.suppress(psycopg.Error):
            for _ in range(2 * LONGEST_WRITE_S):
                if done.wait(0.5):
                    return
                driver.execute("SELECT 1")

    thread = threading.Thread(target=show_life, name="write lock", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _locked(connection: sa.Connection) -> bool:
    try:
        connection.exec_driver_sql(
            f"SET LOCAL lock_timeout = '1s'; SELECT pg_advisory_xact_lock({_WRITE_LOCK}); "
            "SET LOCAL lock_timeout = '30s'"
        )
    except sa.exc.DBAPIError as error:
        if isinstance(error.orig, psycopg.errors.LockNotAvailable):
            return False
        raise
    return True


def announce(connection: sa.Connection) -> None:
    """Wake every replica's followers when this transaction commits."""
    connection.exec_driver_sql(f"NOTIFY {_CHANNEL}")


async def watch(url: str, on_commit: Callable[[], None], on_health: Callable[[bool], Awaitable[None]]) -> None:
    """Until cancelled, pass on each replica's commits, and whether the database answers."""
    reachable = True
    while True:
        try:
            async with await psycopg.AsyncConnection.connect(autocommit=True, **_parameters(url)) as connection:
                await connection.execute(f"LISTEN {_CHANNEL}")
                if not reachable:
                    log.info("the database is back")
                    await on_health(reachable := True)
                on_commit()
                while True:
                    async for _ in connection.notifies(timeout=1):
                        on_commit()
                    await connection.execute("SELECT 1")
        except (psycopg.Error, OSError) as error:
            if reachable:
                log.error("lost the database; reports wait at their gateways", problem=str(error))
                await on_health(reachable := False)
        await asyncio.sleep(_RETRY_S)
