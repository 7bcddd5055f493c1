"""The Euclidean-distance detector of Fernandes 2017, on a stored waveform and on a live ring.

Each channel traces a curve in the plane of sample and first difference. A step along it is graded against the
mean and deviation of the steps of the cycle before. The floor under which no step counts is our addition.
"""

import math

import numpy as np

from analytics.arrays import Float32s, Floats, Int64s
from analytics.detection.trigger import NEVER
from analytics.kernels import kernel
from analytics.rings import Record, place

LEVEL_DEVIATIONS = (1.3, 2.0, 3.0)  # equations 17 to 19

EUCLIDEAN = np.dtype(
    [
        ("last", np.int64),  # the latest detection
        ("window", np.int64),
        ("floor", np.float64, 6),
        ("mean", np.float64, 6),  # of the window that the newest sample was held against
        ("deviation", np.float64, 6),
    ],
    align=True,
)


def distances(samples: Floats) -> Floats:
    """The length of the step to each sample (equations 15 and 16); NaN where it needs a sample that is missing."""
    first = np.diff(samples, prepend=np.nan)
    return np.asarray(np.hypot(first, np.diff(first, prepend=np.nan)))


def window_statistics(steps: Floats, window: int) -> tuple[Floats, Floats]:
    """The mean and deviation of the `window` steps before each one; NaN unless all of those are known."""

    def sums(values: np.ndarray) -> Floats:
        running = np.cumsum(values, axis=1) - values
        total = np.full(values.shape, np.nan)
        total[:, window:] = running[:, window:] - running[:, :-window]
        return total

    known = np.nan_to_num(steps)
    mean = np.where(sums(np.isnan(steps)) == 0, sums(known) / window, np.nan)
    return mean, np.sqrt(np.maximum(sums(known**2) - window * mean**2, 0) / (window - 1))


def levels(samples: Floats, window: int, floors: Floats) -> Int64s:
    """How many of the three thresholds each step exceeds, as [channel, sample]."""
    steps = distances(samples)
    mean, deviation = window_statistics(steps, window)
    exceeded = np.sum([steps > mean + factor * deviation for factor in LEVEL_DEVIATIONS], axis=0)
    return np.where(steps > floors[:, None], exceeded, 0)


def reset_euclidean(state: Record, period: float, floors: Floats) -> None:
    """`period` is the number of samples in a nominal cycle."""
    state["last"], state["window"], state["floor"] = NEVER, max(round(period), 2), floors
    state["mean"], state["deviation"] = np.nan, np.nan


@kernel
def _step(samples: Float32s, at: int) -> float:
    first = np.float64(samples[at]) - samples[at - 1]
    second = first - (np.float64(samples[at - 1]) - samples[at - 2])
    return math.sqrt(first * first + second * second)


@kernel
def scan_euclidean(samples: Float32s, ring: Record, state: Record, first: int, hop: int) -> int:
    """The first detection among `hop` samples from number `first` on, or NEVER. `hop` is at most half a cycle.

    The sums start afresh in each call, so no rounding error builds up. A missing sample silences its channel
    until it has left the window.
    """
    window, found = state.window, first + hop
    for channel in range(6):
        oldest = place(ring, channel, first - window - 2) + 2
        total, squares, known = 0.0, 0.0, 0
        for n in range(window + hop):
            step = _step(samples, oldest + n)
            if n >= window:
                mean = total / window if known == window else math.nan
                deviation = math.sqrt(abs(squares - window * mean * mean) / (window - 1))
                state.mean[channel], state.deviation[channel] = mean, deviation
                if step > state.floor[channel] and step > mean + LEVEL_DEVIATIONS[0] * deviation:
                    found = min(found, first + n - window)
                leaving = _step(samples, oldest + n - window)
                if leaving == leaving:
                    total, squares, known = total - leaving, squares - leaving * leaving, known - 1
            if step == step:
                total, squares, known = total + step, squares + step * step, known + 1
    if found == first + hop:
        return NEVER
    state.last = found
    return found
