"""Analyses the COMTRADE records that are dropped in folders. It only reads them."""

import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import structlog

from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import BayConfig, Grid
from gateway.edge.devices.imported import bays_of
from gateway.edge.devices.seen_records import SeenRecords
from gateway.records.comtrade.mapping import folded
from gateway.records.comtrade.reader import COMPANION_SUFFIXES, HEAD_SUFFIXES, starts_record
from gateway.runtime.errors import InputError

log = structlog.get_logger()

POLL_S = 1.0  # polling, because network shares give no notice of changes
SETTLE_S = 2.0
PATIENCE_S = 60.0  # for the rest of a record that is cut short, or lacks a file
MAX_DEPTH = 4
_DRAFT_SUFFIXES = (".tmp", ".part", ".partial", ".filepart", ".crdownload")


@dataclass
class _Seen:
    """The files of one name, whatever their extensions."""

    signature: str
    changed: float
    due: float | None  # None once nothing is left to do until they change


class FolderWatch:
    """A context manager. `send` is called on its thread, and must have stored the report when it returns."""

    def __init__(
        self, grid: Grid, station: str, folders: Sequence[Path], data: Path, send: Callable[[BayReport], None]
    ) -> None:
        self._grid, self._station, self._data, self._send = grid, grid.station(station), data, send
        self._folders = list(dict.fromkeys(Path(folder).resolve() for folder in folders))
        self._seen: dict[Path, _Seen] = {}
        self._unreadable: set[Path] = set()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="watch", daemon=True)

    def __enter__(self) -> Self:
        check_folders(self._folders)
        self._seen_records = SeenRecords(self._grid, self._data, self._send)
        self._thread.start()
        log.info("watching", folders=[str(folder) for folder in self._folders])
        return self

    def __exit__(self, *_: object) -> None:
        """Finish the record in hand."""
        self._stopping.set()
        self._thread.join()
        self._seen_records.close()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._scan()
            except Exception:  # Nothing in a folder may stop an unattended gateway.
                log.exception("the watched folders could not be searched")
                self._stopping.wait(PATIENCE_S)
            self._stopping.wait(POLL_S)

    def _scan(self) -> None:
        groups: dict[Path, dict[Path, tuple[int, int]]] = defaultdict(dict)
        for folder in self._folders:
            for path, status in self._files(folder, MAX_DEPTH):
                groups[path.with_name(path.stem.casefold())][path] = status.st_size, status.st_mtime_ns
        self._seen = {name: seen for name, seen in self._seen.items() if name in groups}
        now = time.monotonic()
        for name, files in sorted(groups.items()):
            signature = ascii(sorted((path.name, *facts) for path, facts in files.items()))
            key, seen = os.fsencode(name), self._seen.get(name)
            if seen is None or seen.signature != signature:
                done = self._seen_records.signature(key) == signature
                self._seen[name] = _Seen(signature, now, None if done else now + SETTLE_S)
            elif seen.due is not None and now >= seen.due and not self._stopping.is_set():
                self._attempt(key, sorted(files), seen, patient=now < seen.changed + PATIENCE_S)

    def _files(self, folder: Path, depth: int) -> Iterator[tuple[Path, os.stat_result]]:
        try:
            entries = list(os.scandir(folder))
        except OSError as error:
            if folder not in self._unreadable:
                self._unreadable.add(folder)
                log.warning("a watched folder cannot be read", folder=str(folder), problem=error.strerror)
            return
        self._unreadable.discard(folder)
        for entry in entries:
            if entry.name.startswith(".") or entry.name.lower().endswith(_DRAFT_SUFFIXES):
                continue
            try:
                if entry.is_file():
                    yield Path(entry.path), entry.stat()
                elif depth and entry.is_dir():
                    yield from self._files(Path(entry.path), depth - 1)
            except OSError:  # moved away since it was listed
                continue

    def _attempt(self, key: bytes, files: list[Path], seen: _Seen, *, patient: bool) -> None:
        seen.due = None
        try:
            heads = [path for path in files if path.suffix.lower() in HEAD_SUFFIXES or starts_record(path)]
            if not heads and not any(path.suffix.lower() in COMPANION_SUFFIXES for path in files):
                return
            if not heads and not patient:
                raise InputError(f"{files[0]}: there is no CFG file of the same name beside it")
            finished = [self._analyse(path, patient=patient) for path in heads]
            if not heads or not all(finished):
                seen.due = seen.changed + PATIENCE_S
                return
            self._seen_records.mark_done([(key, seen.signature)])
        except InputError as error:
            log.warning("a record cannot be used; it is tried again when it changes", problem=str(error))
            if isinstance(error.__cause__, OSError):  # a share or a permission may recover without a change
                seen.due = time.monotonic() + 10 * PATIENCE_S
        except Exception:  # such as a full disk, which is no fault of the record
            log.exception("a record could not be reported; it is tried again later", file=str(files[0]))
            seen.due = time.monotonic() + 10 * PATIENCE_S

    def _analyse(self, path: Path, *, patient: bool) -> bool:
        """False if more of the record may still come."""
        return self._seen_records.report(
            path,
            lambda record: self._bay_of_folder(path) or bays_of(record, self._grid, self._station.name),
            origin=str(path),
            file_ns=path.stat().st_mtime_ns,
            patient=patient,
        )

    def _bay_of_folder(self, path: Path) -> list[BayConfig]:
        for folder in path.parents:
            bays = [bay for bay in self._station.bays if bay.name == folder.name]
            if bays := bays or [bay for bay in self._station.bays if folded(bay.name) == folded(folder.name)]:
                return bays
            if folder in self._folders:
                break
        return []


def check_folders(folders: Sequence[Path]) -> None:
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder}: cannot be watched: {'not a folder' if folder.exists() else 'no such folder'}")
