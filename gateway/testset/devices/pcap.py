"""Writes frames as a pcap file with nanosecond stamps."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

from analytics.waveform import NS_PER_S

FILE_HEADER = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1)
_RECORD_HEADER = struct.Struct("<4I")


def write_pcap(path: Path, frames: Iterable[tuple[int, bytes]]) -> None:
    """Write Ethernet frames, each after its arrival time in nanoseconds, in the order given."""
    with path.open("wb") as file:
        file.write(FILE_HEADER)
        file.writelines(records(frames))


def records(frames: Iterable[tuple[int, bytes]]) -> Iterator[bytes]:
    for arrival_ns, data in frames:
        yield _RECORD_HEADER.pack(*divmod(arrival_ns, NS_PER_S), len(data), len(data)) + data
