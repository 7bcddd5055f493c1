"""Live phasors to and from protobuf."""

import math

import numpy as np

from analytics.phasors.tracker import HISTORY, READING, rotation_of
from analytics.rings import Records
from bayward.v1.common_pb2 import CLOCK_STATE_GLOBAL, CLOCK_STATE_LOCAL, CLOCK_STATE_NONE, ROTATION_ABC, ROTATION_ACB
from bayward.v1.phasors_pb2 import Phasor, PhasorFrame, PhasorReadings, ThreePhase
from gateway.wire.messages import ROTATIONS

_CLOCKS = (CLOCK_STATE_NONE, CLOCK_STATE_LOCAL, CLOCK_STATE_GLOBAL)  # by a reading's code
_COMPONENTS = ("a", "b", "c", "zero", "positive", "negative")
_LATEST_NS = 9 * 10**18  # leaves room for sums in 64 bits


def encode_readings(bay: str, readings: Records) -> PhasorReadings:
    return PhasorReadings(
        bay=bay,
        times_ns=readings["time_ns"].tolist(),
        values=np.ascontiguousarray(readings["phasors"]).view(np.float64).ravel().tolist(),
        frequencies_hz=readings["frequency_hz"].tolist(),
        valid=readings["valid"].tolist(),
        transient=readings["transient"].tolist(),
        clocks=[_CLOCKS[code] for code in readings["clock"].tolist()],
        rotation=ROTATION_ACB if readings["acb"][-1:].any() else ROTATION_ABC,
    )


def decode_readings(message: PhasorReadings) -> Records | None:
    """None if the message breaks its contract."""
    count = len(message.times_ns)
    lengths = {len(each) for each in (message.frequencies_hz, message.valid, message.transient, message.clocks)}
    if not 0 < count <= HISTORY or lengths != {count} or len(message.values) != 12 * count:
        return None
    times = np.array(message.times_ns, np.int64)
    values, frequencies = np.array(message.values, np.float64), np.array(message.frequencies_hz)
    if times.min() < 0 or times.max() > _LATEST_NS or (np.diff(times) <= 0).any():
        return None
    if np.isinf(values).any() or np.isinf(frequencies).any():
        return None
    readings = np.zeros(count, READING)
    readings["time_ns"], readings["frequency_hz"] = times, frequencies
    readings["phasors"] = values.view(np.complex128).reshape(count, 6)
    readings["valid"], readings["transient"] = list(message.valid), list(message.transient)
    readings["clock"] = [_CLOCKS.index(clock) if clock in _CLOCKS else 0 for clock in message.clocks]
    readings["acb"] = message.rotation == ROTATION_ACB
    return readings


def encode_frames(frames: Records) -> list[PhasorFrame]:
    phasors = np.concatenate([frames["phases"], frames["sequences"]], axis=-1)
    polar = np.stack([np.abs(phasors), np.angle(phasors, deg=True)], axis=-1).tolist()
    return [
        PhasorFrame(
            time_ns=int(frame["time_ns"]),
            currents=_three_phase(currents),
            voltages=_three_phase(voltages),
            frequency_hz=_known(frame["frequency_hz"]),
            rocof_hz_per_s=_known(frame["rocof_hz_per_s"]),
            valid=bool(frame["valid"]),
            transient=bool(frame["transient"]),
            clock=_CLOCKS[frame["clock"]],
            rotation=ROTATIONS[rotation_of(frame)],
        )
        for frame, (currents, voltages) in zip(frames, polar, strict=True)
    ]


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _three_phase(polar: list[list[float]]) -> ThreePhase | None:
    if not all(math.isfinite(magnitude) for magnitude, _ in polar):
        return None
    phasors = (Phasor(magnitude=magnitude, angle_deg=angle) for magnitude, angle in polar)
    return ThreePhase(**dict(zip(_COMPONENTS, phasors, strict=True)))
