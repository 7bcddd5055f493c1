"""The phasor estimator of Dias Filho 2015 as published, with an output for every sample.

Phasors here are peak values that rotate. Equation numbers are the thesis's.
"""

import math

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.phasors.sequences import GAMMA

SMOOTHING_HZ = 2.0
_ORDERS = {"A": 2, "B": 4, "C": 8, "D": 16, "E": 32}
_TUNING_RANGE = 0.2  # as a share of nominal: the 40 to 60 Hz of Fig. 2.7


def space_vector(phases: Floats) -> Complexes:
    """The Clarke vector of [phase, sample] (2.4-2.11)."""
    return np.asarray(2 / 3 * (phases[0] + GAMMA * phases[1] + GAMMA**2 * phases[2]))


def cascade(signal: Complexes, period: float | Floats, order: int = 1, stages: str = "ABCDE") -> Complexes:
    """Pass the signed harmonic `order` through stages with zeroed buffers. `period` may differ for each sample."""
    numbers = np.arange(len(signal))
    for stage in stages:
        earlier = numbers - np.floor(np.asarray(period) / _ORDERS[stage] + 0.5).astype(np.int64)
        delayed = np.where(earlier >= 0, signal[np.maximum(earlier, 0)], 0)
        signal = (signal + np.exp(2j * np.pi * order / _ORDERS[stage]) * delayed) / 2
    return signal


def stages_for(period: float) -> str:
    """All five stages, or the three that the thesis proposes for 16 samples a cycle."""
    return "ABCDE" if period >= 32 else "ABC"


def sequence_phasors(phases: Floats, period: float | Floats, stages: str = "ABCDE") -> Complexes:
    """Zero, positive and negative sequence, as [sample, sequence] (3.6, 3.7, 3.14)."""
    vector = space_vector(phases)
    zero = cascade(2 * phases.mean(axis=0) + 0j, period, 1, stages)
    return np.stack([zero, cascade(vector, period, 1, stages), cascade(vector, period, -1, stages).conj()], axis=-1)


def butterworth(rate_hz: float) -> tuple[float, float, float]:
    """b, a1 and a2 of the frequency's low-pass: y = b·(x + 2·x1 + x2) − a1·y1 − a2·y2."""
    k = math.tan(math.pi * SMOOTHING_HZ / rate_hz)
    scale = 1 / (1 + math.sqrt(2) * k + k * k)
    return k * k * scale, 2 * (k * k - 1) * scale, (1 - math.sqrt(2) * k + k * k) * scale


def smoothed_frequency(phases: Floats, rate_hz: float, nominal_hz: float) -> Floats:
    """The angle derivative of a cascade fixed at nominal, smoothed (§3.1.2). It holds where there is no signal."""
    period = rate_hz / nominal_hz
    fixed = cascade(space_vector(phases), period, 1, stages_for(period))
    advance = fixed * np.roll(fixed, 1).conj()
    known = (np.abs(advance) > 0) & (np.arange(len(fixed)) > period)
    slips = np.where(known, np.angle(advance) * rate_hz / (2 * np.pi) - nominal_hz, np.nan)
    b, a1, a2 = butterworth(rate_hz)
    smoothed, output, first, second = [], 0.0, 0.0, 0.0
    for slip in slips.tolist():
        if not math.isnan(slip):
            output = b * slip + first
            first, second = 2 * b * slip - a1 * output + second, b * slip - a2 * output
        smoothed.append(output)
    return np.asarray(nominal_hz + np.clip(smoothed, -_TUNING_RANGE * nominal_hz, _TUNING_RANGE * nominal_hz))


def pll_gains(rate_hz: float, bandwidth_rad_per_s: float, damping: float) -> tuple[float, float]:
    """Kp and Ki of the phase-locked loop that chapter 2 uses and the relay drops (2.27-2.30)."""
    decay = math.exp(-damping * bandwidth_rad_per_s / rate_hz)
    c = 1 - decay * math.cos(bandwidth_rad_per_s / rate_hz * math.sqrt(1 - damping**2))
    proportional, zero = 2 * c * rate_hz, (1 - decay**2) / (2 * c)
    return proportional, proportional * (1 - zero) * rate_hz
