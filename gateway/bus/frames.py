"""What every source of frames hands to the decoders."""

from typing import NamedTuple

from analytics.arrays import Bytes, Int32s, Int64s

ETHERTYPE_SV = 0x88BA
ETHERTYPE_GOOSE = 0x88B8
UNKNOWN = -1


class FrameBlock(NamedTuple):
    """SV and GOOSE frames in order of arrival, with their link-layer headers already read.

    The columns are contiguous and of one length. `data` is borrowed from the source: it is always a
    writable, contiguous array, and is good only until the source is asked for its next block.
    """

    data: Bytes
    start: Int64s  # where the APPID, the first byte after the Ethertype, lies in `data`
    length: Int32s  # bytes received from `start` on, padding and any PRP trailer included
    ethertype: Int32s
    destination: Int64s  # the MAC address as a number, or UNKNOWN in a cooked capture
    vlan: Int32s  # the VLAN id, or UNKNOWN for an untagged frame
    arrival_ns: Int64s  # by the receiving host's clock


def mac_text(address: int) -> str:
    return address.to_bytes(6).hex(":")
