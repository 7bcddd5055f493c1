"""Has every kernel compiled or loaded before live capture starts: doing so during a fault would lose frames."""

import struct

import numpy as np

from analytics.waveform import NS_PER_S
from gateway.bus.frames import ETHERTYPE_SV, UNKNOWN, FrameBlock
from gateway.config.grid import Grid
from gateway.edge.analysis.reporting import report_on
from gateway.edge.pipeline.recording import Recording
from gateway.edge.pipeline.station import Pipeline

_RATE_HZ = 4000
_GRID = {
    "frequency_hz": 50,
    "voltage_kv": 220,
    "lines": [
        {
            "name": "L",
            "from": "A",
            "to": "B",
            "length_km": 100,
            "z1_ohm_per_km": {"r": 0.03, "x": 0.4},
            "z0_ohm_per_km": {"r": 0.3, "x": 1.2},
        }
    ],
    "stations": [{"name": "A", "bays": [{"name": "A", "line": "L", "sampled_values": [{"sv_id": "MU"}]}]}],
}


def _tagged(tag: int, content: bytes) -> bytes:
    return bytes([tag, len(content)]) + content


def _frames() -> FrameBlock:
    """A quarter of a second with a three-phase fault in it, and one frame lost. They never leave this process."""
    counts = np.delete(np.arange(_RATE_HZ // 4), 700)
    turning = np.exp(2j * np.pi * (50 * counts[:, None] / _RATE_HZ - np.arange(3) / 3))
    faulted = counts[:, None] > _RATE_HZ // 8
    values = np.zeros((len(counts), 8, 2), ">i4")
    values[:, :3, 0] = (turning * np.where(faulted, 3e5 - 4e6j, 3e5)).real
    values[:, 4:7, 0] = (turning * np.where(faulted, 9e6, 18e6)).real
    frames = []
    for count, sample in zip(counts.tolist(), values, strict=True):
        fields = ((0x80, b"MU"), (0x82, count.to_bytes(2)), (0x83, bytes(4)), (0x85, b"\2"), (0x87, sample.tobytes()))
        asdu = _tagged(0x30, b"".join(_tagged(*each) for each in fields))
        pdu = _tagged(0x60, _tagged(0x80, b"\1") + _tagged(0xA2, asdu))
        frames.append(struct.pack(">HHI", 0x4000, len(pdu) + 8, 0) + pdu)
    size, same = len(frames[0]), np.ones(len(frames), np.int32)
    return FrameBlock(
        np.frombuffer(bytearray(b"".join(frames)), np.uint8),
        np.arange(len(frames)) * size,
        same * size,
        same * ETHERTYPE_SV,
        same.astype(np.int64) * UNKNOWN,
        same * UNKNOWN,
        10**18 + counts * (NS_PER_S // _RATE_HZ),
    )


def warm_up() -> None:
    grid = Grid.model_validate(_GRID)
    recordings: list[Recording] = []
    pipeline = Pipeline(grid, grid.stations[0].bays, recordings.append, early_reports=False)
    pipeline.receive(_frames())
    pipeline.finish()
    report_on(recordings[0], grid)
