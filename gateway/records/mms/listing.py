"""Finds the records among a device's files, and copies one under names that are safe here."""

import hashlib
import re
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from gateway.records.comtrade.reader import HEAD_SUFFIXES
from gateway.records.comtrade.record import MAX_BYTES, MAX_CFG_BYTES
from gateway.records.mms.session import LIST_S, DeviceError, MmsSession, RefusedError, RemoteFile, shown
from gateway.runtime.errors import InputError
from gateway.runtime.text import quoted

MAX_ENTRIES = 10_000
MAX_DEPTH = 4
_MAX_NAME_BYTES = 255
_PEEK_BYTES = 256 * 2**10
_LIMITS = dict.fromkeys((*HEAD_SUFFIXES, ".dat"), MAX_BYTES) | {".cfg": MAX_CFG_BYTES, ".hdr": 2**20}
_USUAL_FOLDERS = ("", "/", "COMTRADE", "/COMTRADE/")
_LATEST_MS = 7_258_118_400_000  # the year 2200


@dataclass(frozen=True)
class RemoteRecord:
    """The files of one name, by their extensions in lower case."""

    key: str
    files: dict[str, RemoteFile]

    @property
    def head(self) -> RemoteFile:
        """The file to open. A device may offer one record in several forms."""
        return self.files[self._head_suffix]

    @property
    def _head_suffix(self) -> str:
        whole = [suffix for suffix in HEAD_SUFFIXES if suffix in self.files and suffix != ".cfg"]
        return whole[0] if whole and not {".cfg", ".dat"} <= self.files.keys() else ".cfg"

    @property
    def modified_ms(self) -> int:
        return self.head.modified_ms if self.head.modified_ms < _LATEST_MS else 0

    @property
    def signature(self) -> str:
        return ascii(sorted((suffix, file.size_bytes, file.modified_ms) for suffix, file in self.files.items()))

    @property
    def samples_lag_s(self) -> float:
        """How much older the DAT is than the CFG. If much, it may still be that of the name's last record."""
        paired = self._head_suffix == ".cfg" and ".dat" in self.files
        return (self.head.modified_ms - self.files[".dat"].modified_ms) / 1000 if paired else 0

    def fingerprint(self, session: MmsSession, folder: Path) -> str:
        """A digest of the record's start, which holds its date."""
        session.read(self.head.name, folder / "start", _PEEK_BYTES)
        return hashlib.sha256((folder / "start").read_bytes()[:_PEEK_BYTES]).hexdigest()

    def copy(self, session: MmsSession, folder: Path) -> Path:
        """Give the file to open. Raises InputError past a limit."""
        stem = shown(_plain(self.head.name).rpartition("/")[2].rpartition(".")[0])
        stem = re.sub(r"[^\w ,+=#@()-]", "_", stem)[:60] or "record"
        suffixes = (".cfg", ".dat", ".hdr") if self._head_suffix == ".cfg" else (self._head_suffix,)
        for suffix in suffixes:
            if (file := self.files.get(suffix)) is None:
                continue
            limit, path = _LIMITS[suffix], folder / (stem + suffix)
            if suffix == ".hdr":  # only its start is used
                session.read(file.name, path, limit)
            elif file.size_bytes > limit or session.read(file.name, path, limit) > limit:
                raise InputError(f"{quoted(shown(file.name))}: larger than the limit of {limit // 2**20} MiB")
        return folder / (stem + self._head_suffix)


def list_records(session: MmsSession, folder: str) -> list[RemoteRecord]:
    """Newest first. Without a folder, the device is searched, and folders named COMTRADE are preferred."""
    deadline = time.monotonic() + LIST_S
    if folder:
        return _grouped(_walk(session, folder.encode().decode("latin-1"), deadline))
    refusals = []
    for usual in _USUAL_FOLDERS:
        try:
            files = _walk(session, usual, deadline)
        except RefusedError as error:
            refusals.append(error)
            continue
        if records := _grouped([file for file in files if "/comtrade/" in f"/{_plain(file.name).lower()}"] or files):
            return records
    if len(refusals) == len(_USUAL_FOLDERS):
        raise refusals[0]
    return []


def _plain(name: str) -> str:
    return re.sub(r"[/\\]+", "/", name).strip("/")


def _walk(session: MmsSession, top: str, deadline: float) -> list[RemoteFile]:
    files, room = [], MAX_ENTRIES
    folders, seen = [(top, 0, True)], {_plain(top)}
    while folders:
        folder, depth, certain = folders.pop()
        if (left_s := deadline - time.monotonic()) <= 0:
            raise DeviceError(f"listing takes more than the limit of {LIST_S:.0f} s; set 'folder'")
        try:
            entries = session.directory(folder, room, left_s)
        except RefusedError:
            if certain:
                raise
            continue
        if (room := room - len(entries)) < 0:
            raise DeviceError(f"it lists more than the limit of {MAX_ENTRIES} files; set a narrower 'folder'")
        for entry in entries:
            name, last = _within(folder, entry.name), _plain(entry.name).rpartition("/")[2]
            if not last or last.startswith(".") or len(name) > _MAX_NAME_BYTES:
                continue
            if not name.endswith(("/", "\\")) and ("." in last or entry.size_bytes):
                files.append(RemoteFile(name, entry.size_bytes, entry.modified_ms))
            elif depth < MAX_DEPTH and _plain(name) not in seen:
                seen.add(_plain(name))
                folders.append((name, depth + 1, "comtrade" in last.lower()))
    return files


def _within(folder: str, name: str) -> str:
    """Some devices list whole paths, and others names within the folder."""
    if not _plain(folder) or f"{_plain(name)}/".lower().startswith(f"{_plain(folder)}/".lower()):
        return name
    return folder.rstrip("/\\") + ("\\" if "\\" in folder else "/") + name.lstrip("/\\")


def _grouped(files: list[RemoteFile]) -> list[RemoteRecord]:
    groups: dict[str, dict[str, RemoteFile]] = defaultdict(dict)
    for file in sorted(files):
        stem, dot, extension = _plain(file.name).lower().rpartition(".")
        if dot + extension in _LIMITS:
            groups[stem][dot + extension] = file

    def is_header_only(key: str) -> bool:
        """As NAMEh.zip or NAME_h.zip, which some relays keep beside NAME.zip."""
        whole = groups.get(key[:-1].removesuffix("_"), {})
        return key.endswith("h") and groups[key].keys() == {".zip"} and ".zip" in whole

    records = [
        RemoteRecord(key, group)
        for key, group in groups.items()
        if group.keys() & HEAD_SUFFIXES and not is_header_only(key)
    ]
    return sorted(records, key=_age, reverse=True)


def _age(record: RemoteRecord) -> tuple[int, str]:
    """Where times are equal or absent, names count up: record 10 follows record 9."""
    return record.modified_ms, re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), record.key)
