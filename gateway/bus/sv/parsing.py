"""Finds the parts of a Sampled Values frame: by its BER tags, or by a template learned from an earlier frame.

Numba checks no bounds. `parse` proves that every part lies inside the bytes received, and a template fits only
a frame that is as long as the one parsed and equal to it in every tag and length.
"""

import numpy as np

from analytics.arrays import Bytes
from analytics.kernels import frame_kernel
from gateway.bus.sv.samples import MAX_CHANNELS
from gateway.bus.sv.tables import MAX_ASDUS, MAX_ID_BYTES, MAX_SPANS, MAX_WORDS, NONE, Record

# Masking an index tells LLVM that it is not negative, so it drops Python's wrap-around and merges byte loads.
INDEX = (1 << 48) - 1

_HEADER_BYTES = 8
_SAV_PDU, _NO_ASDU, _SEQ_ASDU, _ASDU = 0x60, 0x80, 0xA2, 0x30
_SV_ID, _SMP_CNT, _CONF_REV, _SMP_SYNCH, _SMP_RATE, _SAMPLE, _SMP_MOD = 0x80, 0x82, 0x83, 0x85, 0x86, 0x87, 0x88


@frame_kernel
def read_16(data: Bytes, at: int) -> int:
    at &= INDEX
    return int(np.int64(data[at]) << 8 | np.int64(data[at + 1]))


@frame_kernel
def read_64(data: Bytes, at: int) -> int:
    """Eight bytes, big-endian, as a signed number."""
    at &= INDEX
    word = 0
    for byte in range(8):
        word = word << 8 | int(np.int64(data[at + byte]))
    return word


@frame_kernel
def _unsigned(data: Bytes, at: int, end: int) -> int:
    value = 0
    for index in range(at, end):
        value = value << 8 | int(np.int64(data[index]))
    return value


@frame_kernel
def _element(data: Bytes, at: int, limit: int) -> tuple[int, int, int]:
    """The tag at `at` and where its content starts and ends. The tag is NONE unless all of it lies before `limit`."""
    if at + 2 > limit:
        return NONE, limit, limit
    head = read_16(data, at)
    tag, length = head >> 8, head & 0xFF
    at += 2
    if length >= 0x80:
        length_end = at + length - 0x80
        if not at < length_end <= min(at + 4, limit):
            return NONE, limit, limit
        length = _unsigned(data, at, length_end)
        at = length_end
    if at + length > limit:
        return NONE, limit, limit
    return tag, at, at + length


@frame_kernel
def _varies(layout: Record, start: int, end: int) -> None:
    if layout.spans < MAX_SPANS:
        layout.span_start[layout.spans] = start
        layout.span_end[layout.spans] = end
    layout.spans += 1


@frame_kernel
def _parse_asdu(data: Bytes, start: int, end: int, limit: int, layout: Record) -> bool:
    asdu = layout.asdus
    layout.id_bytes[asdu] = layout.channels[asdu] = layout.smp_rate[asdu] = layout.smp_mod[asdu] = 0
    layout.counter_at[asdu] = layout.synch_at[asdu] = layout.conf_rev[asdu] = NONE
    while end < limit:
        tag, at, end = _element(data, end, limit)
        size = end - at
        if tag == NONE:
            return False
        if tag == _SV_ID:
            if size > MAX_ID_BYTES:
                return False
            layout.id_at[asdu] = at - start
            layout.id_bytes[asdu] = size
        elif tag in (_CONF_REV, _SMP_RATE, _SMP_MOD):
            if not 1 <= size <= 4:
                return False
            value = _unsigned(data, at, end)
            if tag == _CONF_REV:
                layout.conf_rev[asdu] = value
            elif tag == _SMP_RATE:
                layout.smp_rate[asdu] = value
            else:
                layout.smp_mod[asdu] = value
        else:
            _varies(layout, at - start, end - start)
            if tag == _SMP_CNT:
                if size != 2:
                    return False
                layout.counter_at[asdu] = at - start
            elif tag == _SMP_SYNCH:
                if size != 1:
                    return False
                layout.synch_at[asdu] = at - start
            elif tag == _SAMPLE:
                if size % 8 or size > 8 * MAX_CHANNELS:
                    return False
                layout.data_at[asdu] = at - start
                layout.channels[asdu] = size // 8
    return bool(
        min(layout.id_bytes[asdu], layout.channels[asdu], layout.counter_at[asdu], layout.conf_rev[asdu] + 1) > 0
    )


@frame_kernel
def parse(data: Bytes, start: int, length: int, layout: Record) -> bool:
    """Fill `layout` from the frame at `start`; False if the frame is malformed."""
    tag, end, limit = _element(data, start + _HEADER_BYTES, start + length)
    if tag != _SAV_PDU:
        return False
    layout.end = limit - start
    layout.overstated = read_16(data, start + 2) > layout.end
    layout.asdus = 0
    layout.spans = 1
    layout.span_start[0], layout.span_end[0] = 6, _HEADER_BYTES  # Reserved 2 may hold a checksum
    declared = NONE
    while end < limit:
        tag, at, end = _element(data, end, limit)
        if tag == NONE:
            return False
        if tag == _NO_ASDU:
            if end - at > 4:
                return False
            declared = _unsigned(data, at, end)
        elif tag == _SEQ_ASDU:
            while at < end:
                tag, content, at = _element(data, at, end)
                if tag != _ASDU or layout.asdus == MAX_ASDUS or not _parse_asdu(data, start, content, at, layout):
                    return False
                layout.asdus += 1
        else:
            _varies(layout, at - start, end - start)
    return bool(0 < layout.asdus == declared)


@frame_kernel
def learn(data: Bytes, start: int, layout: Record, source: Record) -> None:
    """Make the frame just parsed the source's template, unless it has too many parts."""
    source.words = 0
    if layout.spans > MAX_SPANS:
        return
    words = at = 0
    for span in range(layout.spans + 1):
        fixed_end = layout.span_start[span] if span < layout.spans else layout.end
        while at < fixed_end:
            if words == MAX_WORDS:
                return
            offset = min(at, layout.end - 8)
            mask = 0
            for index in range(offset, offset + 8):
                mask = mask << 8 | (0xFF if at <= index < fixed_end else 0)
            source.word[3 * words] = offset
            source.word[3 * words + 1] = mask
            source.word[3 * words + 2] = read_64(data, start + offset) & mask
            words += 1
            at += 8
        if span < layout.spans:
            at = layout.span_end[span]
    for asdu in range(layout.asdus):
        source.counter_at[asdu] = layout.counter_at[asdu]
        source.synch_at[asdu] = layout.synch_at[asdu]
        source.data_at[asdu] = layout.data_at[asdu]
    source.asdus = layout.asdus
    source.end = layout.end
    source.words = words


@frame_kernel
def fits(data: Bytes, start: int, length: int, source: Record) -> bool:
    """Whether the frame differs from the source's template in its samples alone."""
    if source.words == 0 or length < source.end:
        return False
    at = 0
    while at < 3 * source.words:
        at &= INDEX
        if read_64(data, start + source.word[at]) & source.word[at + 1] != source.word[at + 2]:
            return False
        at += 3
    return True
