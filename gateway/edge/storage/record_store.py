"""The records folder, kept within a budget, a retention time and a reserve of free space."""

import os
import re
import shutil
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import structlog

from gateway.edge.pipeline.recording import Recording
from gateway.records.comtrade.writer import write_record

log = structlog.get_logger()

MB = 1_000_000
# The newest records outlast a clock that leaps ahead, and another program that fills the disk.
SPARED = 20
_RESCAN_S = 3600.0
_BLOCK_BYTES = 4096
# Only what the gateway itself wrote is ever deleted.
_OURS = re.compile(r"(\d{8}T\d{6}_\d+Z_[A-Za-z0-9-]+_[0-9a-f]{10})\.(cfg|dat|[0-9a-f]+\.report)")
_DRAFT = re.compile(r"\.([0-9a-f]{16}|.*\.report)\.tmp")


@dataclass(frozen=True)
class DiskRules:
    budget_bytes: int = 2000 * MB
    keep_s: float = 400 * 86400
    reserve_bytes: int = 200 * MB


@dataclass
class _Record:
    written_s: float
    sizes: dict[str, int] = field(default_factory=dict)


class RecordStore:
    """Safe to share between threads. It waits for the disk, so the receiving thread must not call it."""

    def __init__(self, folder: Path, rules: DiskRules | None = None) -> None:
        self.folder, self._rules = folder, rules or DiskRules()
        self.used_bytes = 0
        self.free_bytes: int | None = None
        self._records: dict[str, _Record] = {}  # oldest first
        self._scan_due_s = 0.0
        self._failure = ""
        self._lock = threading.Lock()

    def alarms(self) -> list[str]:
        free_bytes, reserve_bytes = self.free_bytes, self._rules.reserve_bytes
        if free_bytes is not None and free_bytes < reserve_bytes:
            return [f"The disk is full: less than its reserve of {reserve_bytes / MB:g} MB is free. No record is kept."]
        return [self._failure] if self._failure else []

    def save(self, name: str, recording: Recording, station: str, frequency_hz: float) -> bool:
        """Write a COMTRADE record if there is room for it."""
        waveform, traces = recording.waveform, recording.traces
        size = len(waveform) * (34 + len(traces) // 4) + 4 * _BLOCK_BYTES
        if not self.make_room(size):
            if size > self._rules.budget_bytes:
                self._failure = "The latest record was not kept: it is larger than the budget for records."
            log.error("there is no room for a record", record=name)
            return False
        try:
            write_record(
                self.folder / name,
                waveform,
                traces,
                station=station,
                device=recording.bay.name,
                frequency_hz=frequency_hz,
                trigger_ns=recording.trigger_ns,
            )
        except OSError as error:
            log.error("a record could not be saved", record=name, problem=str(error))
            self._failure = f"The latest record could not be saved: {error.strerror}."
            return False
        finally:
            self.note(f"{name}.cfg", f"{name}.dat")
        self._failure = ""
        return True

    def note(self, *names: str) -> None:
        """Count files that were just written."""
        with self._lock:
            for name in names:
                self._count(name)

    def make_room(self, size: int = 0) -> bool:
        """Delete what the rules demand, oldest first. True if `size` more bytes may be written."""
        rules = self._rules
        if size > rules.budget_bytes:
            return False
        with self._lock:
            if time.monotonic() >= self._scan_due_s:
                self._scan()
            while True:
                short = self._short_of(size)
                if (oldest := next(iter(self._records), None)) is None:
                    return not short
                expired = time.time() - self._records[oldest].written_s > rules.keep_s
                over = self.used_bytes + size > rules.budget_bytes
                if not (over or ((short or expired) and len(self._records) > SPARED)):
                    return not short
                self._delete(oldest)

    def _short_of(self, size: int) -> bool:
        try:
            self.free_bytes = shutil.disk_usage(self.folder if self.folder.is_dir() else self.folder.parent).free
        except OSError:
            self.free_bytes = None
            return False
        return self.free_bytes - size < self._rules.reserve_bytes

    def _delete(self, stem: str) -> None:
        # The CFG file goes before the DAT file, because a record that has one counts as whole.
        for name, size in sorted(self._records.pop(stem).sizes.items()):
            self.used_bytes -= size
            try:
                (self.folder / name).unlink(missing_ok=True)
            except OSError as error:
                self._failure = f"An old record could not be deleted: {error.strerror}."

    def _scan(self) -> None:
        first, self._scan_due_s = not self._scan_due_s, time.monotonic() + _RESCAN_S
        self._records, self.used_bytes = {}, 0
        with suppress(OSError), os.scandir(self.folder) as entries:
            for entry in entries:
                if first and _DRAFT.fullmatch(entry.name):  # left by a power cut
                    with suppress(OSError):
                        Path(entry).unlink()
                self._count(entry.name)
        self._records = dict(sorted(self._records.items(), key=lambda item: (item[1].written_s, item[0])))

    def _count(self, name: str) -> None:
        if match := _OURS.fullmatch(name):
            with suppress(OSError):
                status = (self.folder / name).lstat()
                record = self._records.setdefault(match[1], _Record(status.st_mtime))
                size = -(-status.st_size // _BLOCK_BYTES) * _BLOCK_BYTES
                self.used_bytes += size - record.sizes.get(name, 0)
                record.sizes[name] = size
