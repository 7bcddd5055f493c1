"""Frames from a pcap or pcapng file or pipe, in constant memory."""

import gzip
import io
import os
import stat
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

from gateway.bus.capture import packet_records as records
from gateway.bus.capture.link import LINK_TYPES, empty_block, first_frames
from gateway.bus.frames import FrameBlock
from gateway.runtime.errors import InputError

MAX_INTERFACES = 1024
_MAX_WARNINGS = 20
_BUFFER_BYTES = 1 << 20
_READ_ERRORS = (OSError, EOFError, zlib.error)

# Magic number: the bytes in a record's header, and ticks a second. The last is Kuznetzov's modified format.
_PCAP_KINDS = {0xA1B2C3D4: (16, 10**6), 0xA1B23C4D: (16, 10**9), 0xA1B2CD34: (24, 10**6)}
_PCAP_MAGIC = {struct.pack(order + "I", magic): (order, *kind) for magic, kind in _PCAP_KINDS.items() for order in "<>"}
_PCAP_HEADER_BYTES = 24
_SECTION_MAGIC = records.SECTION_BLOCK.to_bytes(4)
_SECTION_ORDER = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_SECTION_HEADER_BYTES = 28
_OPTION_END, _OPTION_RESOLUTION, _OPTION_OFFSET = 0, 9, 14

_CUT_SHORT = "the file ends in the middle of a record"
_DAMAGE = {
    records.BAD_LENGTH: "a record has an impossible length",
    records.BAD_INTERFACE: "a packet names an interface that the file does not describe",
    records.BAD_TIME: "a packet has an impossible time",
}


class _DamageError(Exception):
    """Nothing can be read from the current record on."""


def is_capture(path: str | Path) -> bool:
    """Whether the file starts like a pcap or pcapng file, gzipped or not. Its name does not count."""
    try:
        with _open_regular(Path(path)) as file:
            return _has_magic(_unzipped(file).read(12))
    except _READ_ERRORS:
        return False


def _open_regular(path: Path) -> io.BufferedReader:
    # Opening a pipe would wait for a writer, and peeking at one would use up its header.
    if not stat.S_ISREG(path.stat().st_mode):
        raise OSError("it is not a regular file")
    return path.open("rb")


def _unzipped(file: io.BufferedReader) -> io.BufferedIOBase:
    return gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file


def _has_magic(head: bytes) -> bool:
    return head[:4] in _PCAP_MAGIC or (head[:4] == _SECTION_MAGIC and head[8:12] in _SECTION_ORDER)


class CaptureFile:
    """One pass over a capture file. `frames` and `warnings` are complete once `blocks` is exhausted.

    A pipe hands over its frames as they come, and has a `size_bytes` of 0. Opening it waits for a writer.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.warnings: list[str] = []
        try:
            self._piped = self.path.is_fifo()
            self._file = self.path.open("rb") if self._piped else _open_regular(self.path)
            self._stream = _unzipped(self._file)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror or error}") from error
        self.size_bytes = os.fstat(self._file.fileno()).st_size
        self._buffer = np.empty(_BUFFER_BYTES, np.uint8)
        self._buffer_offset = 0  # of the buffer's first byte in the unzipped file
        self._at = self._end = 0
        self._read_failure = ""
        self._finished = False
        self._tally = np.zeros(4, np.int64)
        self._layout = records.Layout(False, 0, np.empty((0, 4), np.int64))
        try:
            self._read_file_header()
        except _DamageError as error:
            self.close()
            raise InputError(f"{self.path}: at byte 0, {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._finished = True
        self._stream.close()
        self._file.close()

    @property
    def frames(self) -> int:
        """The frames read so far, of any protocol."""
        return int(self._tally[records.FRAMES])

    @property
    def position_bytes(self) -> int:
        """How much of `size_bytes` is done, for a progress bar."""
        if self._finished or self._piped:
            return self.size_bytes
        return self._buffer_offset + self._at if self._stream is self._file else self._file.tell()

    def blocks(self, max_frames: int = 4096) -> Iterator[FrameBlock]:
        """The SV and GOOSE frames in the file's order. No block is empty."""
        if max_frames < 1:
            raise ValueError("max_frames must be at least 1")
        if self._finished:
            return
        try:
            yield from self._walk(max_frames)
        except _DamageError as error:
            self.warnings.append(
                f"At byte {self._buffer_offset + self._at}, {error}. "
                f"The {self.frames} frames before it were read, and nothing after it."
            )
        self._finished = True
        if snapped := self._tally[records.SNAPPED]:
            self.warnings.append(f"The capture's snapshot length cut {snapped} SV or GOOSE frames short.")
        if untimed := self._tally[records.UNTIMED]:
            self.warnings.append(f"{untimed} frames have no time stamp. Each takes the last one before it, or 1970.")

    def _walk(self, max_frames: int) -> Iterator[FrameBlock]:
        while True:
            block = empty_block(self._buffer, max_frames)
            rows, self._at, stop = records.walk_records(block, self._at, self._end, self._layout, self._tally)
            if rows:
                yield first_frames(block, rows)
            if stop in _DAMAGE:
                raise _DamageError(_DAMAGE[stop])
            if stop == records.DESCRIPTION:
                if self._peek(4) == _SECTION_MAGIC:
                    self._read_section()
                else:
                    self._read_interface()
            elif stop == records.NEEDS_BYTES and not self._read_more():
                if self._at < self._end or self._read_failure:
                    raise _DamageError(self._read_failure or _CUT_SHORT)
                return

    def _read_more(self) -> bool:
        """Move the unread bytes to the front of the buffer and fill the rest. False if nothing was added."""
        unread = self._buffer[self._at : self._end]
        if len(unread) == len(self._buffer):  # ends at MAX_RECORD_BYTES: longer records are refused
            self._buffer = np.empty(2 * len(unread), np.uint8)
        self._buffer[: len(unread)] = unread
        self._buffer_offset += self._at
        self._at, self._end = 0, len(unread)
        try:
            if self._piped and not self._read_failure:
                # Unlike readinto1, read1 never waits while it has something to give.
                fresh = self._stream.read1(len(self._buffer) - self._end)
                self._buffer[self._end : self._end + len(fresh)] = np.frombuffer(fresh, np.uint8)
                self._end += len(fresh)
            # One read at a time, so that a failure loses none of the bytes before it.
            while self._end < len(self._buffer) and not (self._piped or self._read_failure):
                if not (count := self._stream.readinto1(self._buffer.data[self._end :])):
                    break
                self._end += count
        except _READ_ERRORS as error:
            self._read_failure = f"reading failed ({error})"
        return self._end > len(unread)

    def _peek(self, size: int) -> bytes:
        while self._end - self._at < size:
            if not self._read_more():
                raise _DamageError(self._read_failure or _CUT_SHORT)
        return self._buffer[self._at : self._at + size].tobytes()

    def _read_file_header(self) -> None:
        while self._end < 12 and self._read_more():
            pass
        head = self._buffer[: min(self._end, 12)].tobytes()
        if not _has_magic(head):
            cause = "there is no pcap or pcapng header" if head else "the file is empty"
            raise _DamageError(self._read_failure or cause)
        if head[:4] == _SECTION_MAGIC:
            self._read_section()
            return
        order, record_header_bytes, ticks_per_s = _PCAP_MAGIC[head[:4]]
        # The upper half of the field describes the frame check sequence.
        link_type = struct.unpack_from(order + "I", self._peek(_PCAP_HEADER_BYTES), 20)[0] & 0xFFFF
        if link_type not in LINK_TYPES:
            raise _DamageError(f"the header gives link type {link_type}, which is neither Ethernet nor Linux cooked")
        interfaces = np.array([[link_type, ticks_per_s, 0, 0]], np.int64)
        self._layout = records.Layout(order == ">", record_header_bytes, interfaces)
        self._at += _PCAP_HEADER_BYTES

    def _read_section(self) -> None:
        head = self._peek(_SECTION_HEADER_BYTES)
        if (order := _SECTION_ORDER.get(head[8:12])) is None:
            raise _DamageError("a section header gives no byte order")
        total, _, version = struct.unpack_from(order + "IIH", head, 4)
        if not _SECTION_HEADER_BYTES <= total <= records.MAX_RECORD_BYTES or self._peek(total)[-4:] != head[4:8]:
            raise _DamageError(_DAMAGE[records.BAD_LENGTH])
        if version != 1:
            raise _DamageError(f"a section is of pcapng version {version}, and only version 1 is known")
        self._layout = records.Layout(order == ">", 0, np.empty((0, 4), np.int64))
        self._at += total

    def _read_interface(self) -> None:
        order = ">" if self._layout.big_endian else "<"
        (total,) = struct.unpack_from(order + "I", self._peek(8), 4)
        body = self._peek(total)[8:-4]
        known = self._layout.interfaces
        if len(body) < 8:
            raise _DamageError(_DAMAGE[records.BAD_LENGTH])
        if len(known) == MAX_INTERFACES:
            raise _DamageError(f"a section has more than {MAX_INTERFACES} interfaces")
        link_type, _, snap_bytes = struct.unpack_from(order + "HHI", body)
        row = np.array([[link_type, *_time_scale(body[8:], order), snap_bytes]], np.int64)
        self._layout = self._layout._replace(interfaces=np.concatenate([known, row]))
        self._at += total
        if link_type not in LINK_TYPES:
            warning = f"Frames of link type {link_type} were skipped: it is neither Ethernet nor Linux cooked."
            if warning not in self.warnings and len(self.warnings) < _MAX_WARNINGS:
                self.warnings.append(warning)


def _time_scale(options: bytes, order: str) -> tuple[int, int]:
    """Ticks a second and the offset in seconds, from the options of a pcapng interface."""
    ticks_per_s, offset_s, at = 10**6, 0, 0
    while at + 4 <= len(options):
        code, size = struct.unpack_from(order + "HH", options, at)
        value = options[at + 4 : at + 4 + size]
        if code == _OPTION_END:
            break
        if len(value) < size:
            raise _DamageError(_DAMAGE[records.BAD_LENGTH])
        if code == _OPTION_RESOLUTION and size == 1:
            ticks_per_s = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
        elif code == _OPTION_OFFSET and size == 8:
            (offset_s,) = struct.unpack(order + "q", value)
        at += 4 + size + -size % 4
    if ticks_per_s >= 1 << 63 or abs(offset_s) >= records.MAX_SECONDS:
        raise _DamageError("an interface has an impossible time scale")
    return ticks_per_s, offset_s
