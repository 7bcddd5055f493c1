"""Binary signals as lists of pulses, in seconds from a disturbance's onset."""

from collections.abc import Iterable
from math import inf

import numpy as np

from analytics.arrays import Bools, Floats
from analytics.waveform import NS_PER_S, Trace

Pulse = tuple[float, float]  # infinite where the edge lies outside the recording
Pulses = list[Pulse]


def pulses_of(trace: Trace, onset_ns: int, value: bool | None = True) -> Pulses:
    """The stretches in which a trace has that value."""
    starts = [-inf, *((edge.time_ns - onset_ns) / NS_PER_S for edge in trace.edges)]
    values = [trace.initial, *(edge.value for edge in trace.edges)]
    stretches = zip(starts, [*starts[1:], inf], values, strict=True)
    return merged((start, end) for start, end, held in stretches if held == value)


def merged(pulses: Iterable[Pulse], gap_s: float = 0.0) -> Pulses:
    """The union, with gaps of up to `gap_s` closed."""
    union: Pulses = []
    for start, end in sorted(pulses):
        if union and start <= union[-1][1] + gap_s:
            union[-1] = (union[-1][0], max(end, union[-1][1]))
        else:
            union.append((start, end))
    return union


def touches(pulses: Pulses, first_s: float, last_s: float) -> bool:
    return any(start <= last_s and end > first_s for start, end in pulses)


def first_rise(pulses: Pulses, first_s: float, last_s: float) -> float | None:
    return next((start for start, _ in pulses if first_s <= start <= last_s), None)


def sampled(pulses: Pulses, times_s: Floats) -> Bools:
    mask = np.zeros(len(times_s), np.bool_)
    for start, end in pulses:
        mask[times_s.searchsorted(start) : times_s.searchsorted(end)] = True
    return mask
