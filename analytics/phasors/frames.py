"""The tracker's readings as frames at instants that are aligned to the second."""

import numpy as np

from analytics.network import Rotation
from analytics.phasors.rotation import in_peak_order
from analytics.phasors.sequences import to_sequences
from analytics.rings import Records
from analytics.waveform import NS_PER_S

# A frame between readings k and k + 1 also needs the frequencies of the next two, for a centred ROCOF.
LOOK_AHEAD = 3
_LONGEST_STEP_CYCLES = 0.75  # readings are half a cycle apart unless some are missing

FRAME = np.dtype(
    [
        ("time_ns", np.int64),
        ("phases", np.complex128, (2, 3)),  # currents, then voltages; NaN where samples are missing
        ("sequences", np.complex128, (2, 3)),
        ("frequency_hz", np.float64),
        ("rocof_hz_per_s", np.float64),
        ("acb", np.bool_),  # the phases turn A-C-B, and that is the positive sequence
        ("valid", np.bool_),
        ("transient", np.bool_),
        ("clock", np.int8),
    ]
)


def frames_from(readings: Records, nominal_hz: float, rate_hz: int) -> Records:
    """Every frame that the readings determine. Each of its values is centred on its time."""
    if len(readings) <= LOOK_AHEAD:
        return np.zeros(0, FRAME)
    times = readings["time_ns"]
    whole = np.diff(times) < _LONGEST_STEP_CYCLES * NS_PER_S / nominal_hz
    k = np.flatnonzero(whole[:-2] & whole[1:-1] & whole[2:])

    # Retuning can stretch a step, so two instants may fall in one.
    seconds, within = np.divmod(times[k], NS_PER_S)
    counts = (within * rate_hz // NS_PER_S)[:, None] + np.arange(3)
    instants = seconds[:, None] * NS_PER_S + (counts * NS_PER_S + rate_hz // 2) // rate_hz
    rows, columns = np.nonzero((instants >= times[k, None]) & (instants < times[k + 1, None]))
    k, instants = k[rows], instants[rows, columns]

    near = readings[k[:, None] + np.arange(LOOK_AHEAD + 1)]
    offsets_s = (near["time_ns"] - instants[:, None]) / NS_PER_S
    share = offsets_s[:, 0] / (offsets_s[:, 0] - offsets_s[:, 1])
    weights = np.stack([1 - share, share], axis=1)
    # A reading's frequency spans the cycle before it, so it belongs to the reading before.
    frequencies = near["frequency_hz"]
    slopes = (frequencies[:, 2:] - frequencies[:, :2]) / (offsets_s[:, 2:] - offsets_s[:, :2])

    frames = np.zeros(len(k), FRAME)
    frames["time_ns"] = instants
    frames["frequency_hz"] = (weights * frequencies[:, 1:3]).sum(axis=1)
    frames["rocof_hz_per_s"] = (weights * slopes).sum(axis=1)
    slip_hz = np.nan_to_num(frames["frequency_hz"] - nominal_hz)
    turns = weights * np.exp(-2j * np.pi * slip_hz[:, None] * offsets_s[:, :2])
    frames["phases"] = (turns[:, :, None] * near["phasors"][:, :2]).sum(axis=1).reshape(-1, 2, 3)
    frames["acb"] = near["acb"][:, 1]
    ordered = np.where(frames["acb"][:, None, None], in_peak_order(frames["phases"], Rotation.ACB), frames["phases"])
    frames["sequences"] = to_sequences(ordered)
    frames["valid"] = near["valid"][:, :2].all(axis=1)
    frames["transient"] = near["transient"].any(axis=1)
    frames["clock"] = near["clock"][:, :2].min(axis=1)
    return frames
