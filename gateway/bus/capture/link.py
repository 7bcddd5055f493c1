"""The link layer, shared by capture files and live capture: Ethernet, Linux cooked headers, VLAN and HSR tags."""

from typing import Any

import numpy as np

from analytics.arrays import Bytes
from analytics.kernels import inline_kernel
from gateway.bus.frames import ETHERTYPE_GOOSE, ETHERTYPE_SV, UNKNOWN, FrameBlock

LINK_ETHERNET = 1
LINK_COOKED_V1 = 113
LINK_COOKED_V2 = 276
LINK_TYPES = (LINK_ETHERNET, LINK_COOKED_V1, LINK_COOKED_V2)

VLAN_ETHERTYPES = (0x8100, 0x88A8, 0x9100)
ETHERTYPE_HSR = 0x892F
VLAN_TAG_BYTES = 4
HSR_TAG_BYTES = 6
MAX_TAGS = 4

_ETHERTYPE_IPV4, _ETHERTYPE_IPV6, _PROTOCOL_GRE = 0x0800, 0x86DD, 47
_GRE_ETHERNET, _GRE_ERSPAN, _GRE_ERSPAN_III = 0x6558, 0x88BE, 0x22EB


def empty_block(data: Bytes, capacity: int) -> FrameBlock:
    """Room for `add_frame` to describe `capacity` frames that lie in `data`."""
    start, destination, arrival_ns = np.empty((3, capacity), np.int64)
    length, ethertype, vlan = np.empty((3, capacity), np.int32)
    return FrameBlock(data, start, length, ethertype, destination, vlan, arrival_ns)


def first_frames(block: FrameBlock, count: int) -> FrameBlock:
    columns: list[Any] = [column[:count] for column in block[1:]]
    return FrameBlock(block.data, *columns)


@inline_kernel
def read_unsigned(data: Bytes, at: int, size: int, big_endian: bool) -> int:
    """An integer of up to 7 bytes. The caller has checked that they lie in `data`."""
    value = 0
    for index in range(size):
        value = (value << 8) | int(data[np.uint64(at + (index if big_endian else size - 1 - index))])
    return value


@inline_kernel
def _mirrored_at(data: Bytes, at: int, end: int, ethertype: int) -> int:
    """Where the Ethernet frame starts that an IP packet carries by ERSPAN or plain GRE. `end` if it carries none."""
    gre = found = end
    if at + 40 <= end:
        whole = read_unsigned(data, at + 6, 2, True) & 0x3FFF == 0  # no fragment
        if ethertype == _ETHERTYPE_IPV4 and data[at + 9] == _PROTOCOL_GRE and whole:
            gre = at + 4 * (int(data[at]) & 0xF)
        elif ethertype == _ETHERTYPE_IPV6 and data[at + 6] == _PROTOCOL_GRE:
            gre = at + 40
    if gre + 28 <= end:  # the longest GRE header and an ERSPAN one, or the shortest and a frame
        flags, kind = int(data[gre]), read_unsigned(data, gre + 2, 2, True)
        checksum, key, numbered = flags >> 7 & 1, flags >> 5 & 1, flags >> 4 & 1
        payload = gre + 4 * (1 + checksum + key + numbered)
        if kind == _GRE_ETHERNET:
            found = payload
        elif kind == _GRE_ERSPAN:  # type I has no sequence number and no header of its own
            found = payload + 8 * numbered
        elif kind == _GRE_ERSPAN_III:
            found = payload + 12 + 8 * (int(data[payload + 11]) & 1)
    return found


@inline_kernel
def add_frame(block: FrameBlock, row: int, at: int, size: int, link_type: int, vlan: int, arrival_ns: int) -> int:
    """Describe the frame `data[at : at + size]` in `row` if it is SV or GOOSE, and return the next free row.

    `vlan` is a tag that was already taken off the frame. Of stacked tags the innermost counts: it is the publisher's.
    """
    data = block.data
    header, type_at = 14, 12
    if link_type == LINK_COOKED_V1:
        header, type_at = 16, 14
    elif link_type == LINK_COOKED_V2:
        header, type_at = 20, 0
    elif link_type != LINK_ETHERNET:
        header = size + 1
    end, addressed = at + size, link_type == LINK_ETHERNET
    for _ in range(2):  # the frame, and then one that a remote mirror port has wrapped in it
        if at + header > end:
            break
        start, ethertype = at + header, read_unsigned(data, at + type_at, 2, True)
        for _ in range(MAX_TAGS):
            if ethertype in VLAN_ETHERTYPES and start + VLAN_TAG_BYTES <= end:
                vlan = read_unsigned(data, start, 2, True) & 0xFFF
                start += VLAN_TAG_BYTES
            elif ethertype == ETHERTYPE_HSR and start + HSR_TAG_BYTES <= end:
                start += HSR_TAG_BYTES
            else:
                break
            ethertype = read_unsigned(data, start - 2, 2, True)
        if ethertype in (ETHERTYPE_SV, ETHERTYPE_GOOSE):
            block.start[row] = start
            block.length[row] = end - start
            block.ethertype[row] = ethertype
            block.destination[row] = read_unsigned(data, at, 6, True) if addressed else UNKNOWN
            block.vlan[row] = vlan
            block.arrival_ns[row] = arrival_ns
            row += 1
            break
        at, header, type_at, addressed, vlan = _mirrored_at(data, start, end, ethertype), 14, 12, True, UNKNOWN
    return row
