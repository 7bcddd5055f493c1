"""Prepares a waveform for power-frequency analysis: a handy rate, and short gaps bridged."""

from dataclasses import replace

import numpy as np

from analytics.arrays import Bools, Int64s
from analytics.waveform import Waveform

MOST_SAMPLES_PER_CYCLE = 160
LONGEST_BRIDGE_CYCLES = 0.13
_MOST_BRIDGES = 2000


def spans(mask: Bools) -> Int64s:
    """The start and stop of each stretch in which `mask` is true, a row each."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def thinned(waveform: Waveform, nominal_hz: float) -> Waveform:
    """The waveform at 80 to 160 samples a cycle, if it has more.

    Each new sample is the mean of those it replaces, which changes the fundamental by under 0.03 %.
    """
    if waveform.rate_hz <= MOST_SAMPLES_PER_CYCLE * nominal_hz:
        return waveform
    factor = int(2 * waveform.rate_hz / nominal_hz / MOST_SAMPLES_PER_CYCLE)
    count = len(waveform) // factor
    means = waveform.samples[:, : count * factor].reshape(6, count, factor).mean(axis=2)
    gain = np.sinc(nominal_hz * factor / waveform.rate_hz) / np.sinc(nominal_hz / waveform.rate_hz)
    start_ns = waveform.time_ns((factor - 1) / 2)
    return replace(waveform, start_ns=start_ns, rate_hz=waveform.rate_hz / factor, samples=means / gain)


def bridged(waveform: Waveform, frequency_hz: float, longest_cycles: float = LONGEST_BRIDGE_CYCLES) -> Waveform:
    """The waveform with each short gap filled by a sinusoid and an offset fitted to the samples round it."""
    missing = np.isnan(waveform.samples)
    damaged = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))
    if not len(damaged):
        return waveform
    period = waveform.rate_hz / frequency_hz
    samples = waveform.samples.copy()
    for channel in damaged:
        for start, stop in spans(missing[channel])[:_MOST_BRIDGES]:
            reach = 2 * (stop - start)
            if stop - start > max(longest_cycles * period, 1) or start < reach or stop + reach > len(waveform):
                continue
            near = np.arange(start - reach, stop + reach)
            known = ~missing[channel, near]
            if known.sum() < max(3, reach):
                continue
            angle = 2 * np.pi * (near - start) / period
            basis = np.column_stack([np.cos(angle), np.sin(angle), np.ones(len(near))])
            fit = np.linalg.lstsq(basis[known], waveform.samples[channel, near[known]], rcond=None)[0]
            samples[channel, start:stop] = basis[reach:-reach] @ fit
    return replace(waveform, samples=samples)
