"""The symmetrical-component distance relay of Dias Filho 2015, and the DFT relay that it is compared with.

Distances are complex, in per unit of the line, and NaN where they cannot be measured. Sequence phasors are
zero, positive and negative on the last axis. None of this allows for fault resistance or line charging.
"""

import math
from typing import Literal

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.fault_types import FaultType
from analytics.impedance.loops import loop_weights
from analytics.network import Line
from analytics.phasors.cascade import sequence_phasors, smoothed_frequency, stages_for
from analytics.phasors.sequences import TO_PHASES, to_sequences
from analytics.waveform import Waveform

LEAST_CURRENT_A = 1.0
_ALIKE = 0.25  # the thesis gives no tolerance for |I1| ≈ |I2|
_NEGLIGIBLE = 1e-6
_CYCLES_BEFORE, _MOST_CYCLES = 3, 10


def _ratio(top: Complexes, bottom: Complexes, least: float | Floats) -> Complexes:
    usable = np.abs(bottom) > least
    return np.asarray(np.where(usable, top / np.where(usable, bottom, 1), np.nan))


def sequence_distance(
    voltages: Complexes,
    currents: Complexes,
    z1_ohm: complex,
    z0_ohm: complex,
    prefault_a: complex | Complexes = 0j,
    mutual_v: complex | Complexes = 0j,
) -> Complexes:
    """Equation 3.41, which needs no fault type. With the defaults it is 3.48, which ignores load and overreaches.

    `prefault_a` is the positive-sequence load, turning with the other phasors; `mutual_v` is Z0m·I0 of a parallel line.
    """
    zero = z0_ohm * currents[..., 0] + mutual_v
    positive, negative = z1_ohm * (currents[..., 1] - prefault_a), z1_ohm * currents[..., 2]
    least, size = LEAST_CURRENT_A * abs(z1_ohm), np.abs(positive)
    alike = np.abs(np.abs(negative) - size) <= _ALIKE * size
    grounded = np.abs(zero) > _NEGLIGIBLE * size
    zero_weight = np.where(grounded, np.abs(_ratio(zero, positive, least)), 0)
    total = (
        _ratio(voltages[..., 1], positive, least)
        + np.where(alike, _ratio(voltages[..., 2], negative, 0), 0)
        + np.where(grounded, zero_weight * _ratio(voltages[..., 0], zero, 0), 0)
    )
    return _ratio(total, 1 + zero_weight + alike + _ratio(np.asarray(z1_ohm * prefault_a), positive, least), 0)


def loop_distance(
    voltages: Complexes, currents: Complexes, z1_ohm: complex, z0_ohm: complex, fault_type: FaultType
) -> Complexes:
    """The fault's own loop in sequence form. It is exact for a bolted fault under any load."""
    weights = loop_weights(fault_type) @ TO_PHASES
    drop = currents @ (weights * [z0_ohm, z1_ohm, z1_ohm])
    return _ratio(voltages @ weights, drop, LEAST_CURRENT_A * abs(z1_ohm))


def sliding_dft(samples: Floats, period: float, decay_samples: float | None = None) -> Complexes:
    """Rotating peak phasors of [channel, sample] over one cycle, as [sample, channel].

    With `decay_samples`, a mimic filter first cancels an offset of that time constant.
    """
    gain = 1 + 0j
    if decay_samples is not None:
        left = math.exp(-1 / decay_samples)
        samples = samples - left * np.pad(samples[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
        gain -= left * np.exp(-2j * np.pi / period)
    numbers = np.arange(samples.shape[1])
    turning = np.exp(2j * np.pi * numbers / period)
    phasors = []
    for channel in samples:
        total, lost = np.cumsum(np.nan_to_num(channel) / turning), np.cumsum(np.isnan(channel))
        whole = lost == np.interp(numbers - period, numbers, lost, left=np.nan)
        phasors.append(np.where(whole, total - np.interp(numbers - period, numbers, total), np.nan))
    return np.asarray((np.array(phasors) * turning * 2 / period / gain).T)


def published_trajectory(waveform: Waveform, line: Line, nominal_hz: float) -> Complexes:
    """The distance at every sample, from adaptive cascades with rounded delays and equation 3.48."""
    currents, voltages = waveform.samples[:3], waveform.samples[3:]
    periods = waveform.rate_hz / smoothed_frequency(voltages, waveform.rate_hz, nominal_hz)
    stages = stages_for(waveform.rate_hz / nominal_hz)
    return sequence_distance(
        sequence_phasors(voltages, periods, stages),
        sequence_phasors(currents, periods, stages),
        line.z1_ohm,
        line.z0_ohm,
    )


def dft_trajectory(
    waveform: Waveform, line: Line, nominal_hz: float, fault_type: FaultType, *, mimic: bool = True
) -> Complexes:
    """The distance at every sample, from a DFT fixed at nominal and the fault's loop."""
    period, z1_ohm = waveform.rate_hz / nominal_hz, line.z1_ohm
    decay_samples = z1_ohm.imag / z1_ohm.real * period / (2 * math.pi) if z1_ohm.real else math.inf
    currents = sliding_dft(waveform.samples[:3], period, decay_samples if mimic else None)
    voltages = sliding_dft(waveform.samples[3:], period)
    return loop_distance(to_sequences(voltages), to_sequences(currents), z1_ohm, line.z0_ohm, fault_type)


def relay_distance(
    waveform: Waveform,
    line: Line,
    nominal_hz: float,
    start_ns: int,
    end_ns: int,
    fault_type: FaultType,
    variant: Literal["published", "dft"],
) -> complex | None:
    """The median distance over the windows inside a fault's first ten cycles. `line` is seen from the bay.

    None if no window is whole, or the bay lacks voltages or current. The reactance is that of `result * line.z1_ohm`.
    """
    period, start = waveform.rate_hz / nominal_hz, max(math.ceil(waveform.position(start_ns)), 0)
    stop = min(math.ceil(waveform.position(end_ns)), start + round(_MOST_CYCLES * period), len(waveform))
    first, filled = max(start - round(_CYCLES_BEFORE * period), 0), start + math.ceil(period) + 1
    if filled >= stop:
        return None
    part = Waveform(waveform.time_ns(first), waveform.rate_hz, waveform.samples[:, first:stop])
    if variant == "published":
        distances = published_trajectory(part, line, nominal_hz)[filled - first :]
    else:
        distances = dft_trajectory(part, line, nominal_hz, fault_type)[filled - first :]
    distances = distances[np.isfinite(distances)]
    return complex(np.median(distances.real), np.median(distances.imag)) if len(distances) else None
