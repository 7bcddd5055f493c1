"""Reports each record file once, whether it was dropped in a folder or fetched, and remembers that across restarts."""

import sqlite3
import threading
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import structlog

from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import BayConfig, Grid
from gateway.edge.devices.imported import import_record
from gateway.edge.pipeline.recording import FINAL_REVISION
from gateway.edge.storage.migration import migrate
from gateway.records.comtrade.reader import IncompleteError, read_record
from gateway.records.comtrade.record import Record
from gateway.runtime.errors import InputError

log = structlog.get_logger()

MOST_REMEMBERED = 100_000  # in each table; what is forgotten is at worst reported again, and counts once
_MIGRATIONS = (
    """
    CREATE TABLE done (name BLOB PRIMARY KEY, signature TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE sent (report_id TEXT, revision INTEGER, PRIMARY KEY (report_id, revision)) WITHOUT ROWID;
    """,
    # `turn` counts the writes, so that the oldest rows can go whatever the clock does.
    """
    ALTER TABLE done ADD COLUMN turn INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE sent ADD COLUMN turn INTEGER NOT NULL DEFAULT 0;
    CREATE INDEX done_by_turn ON done (turn);
    CREATE INDEX sent_by_turn ON sent (turn);
    """,
)
CONTACTED = "contacted"  # the signature of a device itself, which is never forgotten

# One record at a time in the process: it bounds memory, and two sources cannot both find a record unsent.
_ANALYSING = threading.Lock()


class SeenRecords:
    """For one thread at a time; several may share a data folder. `send` must have stored the report when it returns."""

    def __init__(self, grid: Grid, data: Path, send: Callable[[BayReport], None]) -> None:
        self._grid, self._send = grid, send
        data.mkdir(parents=True, exist_ok=True)
        self._state = _open_state(data / "watched.sqlite")

    def close(self) -> None:
        self._state.close()

    def signature(self, name: bytes) -> str | None:
        """What the files of that name looked like when they were last dealt with."""
        rows = self._state.execute("SELECT signature FROM done WHERE name = ?", (name,)).fetchall()
        return str(rows[0][0]) if rows else None

    def mark_done(self, signatures: Iterable[tuple[bytes, str]]) -> None:
        with self._state:
            self._state.executemany(
                "INSERT OR REPLACE INTO done VALUES (?, ?, (SELECT coalesce(max(turn), 0) + 1 FROM done))", signatures
            )
            self._state.execute(
                "DELETE FROM done WHERE turn <= (SELECT max(turn) FROM done) - ? AND signature != ?",
                (MOST_REMEMBERED, CONTACTED),
            )

    def report(
        self, path: Path, bays: Callable[[Record], Sequence[BayConfig]], *, origin: str, file_ns: int, patient: bool
    ) -> bool:
        """False if more of the record may still come. `origin` names it in the log."""
        with _ANALYSING:
            try:
                record = read_record(path)
            except IncompleteError:
                if patient:
                    return False
                raise
            cfg_cut_short = record.header.revision == 2013 and not record.header.zoned
            if patient and (record.truncated or cfg_cut_short):
                return False
            self._report(record, bays(record), origin, file_ns)
        return True

    def _report(self, record: Record, bays: Sequence[BayConfig], origin: str, file_ns: int) -> None:
        for found in import_record(record, self._grid, bays):
            imported = found if record.header.dated else found.placed_at(file_ns, "its file's time")
            report = imported.report(self._grid)
            if record.truncated:  # so that the whole record replaces it, should it come
                report.revision = FINAL_REVISION - 1
            identity = report.report_id, report.revision
            if self._state.execute("SELECT 1 FROM sent WHERE report_id = ? AND revision = ?", identity).fetchall():
                log.info("this record was reported before", file=origin, bay=report.bay)
                continue
            for warning in imported.remarks.warnings:
                log.warning(warning, file=origin)
            self._send(report)
            with self._state:
                self._state.execute(
                    "INSERT INTO sent VALUES (?, ?, (SELECT coalesce(max(turn), 0) + 1 FROM sent))", identity
                )
                self._state.execute(
                    "DELETE FROM sent WHERE turn <= (SELECT max(turn) FROM sent) - ?", (MOST_REMEMBERED,)
                )
            log.info("record", file=origin, bay=report.bay, report_id=report.report_id, **imported.channels)


def _open_state(path: Path) -> sqlite3.Connection:
    try:
        state = sqlite3.connect(path, timeout=30, check_same_thread=False)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be opened: {error}") from error
    try:
        migrate(state, _MIGRATIONS)
    except sqlite3.Error as error:
        state.close()
        raise InputError(
            f"{path}: {error}; remove it to have every watched or fetched record analysed again"
        ) from error
    return state
