"""Opens a COMTRADE record: a CFG with its DAT, a CFF, or either in a ZIP."""

import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath

from gateway.records.comtrade.cfg import COUNTS, parse_cfg, tidy
from gateway.records.comtrade.dat import parse_dat, sample_times
from gateway.records.comtrade.rate_check import with_true_rate
from gateway.records.comtrade.record import MAX_BYTES, MAX_CFG_BYTES, MAX_SAMPLES, MAX_ZIP_MEMBERS, Record, Remarks
from gateway.runtime.errors import InputError
from gateway.runtime.text import decode, is_wide, quoted

HEAD_SUFFIXES = (".cfg", ".cff", ".zip", ".zic")
COMPANION_SUFFIXES = (".dat", ".hdr", ".inf")
_PEEK_BYTES = 4096
_HDR_BYTES = 2**20
_ZIP_MAGIC = b"PK\x03\x04"
_SECTION = re.compile(rb"-- {0,9}file type[ :]{1,9}(CFG|INF|HDR|DAT)([^\r\n]{0,80})(?:\r\n|\n|\r)", re.I)

# Gives the name and content of the file with that suffix, up to a number of bytes and one more.
Companion = Callable[[str, int], tuple[str, bytes] | None]


class IncompleteError(InputError):
    """Part of the record is not there, and may be on its way."""


def starts_record(path: Path) -> bool:
    """Whether the file's content is that of a CFG, a CFF or a ZIP."""
    if not path.is_file():
        return False
    start = _read(path, _PEEK_BYTES)[:_PEEK_BYTES]
    if start.startswith(_ZIP_MAGIC):
        return True
    # Only ASCII matters here, so dropping the zero bytes reads UTF-16 and UTF-32 as well.
    text = start.replace(b"\0", b"").replace(b"\xc2\xa0", b" ").replace(b"\r", b"\n")
    lines = [line for line in tidy(text.decode("latin-1")).split("\n") if line.strip()]
    return any(COUNTS.match(line) for line in lines[:4])


def record_path(path: Path) -> Path | None:
    """The file to read for the record that `path` is part of, or None if it is part of none."""
    if starts_record(path):
        return path
    if path.is_file() and path.suffix.lower() in COMPANION_SUFFIXES:
        return _beside(path, ".cfg")
    return path if path.is_file() and path.suffix.lower() in (".cfg", ".cff") else None  # the reader says what is wrong


def read_record(path: Path) -> Record:
    """Raises InputError if the record cannot be used."""
    path = record_path(path) or path
    if _read(path, 3) == _ZIP_MAGIC:
        return _unzip(path)

    def companion(suffix: str, limit: int) -> tuple[str, bytes] | None:
        if (found := _beside(path, suffix)) is None:
            return None
        if suffix == ".dat":
            _check_size(str(found), found.stat().st_size, limit)
        return str(found), _read(found, limit)

    limit = _limit_for(_read(path, _PEEK_BYTES))
    _check_size(str(path), path.stat().st_size, limit)
    return _parse(str(path), _read(path, limit), companion)


def _read(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file")
        with path.open("rb") as file:
            return file.read(min(limit, path.stat().st_size) + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def _beside(path: Path, suffix: str) -> Path | None:
    for usual in (suffix.upper(), suffix) if path.suffix.isupper() else (suffix, suffix.upper()):
        if (found := path.with_name(path.stem + usual)).is_file():
            return found
    wanted = (path.stem + suffix).casefold()
    return next((file for file in path.parent.iterdir() if file.name.casefold() == wanted and file.is_file()), None)


def _is_cff(start: bytes) -> bool:
    return bool(_SECTION.search(start[:_PEEK_BYTES].replace(b"\0", b"")))


def _limit_for(start: bytes) -> int:
    return MAX_BYTES if _is_cff(start) else MAX_CFG_BYTES


def _check_size(source: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{source}: larger than the limit of {limit // 2**20} MiB")


def _unzip(path: Path) -> Record:
    _check_size(str(path), path.stat().st_size, MAX_BYTES)
    with path.open("rb") as file:  # Listing a ZIP costs memory for each member, so look at the list's size first.
        file.seek(max(0, path.stat().st_size - 2**16 - 22))
        end = file.read().rpartition(b"PK\x05\x06")
    too_many = InputError(f"{path}: the ZIP holds more than the limit of {MAX_ZIP_MEMBERS} files")
    if end[1] and int.from_bytes(end[2][6:8], "little") > MAX_ZIP_MEMBERS:
        raise too_many
    try:
        with zipfile.ZipFile(path) as archive:
            if len(archive.infolist()) > MAX_ZIP_MEMBERS:
                raise too_many
            members = {
                PurePosixPath(member.filename.casefold()): member
                for member in archive.infolist()
                if not PurePosixPath(member.filename).name.startswith("._")  # macOS's shadow of each file
            }
            heads = [name for name in members if name.suffix in (".cfg", ".cff")]
            if len(heads) != 1:
                cause = (
                    f"{len(heads)} records; unpack it" if heads else "no CFG or CFF file; a ZIP in a ZIP is not opened"
                )
                raise InputError(f"{path}: the ZIP holds {cause}")

            def companion(suffix: str, limit: int) -> tuple[str, bytes] | None:
                if (member := members.get(heads[0].with_suffix(suffix))) is None:
                    return None
                source = f"{path}: {quoted(member.filename)}"
                if suffix != ".hdr":
                    _check_size(source, member.file_size, limit)
                # The other methods unpack without a bound.
                if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError(f"{source}: encrypted, or packed by another method than deflate; unpack it")
                with archive.open(member) as opened:
                    return source, opened.read(min(limit, member.file_size) + 1)

            head = companion(heads[0].suffix, MAX_BYTES if heads[0].suffix == ".cff" else MAX_CFG_BYTES)
            assert head is not None
            return _parse(str(path), head[1], companion)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError, OSError) as error:
        raise IncompleteError(f"{path}: the ZIP is damaged or incomplete: {error}") from error


def _parse(source: str, raw: bytes, companion: Companion) -> Record:
    remarks = Remarks()
    if _is_cff(raw):
        cfg, hdr, dat = _sections(decode(raw, source).encode() if is_wide(raw) else raw, source, remarks)
        _check_size(f"{source}: the CFG section", len(cfg), MAX_CFG_BYTES)
        header, dat_source = parse_cfg(cfg, source, remarks), source
    else:
        header = parse_cfg(raw, source, remarks)
        if (data := companion(".dat", MAX_BYTES)) is None:
            raise IncompleteError(f"{source}: its samples are missing: there is no DAT file of the same name beside it")
        dat_source, dat = data[0], memoryview(data[1])
        _, hdr = companion(".hdr", _HDR_BYTES) or ("", b"")
    rows = parse_dat(dat, header, dat_source, remarks)
    if len(rows.counts) > MAX_SAMPLES:
        raise InputError(f"{dat_source}: more than the limit of {MAX_SAMPLES} samples")
    header = with_true_rate(header, rows, remarks)
    times_s = sample_times(rows, header, dat_source, remarks)
    record = Record(source, header, rows.counts, rows.bits, times_s, hdr[:_HDR_BYTES].decode("latin-1"), remarks)
    if max(record.duration_s, 0 if times_s is None else -times_s[0]) > 366 * 86_400:
        raise InputError(f"{dat_source}: its samples span more than the limit of a year")
    return record


def _sections(raw: bytes, source: str, remarks: Remarks) -> tuple[bytes, bytes, memoryview]:
    """The CFG, HDR and DAT of a CFF. The DAT comes last, and is not searched for markers."""
    texts: dict[bytes, bytes] = {}
    kind, at = b"", 0
    for marker in _SECTION.finditer(raw, 0, 4 * MAX_CFG_BYTES):
        texts[kind] = raw[at : marker.start()].rstrip(b"- ")
        kind, at = marker[1].upper(), marker.end()
        if b"type:" not in marker[0].lower():
            remarks.warn("The section markers are not those of the standard, and were read by their words.")
        if kind == b"DAT" and b"CFG" in texts:
            size = re.search(rb": *(\d{1,12})", marker[2])
            end = at + int(size[1]) if size and b"ASCII" not in marker[2].upper() else len(raw)
            # A size that is too small must not hide samples; a line end after them is no part of them.
            return texts[b"CFG"], texts.get(b"HDR", b""), memoryview(raw)[at : end if len(raw) - end <= 2 else None]
    raise InputError(f"{source}: the CFF has no CFG section followed by a DAT section in its first 16 MiB")
