"""Decodes a GOOSE frame (IEC 61850-8-1) from its APPID on."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from analytics.waveform import NS_PER_S

MAX_PDU_BYTES = 9216  # a jumbo frame
MAX_NESTING = 16
MAX_REFERENCE_BYTES = 255

_HEADER_BYTES = 8
_PDU = 0x61
_GOCB_REF, _TIME_TO_LIVE, _DATA_SET, _GO_ID, _TIME, _ST_NUM, _SQ_NUM = range(0x80, 0x87)
_SIMULATION, _CONF_REV, _NEEDS_COMMISSIONING, _ENTRIES, _ALL_DATA = 0x87, 0x88, 0x89, 0x8A, 0xAB
_ARRAY, _STRUCTURE = 0xA1, 0xA2
_BOOLEAN, _BIT_STRING, _INTEGER, _UNSIGNED, _FLOAT = range(0x83, 0x88)
_VISIBLE_STRING, _GENERALIZED_TIME, _BINARY_TIME, _BCD, _BOOLEAN_ARRAY = range(0x8A, 0x8F)
_MMS_STRING, _UTC_TIME = 0x90, 0x91
_DAYS_TO_1984 = 5113
_YEAR_1971_NS = 365 * 86_400 * NS_PER_S
_CLOCK_FAILED_OR_UNSYNCHRONISED = 0x60


class MalformedError(ValueError):
    """The frame is no sound GOOSE message."""


@dataclass(frozen=True, slots=True)
class BitString:
    bits: str  # of "0" and "1", bit 0 first

    def __str__(self) -> str:
        return self.bits


@dataclass(frozen=True, slots=True)
class UtcTime:
    time_ns: int
    quality: int

    @property
    def trusted(self) -> bool:
        return not self.quality & _CLOCK_FAILED_OR_UNSYNCHRONISED and self.time_ns >= _YEAR_1971_NS


@dataclass(frozen=True, slots=True)
class BinaryTime:
    time_ns: int  # since 1970, or since midnight in the form without a date


# Arrays and structures are tuples. Octet strings, and types that IEC 61850 does not use, are bytes.
Value: TypeAlias = "bool | int | float | str | bytes | BitString | UtcTime | BinaryTime | tuple[Value, ...]"


class GooseMessage(NamedTuple):
    app_id: int
    gocb_ref: str
    time_to_live_ms: int
    data_set: str
    go_id: str
    time: UtcTime
    st_num: int
    sq_num: int
    simulated: bool
    conf_rev: int
    needs_commissioning: bool
    entries: int  # as declared
    all_data: bytes  # for `decode_values`, which a retransmission does not need


def decode_message(frame: bytes) -> GooseMessage:
    """Goes by the BER lengths: the header's Length may be wrong, and padding or a PRP trailer may follow."""
    tag, pdu = next(_elements(frame[_HEADER_BYTES : _HEADER_BYTES + MAX_PDU_BYTES]), (0, b""))
    if tag != _PDU:
        raise MalformedError("no goosePdu follows the header")
    fields = dict(_elements(pdu))
    try:
        if not 0 < len(fields[_GOCB_REF]) <= MAX_REFERENCE_BYTES:
            raise MalformedError("gocbRef is empty or too long")
        return GooseMessage(
            app_id=int.from_bytes(frame[:2]),
            gocb_ref=_text(fields[_GOCB_REF]),
            time_to_live_ms=_counter(fields[_TIME_TO_LIVE]),
            data_set=_text(fields.get(_DATA_SET, b"")),
            go_id=_text(fields.get(_GO_ID, b"")),
            time=_utc_time(fields[_TIME]),
            st_num=_counter(fields[_ST_NUM]),
            sq_num=_counter(fields[_SQ_NUM]),
            simulated=bool(frame[4] & 0x80) or any(fields.get(_SIMULATION, b"")),
            conf_rev=_counter(fields[_CONF_REV]),
            needs_commissioning=any(fields.get(_NEEDS_COMMISSIONING, b"")),
            entries=_counter(fields[_ENTRIES]),
            all_data=fields[_ALL_DATA],
        )
    except KeyError as error:
        raise MalformedError(f"the field with tag {error.args[0]:#x} is missing") from None


def decode_values(all_data: bytes, depth: int = 0) -> tuple[Value, ...]:
    if depth > MAX_NESTING:
        raise MalformedError(f"data is nested more than {MAX_NESTING} deep")
    return tuple(
        decode_values(content, depth + 1) if tag in (_ARRAY, _STRUCTURE) else _primitive(tag, content)
        for tag, content in _elements(all_data)
    )


def _elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The tag and content of each BER element in `data`."""
    at, end = 0, len(data)
    while at < end:
        if at + 2 > end:
            raise MalformedError("an element is cut short")
        tag, size = data[at], data[at + 1]
        at += 2
        if size & 0x80:
            digits = size & 0x7F
            if not 1 <= digits <= 4:
                raise MalformedError("an element has no definite length")
            size = int.from_bytes(data[at : at + digits])
            at += digits
        if at + size > end:
            raise MalformedError("an element is longer than what holds it")
        yield tag, data[at : at + size]
        at += size


def _primitive(tag: int, content: bytes) -> Value:
    size = len(content)
    if tag == _BOOLEAN and size == 1:
        return content != b"\0"
    if tag in (_BIT_STRING, _BOOLEAN_ARRAY) and size and content[0] <= min(7, 8 * (size - 1)):
        return BitString("".join(f"{byte:08b}" for byte in content[1:])[: 8 * (size - 1) - content[0]])
    if tag in (_INTEGER, _UNSIGNED, _BCD) and 1 <= size <= 17:
        return int.from_bytes(content, signed=tag == _INTEGER)
    if tag == _FLOAT and size in (5, 9):  # after a byte that gives the exponent's width
        return float(struct.unpack(">f" if size == 5 else ">d", content[1:])[0])
    if tag == _BINARY_TIME and size in (4, 6):
        days = int.from_bytes(content[4:]) + _DAYS_TO_1984 if size == 6 else 0
        return BinaryTime(days * 86_400 * NS_PER_S + int.from_bytes(content[:4]) * 1_000_000)
    if tag in (_BOOLEAN, _BIT_STRING, _BOOLEAN_ARRAY, _INTEGER, _UNSIGNED, _BCD, _FLOAT, _BINARY_TIME):
        raise MalformedError(f"a value with tag {tag:#x} cannot be these {size} bytes")
    if tag == _UTC_TIME:
        return _utc_time(content)
    return _text(content) if tag in (_VISIBLE_STRING, _MMS_STRING, _GENERALIZED_TIME) else content


def _text(content: bytes) -> str:
    # Publishers with fixed-length encoding pad their strings with zeros.
    return content.rstrip(b"\0").decode(errors="replace")


def _counter(content: bytes) -> int:
    # Read without a sign: some publishers leave out the leading zero from 128 up.
    value = int.from_bytes(content)
    if not content or value >> 32:
        raise MalformedError("a counter is empty or has more than 32 bits")
    return value


def _utc_time(content: bytes) -> UtcTime:
    if len(content) != 8:
        raise MalformedError("a time is not 8 bytes long")
    return UtcTime((int.from_bytes(content[:7]) * NS_PER_S + (1 << 23)) >> 24, content[7])
