"""Reports on disk, kept until the locator has acknowledged them."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Self

from bayward.v1.report_pb2 import BayReport
from gateway.edge.storage.migration import migrate
from gateway.runtime.errors import InputError
from gateway.wire.transport import MAX_REPORT_BYTES

MOST_IN_MEMORY = 2000
MOST_SET_ASIDE = 1000

# A position is never reused, which lets the uplink remember how far it has sent.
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


class _Row(NamedTuple):
    report_id: str
    revision: int
    queued_ns: int
    refusal: str | None
    body: bytes


class Outbox:
    """A durable queue in one SQLite file, safe to share between threads. One process holds it at a time.

    Opening it queues refused reports again, since a restart usually follows the correction of a grid file.
    While the file cannot be written, changes wait in memory and count as made.
    Methods raise OSError if it cannot be read.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.RLock()
        # By position, what the file does not show yet: a row as it should be, or None for one that should be gone.
        self._unwritten: dict[int, _Row | None] = {}
        self._problem = ""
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
        migrate(self._database, _MIGRATIONS)
        self._last_position = int(self._execute("SELECT coalesce(max(seq), 0) FROM sqlite_sequence")[0][0])
        self.offer_again()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self.flush()
            self._database.close()

    def alarms(self) -> list[str]:
        if not self._problem:
            return []
        return [f"The outbox cannot be written: {self._problem}. Reports wait in memory, and a restart loses them."]

    def put(self, report: BayReport) -> None:
        """Queue a report, on disk by the time this returns if the disk allows. Only its highest revision is kept.

        Raises OSError if the disk and the memory queue are both full.
        """
        body = report.SerializeToString()
        if len(body) > MAX_REPORT_BYTES:
            raise ValueError(f"Report {report.report_id} has {len(body)} bytes; the limit is {MAX_REPORT_BYTES}.")
        with self._lock:
            held = {at: row.revision for at, row in self._in_memory() if row.report_id == report.report_id}
            held |= dict(self._on_disk("revision", "report_id = :id", id=report.report_id))
            if any(revision > report.revision for revision in held.values()):
                return
            if not held and len(self._in_memory()) >= MOST_IN_MEMORY and not self.flush():
                raise OSError(f"{self._path}: {self._problem}, and {MOST_IN_MEMORY} reports wait in memory already")
            for position in held:
                self._forget(position)
            self._append(_Row(report.report_id, report.revision, time.time_ns(), None, body))
            self.flush()
        self._tell_watchers()

    def offer_again(self) -> None:
        """Queue the reports that are set aside."""
        with self._lock:
            refused = [position for position, _ in self._on_disk("revision", "refusal >= ''")]
            for position in refused + [at for at, row in self._in_memory() if row.refusal is not None]:
                if row := self._row(position):
                    self._forget(position)
                    self._append(row._replace(refusal=None))
            self.flush()
        self._tell_watchers()

    def depth(self) -> int:
        """How many reports await an answer. Refused ones do not count."""
        with self._lock:
            if not self._unwritten:
                return int(self._execute("SELECT count(*) FROM reports WHERE refusal IS NULL")[0][0])
            return len(self._on_disk("1", "refusal IS NULL")) + sum(row.refusal is None for _, row in self._in_memory())

    def refusals(self) -> dict[str, str]:
        """The locator's reason for each report that is set aside, by report id, oldest first."""
        with self._lock:
            stored = {name: reason for _, name, reason in self._on_disk("report_id, refusal", "refusal >= ''")}
            return stored | {row.report_id: row.refusal for _, row in self._in_memory() if row.refusal is not None}

    def age_s(self) -> float:
        """How long the oldest unanswered report has waited, or 0."""
        with self._lock:
            row = next((self._row(position) for position, _ in self.waiting(0, 1)), None)
        return max(0.0, (time.time_ns() - row.queued_ns) / 1e9) if row else 0.0

    def watch(self, watcher: Callable[[], None]) -> None:
        """Call `watcher` after each put, on the thread that made it."""
        self._watchers.append(watcher)

    def waiting(self, after: int, limit: int) -> list[tuple[int, bytes]]:
        """The position and encoding of the oldest unanswered reports beyond position `after`."""
        with self._lock:
            rows = self._on_disk("body", "refusal IS NULL AND position > :after", limit, after=after)
            rows += [(at, row.body) for at, row in self._in_memory() if at > after and row.refusal is None]
        return sorted(rows)[:limit]

    def remove(self, position: int) -> None:
        """Forget an acknowledged report. A revision put since has another position, and stays."""
        with self._lock:
            self._forget(position)
            self.flush()

    def set_aside(self, position: int, reason: str) -> None:
        """Keep a report, but stop offering it. Only the newest MOST_SET_ASIDE are kept."""
        with self._lock:
            if row := self._row(position):
                self._unwritten[position] = row._replace(refusal=reason)
                self.flush()

    def flush(self) -> bool:
        """Write what waits in memory. False if the disk refuses."""
        with self._lock:
            if self._unwritten:
                try:
                    self._write()
                except sqlite3.Error as error:
                    self._problem = str(error)
                    with suppress(sqlite3.Error):
                        self._database.rollback()
                    return False
            self._unwritten, self._problem = {}, ""
            return True

    def _write(self) -> None:
        database, rows = self._database, self._in_memory()
        database.execute("BEGIN")
        database.executemany("DELETE FROM reports WHERE position = ?", [(at,) for at in self._unwritten])
        for position, row in rows:
            database.execute("INSERT OR REPLACE INTO reports VALUES (?, ?, ?, ?, ?, ?)", (position, *row))
        if any(row.refusal is not None for _, row in rows):
            database.execute(
                "DELETE FROM reports WHERE position IN "
                "(SELECT position FROM reports WHERE refusal >= '' ORDER BY position DESC LIMIT -1 OFFSET ?)",
                (MOST_SET_ASIDE,),
            )
        database.execute("COMMIT")

    def _append(self, row: _Row) -> None:
        self._last_position += 1
        self._unwritten[self._last_position] = row

    def _forget(self, position: int) -> None:
        if self._execute("SELECT 1 FROM reports WHERE position = :position", position=position):
            self._unwritten[position] = None
        else:
            self._unwritten.pop(position, None)

    def _row(self, position: int) -> _Row | None:
        if position in self._unwritten:
            return self._unwritten[position]
        rows = self._on_disk(", ".join(_Row._fields), "position = :position", position=position)
        return _Row(*rows[0][1:]) if rows else None

    def _in_memory(self) -> list[tuple[int, _Row]]:
        return [(position, row) for position, row in self._unwritten.items() if row]

    def _on_disk(self, columns: str, condition: str, limit: int | None = None, **values: object) -> list[Any]:
        """The position and `columns` of the rows that no unwritten change overrides, oldest first."""
        rows = self._database_rows(
            f"SELECT position, {columns} FROM reports WHERE {condition} ORDER BY position", values
        )
        return list(islice((row for row in rows if row[0] not in self._unwritten), limit))

    def _execute(self, statement: str, **values: object) -> list[Any]:
        return list(self._database_rows(statement, values))

    def _database_rows(self, statement: str, values: dict[str, object]) -> Iterator[Any]:
        try:
            yield from self._database.execute(statement, values)
        except sqlite3.Error as error:
            raise OSError(f"{self._path}: {error}") from error

    def _tell_watchers(self) -> None:
        for watcher in self._watchers:
            watcher()
