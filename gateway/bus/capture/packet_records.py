"""The kernel that walks the packet records of a pcap or pcapng file. It trusts no length that it reads."""

from typing import NamedTuple

import numpy as np

from analytics.arrays import Int64s
from analytics.kernels import frame_kernel
from analytics.waveform import NS_PER_S
from gateway.bus.capture.link import add_frame, read_unsigned
from gateway.bus.frames import UNKNOWN, FrameBlock

MAX_FRAME_BYTES = 262_144  # as in libpcap
MAX_RECORD_BYTES = 16 << 20
MAX_SECONDS = 1 << 33  # the year 2242; in nanoseconds it still fits 63 bits

SECTION_BLOCK = 0x0A0D0D0A
INTERFACE_BLOCK = 1
_OBSOLETE_PACKET_BLOCK, _SIMPLE_PACKET_BLOCK, _ENHANCED_PACKET_BLOCK = 2, 3, 6

# Why the walk stopped.
FULL, NEEDS_BYTES, DESCRIPTION, BAD_LENGTH, BAD_INTERFACE, BAD_TIME = range(6)
# The columns of `Layout.interfaces`.
LINK_TYPE, TICKS_PER_S, OFFSET_S, SNAP_BYTES = range(4)
# The places in `tally`.
FRAMES, SNAPPED, UNTIMED, LAST_ARRIVAL_NS = range(4)


class Layout(NamedTuple):
    """How to read the records of a pcap file, or of one section of a pcapng file."""

    big_endian: bool
    pcap_header_bytes: int  # of each record; 0 in pcapng
    interfaces: Int64s  # [interface, column]


@frame_kernel
def walk_records(block: FrameBlock, at: int, end: int, layout: Layout, tally: Int64s) -> tuple[int, int, int]:
    """Fill `block` from the records in `block.data[at:end]`.

    Returns the rows filled, where the first unread record starts, and why the walk stopped there.
    """
    data, interfaces, big = block.data, layout.interfaces, layout.big_endian
    rows = 0
    while rows < len(block.start):
        if end - at < max(layout.pcap_header_bytes, 12):
            return rows, at, NEEDS_BYTES
        interface, timed = 0, True
        if layout.pcap_header_bytes:
            header = layout.pcap_header_bytes
            size, original = read_unsigned(data, at + 8, 4, big), read_unsigned(data, at + 12, 4, big)
            total = header + size
            if size > MAX_FRAME_BYTES or size + original == 0:  # a power cut leaves a tail of zeros
                return rows, at, BAD_LENGTH
            if total > end - at:
                return rows, at, NEEDS_BYTES
            high, low = read_unsigned(data, at, 4, big), read_unsigned(data, at + 4, 4, big)
        else:
            kind, total = read_unsigned(data, at, 4, big), read_unsigned(data, at + 4, 4, big)
            if kind == SECTION_BLOCK:  # its length may be in the other byte order
                return rows, at, DESCRIPTION
            if total < 12 or total % 4 or total > MAX_RECORD_BYTES:
                return rows, at, BAD_LENGTH
            if total > end - at:
                return rows, at, NEEDS_BYTES
            if read_unsigned(data, at + total - 4, 4, big) != total:
                return rows, at, BAD_LENGTH
            if kind == INTERFACE_BLOCK:
                return rows, at, DESCRIPTION
            if kind not in (_ENHANCED_PACKET_BLOCK, _OBSOLETE_PACKET_BLOCK, _SIMPLE_PACKET_BLOCK):
                at += total
                continue
            timed = kind != _SIMPLE_PACKET_BLOCK
            header = 28 if timed else 12
            room = total - header - 4
            if room < 0:
                return rows, at, BAD_LENGTH
            original = read_unsigned(data, at + header - 4, 4, big)
            size, high, low = min(original, room), 0, 0
            if timed:
                interface = read_unsigned(data, at + 8, 4 if kind == _ENHANCED_PACKET_BLOCK else 2, big)
                high, low = read_unsigned(data, at + 12, 4, big), read_unsigned(data, at + 16, 4, big)
                size = read_unsigned(data, at + 20, 4, big)
            if size > room:
                return rows, at, BAD_LENGTH
        if interface >= len(interfaces):
            return rows, at, BAD_INTERFACE

        if timed:
            ticks_per_s = interfaces[interface, TICKS_PER_S]
            if not layout.pcap_header_bytes:
                ticks = (np.uint64(high) << np.uint64(32)) | np.uint64(low)
                high = int(np.int64(min(ticks // np.uint64(ticks_per_s), np.uint64(2 * MAX_SECONDS))))
                low = int(np.int64(ticks % np.uint64(ticks_per_s)))
            seconds = high + interfaces[interface, OFFSET_S]
            if not 0 <= seconds < MAX_SECONDS:
                return rows, at, BAD_TIME
            tally[LAST_ARRIVAL_NS] = seconds * NS_PER_S + int(low * (NS_PER_S / ticks_per_s) + 0.5)
        else:
            tally[UNTIMED] += 1
            if interfaces[0, SNAP_BYTES]:
                size = min(size, interfaces[0, SNAP_BYTES])
        link_type = interfaces[interface, LINK_TYPE]
        filled = add_frame(block, rows, at + header, size, link_type, UNKNOWN, tally[LAST_ARRIVAL_NS])
        tally[FRAMES] += 1
        # Some capture cards count the four bytes of the frame check sequence, which they do not store.
        if filled > rows and size + 4 < original:
            tally[SNAPPED] += 1
        rows = filled
        at += total
    return rows, at, FULL
