"""Builds Sampled Values frames, from the APPID on, and plays them to a receiver."""

import struct
from typing import NamedTuple

import numpy as np

from gateway.bus.frames import ETHERTYPE_SV, UNKNOWN, FrameBlock
from gateway.bus.sv.samples import SampleRows

SECOND = 1_780_000_000
MAC = 0x010CCD040001


class Frame(NamedTuple):
    payload: bytes
    arrival_ns: int
    destination: int = MAC
    vlan: int = UNKNOWN
    ethertype: int = ETHERTYPE_SV


def tlv(tag, content, long=False):
    if len(content) < 128 and not long:
        return bytes([tag, len(content)]) + content
    size = 2 if long or len(content) > 255 else 1
    return bytes([tag, 0x80 + size]) + len(content).to_bytes(size) + content


def asdu(counter, values, *, sv_id="MU1", quality=None, conf_rev=1, synch=2, rate=None, extras=False, long=False):
    """`rate` is smpRate and smpMod, the second of which may be None."""
    data = b"".join(struct.pack(">iI", v, q) for v, q in zip(values, quality or [0] * len(values), strict=True))
    fields = [
        (0x80, sv_id.encode()),
        (0x81, b"LD/LLN0$PhsMeas1" if extras else None),
        (0x82, counter.to_bytes(2)),
        (0x83, conf_rev.to_bytes(4)),
        (0x84, counter.to_bytes(8) if extras else None),
        (0x85, bytes([synch])),
        (0x86, rate[0].to_bytes(2) if rate else None),
        (0x87, data),
        (0x88, rate[1].to_bytes(2) if rate and rate[1] is not None else None),
        (0x89, bytes(range(8)) if extras else None),
    ]
    return tlv(0x30, b"".join(tlv(tag, content, long) for tag, content in fields if content is not None), long)


def payload(asdus, *, app_id=0x4000, simulated=False, overstate=0, trailer=b""):
    pdu = tlv(0x60, tlv(0x80, bytes([len(asdus)])) + tlv(0xA2, b"".join(asdus)))
    return struct.pack(">HHHH", app_id, 8 + len(pdu) + overstate, simulated << 15, 0) + pdu + trailer


def values_of(index, channels=8):
    """Values that say which sample and channel they are."""
    return [(index * 32 + channel) % 2**31 * (-1) ** channel for channel in range(channels)]


def stream(rate_hz, first, count, *, asdus=1, offset_ns=300_000, channels=8, header=None, **fields):
    """Frames of `count` samples, from sample `first` of the second SECOND."""
    frames = []
    for start in range(first, first + count, asdus):
        indices = range(start, start + asdus)
        parts = [asdu(index % rate_hz % 65536, values_of(index, channels), **fields) for index in indices]
        arrival_ns = SECOND * 10**9 + indices[-1] * 10**9 // rate_hz + offset_ns
        frames.append(Frame(payload(parts, **(header or {})), arrival_ns))
    return frames


def block_of(frames):
    lengths = np.array([len(frame.payload) for frame in frames], np.int32)
    return FrameBlock(
        data=np.frombuffer(b"".join(frame.payload for frame in frames), np.uint8).copy(),
        start=np.cumsum(lengths, dtype=np.int64) - lengths,
        length=lengths,
        ethertype=np.array([frame.ethertype for frame in frames], np.int32),
        destination=np.array([frame.destination for frame in frames], np.int64),
        vlan=np.array([frame.vlan for frame in frames], np.int32),
        arrival_ns=np.array([frame.arrival_ns for frame in frames], np.int64),
    )


def play(receiver, frames, cuts=(), flush=True):
    """All the rows and the rate of each, with `frame` counted from the first frame."""
    parts, rates = [], []

    def keep(batches, first_frame):
        for rows in batches:
            parts.append([column.copy() for column in rows._replace(frame=rows.frame + first_frame)])
            rates.append(receiver.rate_hz[rows.stream])

    edges = [0, *sorted(cuts), len(frames)]
    for index in range(len(edges) - 1):
        keep(receiver.receive(block_of(frames[edges[index] : edges[index + 1]])), edges[index])
    if flush:
        keep(receiver.flush(), len(frames))
    if not parts:
        return SampleRows(*[np.zeros(0, np.int64)] * 8), np.zeros(0, np.int64)
    return SampleRows(*map(np.concatenate, zip(*parts, strict=True))), np.concatenate(rates)
