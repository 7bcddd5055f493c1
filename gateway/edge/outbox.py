"""Reports on disk, kept until the locator has acknowledged them."""

import sqlite3
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from bayward.v1.report_pb2 import BayReport
from gateway.errors import InputError
from gateway.transport import MAX_REPORT_BYTES

# Step N takes the file from version N to N + 1. Append only. AUTOINCREMENT never reuses a position, which
# lets the uplink remember how far it has sent.
_MIGRATIONS = (
    """
    CREATE TABLE reports (
        position INTEGER PRIMARY KEY AUTOINCREMENT,
        report_id TEXT NOT NULL UNIQUE,
        revision INTEGER NOT NULL,
        queued_ns INTEGER NOT NULL,
        refusal TEXT,
        body BLOB NOT NULL
    );
    CREATE INDEX reports_by_refusal ON reports (refusal);
    """,
)


class Outbox:
    """A durable queue in one SQLite file, safe to share between threads. One process holds it at a time.

    Opening it queues refused reports again, since a restart usually follows the correction of a grid file.
    Methods raise OSError if the disk fails.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._watchers: list[Callable[[], None]] = []
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(path, timeout=1, isolation_level=None, check_same_thread=False)
            try:
                self._prepare()
            except BaseException:
                self._database.close()
                raise
        except (OSError, sqlite3.Error) as error:
            busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
            cause = "another gateway is using it; give each its own data folder" if busy else error
            raise InputError(f"{path}: cannot open the outbox: {cause}.") from error

    def _prepare(self) -> None:
        self._database.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
        )
        (version,) = self._database.execute("PRAGMA user_version").fetchone()
        if version > len(_MIGRATIONS):
            raise InputError(f"{self._path}: the outbox was written by a newer Bayward (format {version}).")
        for number, step in enumerate(_MIGRATIONS[version:], start=version + 1):
            self._database.executescript(f"BEGIN; {step} PRAGMA user_version = {number}; COMMIT;")
        self._database.execute("UPDATE reports SET refusal = NULL WHERE refusal IS NOT NULL")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def put(self, report: BayReport) -> None:
        """Queue a report, on disk by the time this returns. Only the highest revision of each is kept."""
        body = report.SerializeToString()
        if len(body) > MAX_REPORT_BYTES:
            raise ValueError(f"Report {report.report_id} has {len(body)} bytes; the limit is {MAX_REPORT_BYTES}.")
        self._execute(
            "INSERT OR REPLACE INTO reports (report_id, revision, queued_ns, body) "
            "SELECT :id, :revision, :now, :body "
            "WHERE NOT EXISTS (SELECT 1 FROM reports WHERE report_id = :id AND revision > :revision)",
            id=report.report_id,
            revision=report.revision,
            now=time.time_ns(),
            body=body,
        )
        for watcher in self._watchers:
            watcher()

    def depth(self) -> int:
        """How many reports await an answer. Refused ones do not count."""
        return int(self._execute("SELECT count(*) FROM reports WHERE refusal IS NULL")[0][0])

    def refusals(self) -> dict[str, str]:
        """The locator's reason for each report that is set aside, by report id, oldest first."""
        return dict(self._execute("SELECT report_id, refusal FROM reports WHERE refusal >= '' ORDER BY position"))

    def age_s(self) -> float:
        """How long the oldest unanswered report has waited, or 0."""
        rows = self._execute("SELECT queued_ns FROM reports WHERE refusal IS NULL ORDER BY position LIMIT 1")
        return max(0.0, (time.time_ns() - int(rows[0][0])) / 1e9) if rows else 0.0

    def watch(self, watcher: Callable[[], None]) -> None:
        """Call `watcher` after each put, on the thread that made it."""
        self._watchers.append(watcher)

    def waiting(self, after: int, limit: int) -> list[tuple[int, bytes]]:
        """The position and encoding of the oldest unanswered reports beyond position `after`."""
        return self._execute(
            "SELECT position, body FROM reports WHERE refusal IS NULL AND position > :after "
            "ORDER BY position LIMIT :limit",
            after=after,
            limit=limit,
        )

    def remove(self, position: int) -> None:
        """Forget an acknowledged report. A revision put since has another position, and stays."""
        self._execute("DELETE FROM reports WHERE position = :position", position=position)

    def set_aside(self, position: int, reason: str) -> None:
        """Keep a report, but stop offering it."""
        self._execute(
            "UPDATE reports SET refusal = :reason WHERE position = :position", position=position, reason=reason
        )

    def _execute(self, statement: str, **values: object) -> list[Any]:
        try:
            with self._lock:
                return self._database.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise OSError(f"{self._path}: {error}") from error
