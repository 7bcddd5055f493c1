"""The reference relay's phasors: a Butterworth low-pass and a least-squares fit, folded into one filter."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, pi, sqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analytics.arrays import Complexes, Floats
from analytics.waveform import NS_PER_S, Waveform

PASSES_A_CYCLE = 16
LEAST_SAMPLES_PER_CYCLE = 12
LOW_PASS_SETTLING_S = 0.004
_CUTOFF_HZ = 300
_RINGING_S = 0.012  # by when the low-pass's impulse response has fallen to 2e-4


@dataclass(frozen=True, eq=False)
class Passes:
    """RMS phasors about a thousand times a second. They stand still at the frequency that they were tuned to."""

    times_s: Floats  # of each window's newest sample, from the onset
    phasors: Complexes  # [pass, channel]; NaN where the window misses a sample
    cycle_s: float


def low_pass_gain(frequency_hz: Floats, rate_hz: float) -> Complexes:
    """The fourth-order Butterworth, by the bilinear transform without pre-warping."""
    p = 1j * rate_hz * np.tan(pi * frequency_hz / rate_hz) / (pi * _CUTOFF_HZ)
    return np.asarray(1 / ((p * p + 0.76537 * p + 1) * (p * p + 1.84776 * p + 1)))


@lru_cache(maxsize=64)
def taps(rate_hz: float, frequency_hz: float, terms: int) -> Complexes:
    """Weights, oldest sample first, that give the phasor at the newest. `terms` is 7 as published, or 6 without t²."""
    cycles = np.arange(1 - round(rate_hz / frequency_hz), 1) * frequency_hz / rate_hz
    angle = 2 * pi * cycles
    columns = [np.cos(angle), np.sin(angle), np.cos(3 * angle), np.sin(3 * angle), cycles**0, cycles, cycles**2]
    rows = np.linalg.pinv(np.column_stack(columns[:terms]))
    count = ceil(_RINGING_S * rate_hz)
    ringing = np.fft.irfft(low_pass_gain(np.linspace(0, rate_hz / 2, 4 * count + 1), rate_hz))[:count]
    gain = ringing @ np.exp(-2j * pi * frequency_hz / rate_hz * np.arange(count))
    return np.asarray(np.convolve(rows[0] - 1j * rows[1], ringing[::-1]) / (gain * sqrt(2)))


def measure(waveform: Waveform, frequency_hz: float, onset_ns: int, terms: int = 6) -> Passes:
    """The waveform must be at least two cycles long."""
    weights = taps(waveform.rate_hz, round(frequency_hz, 2), terms)
    stride = max(round(waveform.rate_hz / frequency_hz / PASSES_A_CYCLE), 1)
    windows = sliding_window_view(waveform.samples, len(weights), axis=1)[:, ::stride]
    pairs = weights.view(np.float64).reshape(-1, 2)
    phasors = np.hstack([(np.ascontiguousarray(channel) @ pairs).view(np.complex128) for channel in windows])
    newest = len(weights) - 1 + stride * np.arange(len(phasors))
    times_s = (waveform.start_ns - onset_ns) / NS_PER_S + newest / waveform.rate_hz
    return Passes(times_s, phasors * np.exp(-2j * pi * frequency_hz * times_s)[:, None], 1 / frequency_hz)
