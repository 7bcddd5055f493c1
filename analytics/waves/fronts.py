"""Finds and times fronts in one aerial-mode signal. Positions are in samples.

A front is timed where its slope first reaches half its peak. Dispersion and echoes add to a front's tail, so this
early instant moves far less with the distance travelled than its middle or its crest.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analytics.arrays import Complexes, Floats

_DETECTION_SIGMAS = 6.0
_PRECURSOR_SHARE = 0.05  # of the largest front near by: a smaller step is not the fault's
_BURST_SHARE = 0.5  # the same, for something that rings and leaves no step
_FORERUNNER_SHARE = 0.125  # a real line's aerial modes differ in speed, and a faint one may run just ahead
_MOST_CANDIDATES = 200
_FINE = 16
_REACH = 4
_WANTED_SNR, _LEAST_SNR = 12.0, 5.0
FILTER_RISE = 0.75  # samples from half slope to full slope behind a usual anti-alias filter


@dataclass(frozen=True)
class Front:
    position: float
    sigma: float
    rise: float  # from `position` to the steepest point
    slope: float  # signed, per sample
    weak: bool


def _lanczos() -> Floats:
    x = np.arange(-_REACH * _FINE, _REACH * _FINE + 1) / _FINE
    return np.asarray(np.sinc(x) * np.sinc(x / _REACH))


_INTERPOLATOR = _lanczos()


def _around(values: Floats, width: int, beyond: Literal["edge", "symmetric"]) -> Floats:
    """A row for each value, of the `width` around it."""
    return sliding_window_view(np.pad(values, (width // 2, (width - 1) // 2), beyond), width)


def span(rate_hz: float, microseconds: float, least: int) -> int:
    """A time in samples, but at least `least`."""
    return max(least, round(rate_hz * microseconds * 1e-6))


def departure(signal: Complexes, rate_hz: float, at: int, before: int, after: int) -> Complexes:
    """The samples round `at`, less the straight line that those just before it follow."""
    stop = max(at - span(rate_hz, 3, 2), 2)
    start = max(stop - span(rate_hz, 40, 4), 0)
    base = signal[start:stop]
    x = np.arange(len(base)) - (len(base) - 1) / 2
    numbers = np.clip(np.arange(at - before, at + after), 0, len(signal) - 1)
    return np.asarray(signal[numbers] - base.mean() - (x @ base) / (x @ x) * (numbers - (start + stop - 1) / 2))


def jumps(signal: Complexes, rate_hz: float) -> Floats:
    """How far each sample lies from where the signal was heading a moment before. NaN where that is unknown."""
    gap, base = span(rate_hz, 4, 2), span(rate_hz, 30, 2)
    out = np.full(len(signal), np.nan)
    if len(signal) > gap + base:
        recent = signal[base:-gap]
        out[gap + base :] = np.abs(signal[gap + base :] - recent - gap / base * (recent - signal[: -gap - base]))
    return out


def first_front(signal: Complexes, rate_hz: float, floor: float, earliest: int) -> tuple[int, float] | None:
    """The sample at which the first front shows, and its height over the noise. Bursts and precursors are passed."""
    size = jumps(signal, rate_hz)
    quiet = size[np.isfinite(size)][: span(rate_hz, 500, 32)]
    if len(quiet) < 8:
        return None
    noise = max(1.2 * float(np.median(quiet)), floor / _DETECTION_SIGMAS)
    size = np.nan_to_num(size)
    over = earliest + np.flatnonzero(size[earliest:] > _DETECTION_SIGMAS * noise)
    width, horizon = span(rate_hz, 20, 4), span(rate_hz, 3000, 8)
    passed = -1
    for _ in range(_MOST_CANDIDATES):
        index = int(np.searchsorted(over, passed, side="right"))
        if index == len(over):
            break
        at = int(over[index])
        close = size[at : at + span(rate_hz, 40, 1)]
        if close[: span(rate_hz, 8, 3)].max() < _FORERUNNER_SHARE * close.max():
            at += int(np.argmax(close > 0.25 * close.max()))
        passed = at + width - 1
        height, largest = size[at : at + width].max(), size[at : at + horizon].max()
        if height < _PRECURSOR_SHARE * largest:
            continue
        after = departure(signal, rate_hz, at, 0, 2 * width)
        if not np.isfinite(after).all():
            return at, float(height / noise)
        late = after[width // 2 :]
        stepped = abs(late.mean()) > max(0.25 * height, 0.7 * math.sqrt(np.mean(np.abs(late) ** 2)))
        # The tail of a burst is no step, though it departs from the line through the burst.
        before = size[max(at - 2 * width, 0) : max(at - width // 2, 1)]
        stepped = stepped and before.mean() < max(3 * noise, 0.2 * height)
        echoes = size[at + 10 * width : at + horizon]
        rings = height > _BURST_SHARE * size[at:].max() and np.count_nonzero(echoes > 4 * noise) > 4 * width
        if stepped or rings:
            return at, float(height / noise)
    return None


def time_front(slopes: Floats, at: int, reach: int, noise: float) -> Front:
    """Time the first rise of `slopes` near `at`. Slope n lies between samples n and n + 1, whose noise is `noise`."""
    for width in (0.0, 0.7, 1.0, 1.5, 2.2, 3.3):
        x = np.arange(-math.ceil(3 * width), math.ceil(3 * width) + 1)
        taps = np.exp(-0.5 * (x / max(width, 0.1)) ** 2)
        taps /= taps.sum()
        smooth = _around(slopes, len(taps), "edge") @ taps
        slope_noise = noise * float(np.linalg.norm(np.diff(taps, prepend=0, append=0)))
        start = max(at - 2, 0)
        near = smooth[start : at + reach]
        if near.max() > _WANTED_SNR * slope_noise or width > reach / 2:
            break
    # The first crest that stands clear of the noise, for a later one may be an echo on top of it.
    crest = start + int(np.argmax(near >= min(max(0.3 * near.max(), _LEAST_SNR * slope_noise), near.max())))
    for n in range(crest, min(at + 2 * reach, len(smooth))):
        if smooth[n] > smooth[crest]:
            crest = n
        elif smooth[n] <= smooth[crest] - 2 * slope_noise or n > crest + 2:
            break
    stuffed = np.zeros(len(smooth) * _FINE)
    stuffed[::_FINE] = smooth
    fine = np.convolve(stuffed, _INTERPOLATOR)[_REACH * _FINE : -_REACH * _FINE]
    low = max(crest - 1, 0) * _FINE
    top = low + int(fine[low : (crest + 1) * _FINE].argmax())
    below = np.flatnonzero(fine[:top] < fine[top] / 2)
    if not len(below) or fine[top] <= 0:
        return Front(float(at), float(reach), float(reach), float(fine[top]), weak=True)
    n = int(below[-1])
    steepness = float(fine[n + 1] - fine[n])
    half = (n + float(fine[top] / 2 - fine[n]) / steepness) / _FINE
    rise = top / _FINE - half
    # Smoothing spreads the front both ways, which would make it seem early.
    own_rise = math.sqrt(max(rise**2 - (1.177 * width) ** 2, min(rise, FILTER_RISE) ** 2))
    from_noise = slope_noise / max(steepness * _FINE, float(fine[top]) / (4 * rise))
    sigma = math.hypot(from_noise, 0.04, 0.25 * max(rise - FILTER_RISE, 0.0))
    weak = bool(fine[top] < _LEAST_SNR * slope_noise)
    return Front(half + 0.5 + rise - own_rise, sigma, own_rise, float(fine[top]), weak)


def later_fronts(signal: Floats, rate_hz: float, first: Front, noise: float, most: int) -> list[Front]:
    """The largest fronts after `first` that stand out from the ringing before them, in order of time."""
    scale = max(1, min(round(first.rise), 8))
    slopes = np.nan_to_num(np.diff(signal))
    slopes -= np.partition(_around(slopes, 16 * scale + 1, "edge"), 8 * scale)[:, 8 * scale]
    height = np.abs(_around(slopes, 2 * scale - 1 + (scale == 1), "symmetric").mean(axis=1))
    crests = (height == _around(height, 6 * scale + 1, "symmetric").max(axis=1)) & (height > 0.004 * abs(first.slope))
    crests &= height > 4 * noise / scale
    lead, memory = 3 * scale + 1, span(rate_hz, 20, 4)
    crests[: max(int(first.position) + 2 * lead, lead + 1)] = crests[-lead:] = False
    found = np.flatnonzero(crests)
    before = np.maximum(found[:, None] - lead - np.arange(memory), 0)
    found = found[height[found] > 3 * np.sqrt(np.mean(height[before] ** 2, axis=1))]
    fronts = []
    for at in np.sort(found[np.argsort(-height[found])[:most]]):
        start = max(int(at) - 4 * lead, 0)
        near = slopes[at - scale : at + scale]
        sign = math.copysign(1, near[np.abs(near).argmax()])
        front = time_front(sign * slopes[start : at + 4 * lead], int(at) - start - scale + 1, 2 * scale, noise)
        fronts.append(Front(start + front.position, front.sigma, front.rise, sign * front.slope, front.weak))
    return fronts
