"""What Sampled Values and GOOSE frames share: BER elements, the Ethernet header, and redundancy."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gateway.config.grid import Addressed

_SHORTEST_FRAME = 60
_VLAN, _HSR, _PRP_SUFFIX = 0x8100, 0x892F, 0x88FB
_PRIORITY = 4
_SIMULATION_BIT = 0x8000
_SECOND_PATH_NS = 7000


class Frame(NamedTuple):
    arrival_ns: int
    data: bytes


@dataclass(frozen=True)
class Link:
    """How a device sends. A `vlan_id` in the grid file tags its stream whatever `tagged` says."""

    tagged: bool = True
    redundancy: Literal["prp", "hsr"] | None = None  # either delivers every frame twice
    simulated: bool = False  # the simulation bit
    source_mac: int = 0x02_00_00_00_00_01
    latency_ns: int = 400_000


PLAIN_LINK = Link()


def element(tag: int, content: bytes) -> bytes:
    """A BER element, with the shortest form of its length."""
    size = len(content)
    if size < 0x80:
        return bytes([tag, size]) + content
    width = (size.bit_length() + 7) // 8
    return bytes([tag, 0x80 | width]) + size.to_bytes(width) + content


def header(ethertype: int, address: Addressed, destination: int, app_id: int, link: Link, pdu_size: int) -> bytes:
    """Everything before the PDU. `destination` and `app_id` stand in for what `address` leaves out."""
    macs = (destination if address.destination is None else address.destination).to_bytes(6)
    macs += link.source_mac.to_bytes(6)
    if link.tagged or address.vlan_id is not None:
        macs += struct.pack(">HH", _VLAN, _PRIORITY << 13 | (address.vlan_id or 0))
    app_id = app_id if address.app_id is None else address.app_id
    return macs + struct.pack(">5H", ethertype, app_id, 8 + pdu_size, _SIMULATION_BIT * link.simulated, 0)


def on_the_wire(frames: Iterable[Frame], link: Link) -> Iterator[Frame]:
    """One device's frames as they arrive: padded, and numbered and doubled if the link is redundant."""
    for count, (sent_ns, data) in enumerate(frames):
        arrival_ns = sent_ns + link.latency_ns
        tag_end = 16 if int.from_bytes(data[12:14]) == _VLAN else 12
        data = data.ljust(_SHORTEST_FRAME + tag_end - 12, b"\0")
        if link.redundancy is None:
            yield Frame(arrival_ns, data)
            continue
        size, number = len(data) - tag_end + 4, count & 0xFFFF
        for path in (0, 1):
            if link.redundancy == "prp":
                copy = data + struct.pack(">3H", number, (0xA + path) << 12 | size, _PRP_SUFFIX)
            else:
                copy = data[:tag_end] + struct.pack(">3H", _HSR, path << 12 | size, number) + data[tag_end:]
            yield Frame(arrival_ns + path * _SECOND_PATH_NS, copy)
