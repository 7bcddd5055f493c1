"""Finds the abrupt changes in a stored waveform, by comparing each cycle with the one before."""

import math

import numpy as np

from analytics.arrays import Floats
from analytics.conditioning import spans
from analytics.detection.trigger import NOISE_FACTOR, confirming_samples
from analytics.kernels import kernel
from analytics.phasors.windows import DC_TIME_CONSTANT_S

_SHARE_OF_LAST_CHANGE = 0.2  # ringing and offset stay below this share of the change that caused them
_SHARE_OF_SIGNAL = 0.05
_FADE_CYCLES = 3.0
_LEAST_MATCH_CYCLES = 0.3


def cycle_difference(samples: Floats, period: float) -> Floats:
    """Each sample less the one a cycle earlier; NaN in the first cycle."""
    whole = int(period)
    fraction = period - whole
    difference = np.full_like(samples, np.nan)
    if samples.shape[1] > whole + 1:
        # Interpolation that is exact for the fundamental, which matters at 16 samples a cycle.
        step = 2 * np.pi / period
        later, earlier = np.sin((1 - fraction) * step) / np.sin(step), np.sin(fraction * step) / np.sin(step)
        before = later * samples[:, 1:-whole] + earlier * samples[:, : -whole - 1]
        difference[:, whole + 1 :] = samples[:, whole + 1 :] - before
    return difference


@kernel
def _first_change(difference: Floats, floor: float, period: float, needed: int) -> tuple[int, float]:
    """Where one channel first departs from its past, or -1, and its noise until then."""
    guard, least = int(period / 2), max(int(period / 4), 4)
    energy, count, counted, streak = 0.0, 0, 0, 0
    for n in range(len(difference)):
        while counted < n and (count < least or counted < n - guard):
            if not math.isnan(difference[counted]):
                energy += difference[counted] ** 2
                count += 1
            counted += 1
        if count < least or math.isnan(difference[n]):
            continue
        noise = math.sqrt(energy / count)
        doubt = 1 + 8 / count  # a few samples can understate the noise
        streak = streak + 1 if abs(difference[n]) > max(floor, NOISE_FACTOR * doubt * noise) else 0
        if streak == needed:
            onset = n + 1 - needed
            # A fault near a voltage zero, or through a high resistance, began before it was plain.
            while onset > n - guard and abs(difference[onset - 1]) > max(3 * noise, floor / 8):
                onset -= 1
            return onset, noise
    return -1, math.sqrt(energy / max(count, 1))


def first_change(samples: Floats, period: float, floors_rms: Floats) -> tuple[int | None, Floats]:
    """The first sample of the first change on any channel, and each channel's cycle-to-cycle noise before it."""
    difference = cycle_difference(samples, period)
    needed = confirming_samples(period)
    found = [_first_change(difference[c], floors_rms[c] * math.sqrt(2), period, needed)[0] for c in range(6)]
    onset = min((n for n in found if n >= 0), default=None)
    noise = [_first_change(difference[c, :onset], math.inf, period, needed)[1] for c in range(6)]
    return onset, np.array(noise)


def _without_offset_or_ringing(samples: Floats, period: float, rate_hz: float) -> Floats:
    """A mimic filter and a moving mean, each an eighth of a cycle long, with unit gain at the fundamental."""
    eighth = max(round(period / 8), 1)
    taps = np.repeat([1, -math.exp(-eighth / rate_hz / DC_TIME_CONSTANT_S)], eighth)
    taps /= abs(taps @ np.exp(2j * np.pi * np.arange(len(taps)) / period))
    return np.array([np.convolve(channel, taps)[: len(channel)] for channel in samples])


@kernel
def _mark_changes(difference: Floats, signal: Floats, floor: float, period: float, changing: np.ndarray) -> None:
    """Mark where some channels differ from the cycle before by more than the last change's aftermath explains."""
    fade = math.exp(-1 / (_FADE_CYCLES * period))
    last_change, size = 0.0, 0.0
    for n in range(difference.shape[1]):
        change = 0.0
        last_change, size = last_change * fade, size * fade
        for channel in range(len(difference)):
            if abs(difference[channel, n]) > change:  # false for NaN
                change = abs(difference[channel, n])
            if abs(signal[channel, n]) > size:
                size = abs(signal[channel, n])
        last_change = max(last_change, change)
        if change > max(floor, _SHARE_OF_LAST_CHANGE * last_change, _SHARE_OF_SIGNAL * size):
            changing[n] = True


def _interruptions(current: Floats, first: int, stop: int, period: float, floor: float) -> list[int]:
    """The sample between `first` and `stop` at which a phase current stops, if it does."""
    cycle = round(period)
    first, stop = max(first - cycle, 0), min(stop + cycle, len(current))
    if stop - first <= 2 * cycle:
        return []
    swing = np.ptp(np.lib.stride_tricks.sliding_window_view(current[first:stop], cycle), axis=1)
    before, after = swing[:-cycle], swing[cycle:]
    stopped = (before > 3 * floor) & (after < np.maximum(floor, 0.06 * before))
    return [first + cycle + int(start) for start, _ in spans(stopped)]


def later_changes(
    samples: Floats, onset: int, period: float, rate_hz: float, floors_peak: Floats
) -> list[tuple[int, bool]]:
    """Where a new state begins after `onset`, and whether abruptly or by settling, in order."""
    smooth = _without_offset_or_ringing(samples, period, rate_hz)
    difference = cycle_difference(smooth, period)
    changing = np.zeros(samples.shape[1], np.bool_)
    for group in (slice(0, 3), slice(3, 6)):
        _mark_changes(difference[group], smooth[group], floors_peak[group].max(), period, changing)
    for phase in range(3):  # the load that a healthy phase loses is small beside the fault current
        alone = slice(phase, phase + 1)
        _mark_changes(difference[alone], smooth[alone], 2 * floors_peak[phase], period, changing)
    changing[: onset + round(period)] = True

    boundaries: dict[int, bool] = {}
    unsettled_from = onset
    matches = [(a, b) for a, b in spans(~changing).tolist() if b - a >= _LEAST_MATCH_CYCLES * period]
    for start, stop in [*matches, (len(changing), len(changing))]:
        for phase in range(3):
            for stopped in _interruptions(samples[phase], unsettled_from, start, period, floors_peak[phase]):
                if stopped > onset + period / 4:
                    boundaries[stopped] = True
        if start < stop and start - unsettled_from > 1.5 * period:
            boundaries.setdefault(start - round(period), False)
        if stop < len(changing):
            boundaries[stop - round(period / 8)] = True  # the filter shows a change about this much late
        unsettled_from = stop
    return sorted(boundaries.items())
