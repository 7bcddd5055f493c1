"""Finds the samples at which a recorder's input ran out of range."""

import math

import numpy as np

from analytics.arrays import Bools, Floats
from gateway.records.comtrade.record import Record, Remarks
from gateway.runtime.text import quoted

_WAVE_RATE_HZ = 200e3  # from here up a record is for travelling waves, whose tagger needs the clipped samples
_HARMLESS_CYCLES = 1 / 18  # crests that are flat for no longer take under 0.25 % off a sine's phasor
_ROUNDING_STEPS = 4  # a crest may be flat within this many of the recorder's steps


def checked_values(
    record: Record, index: int, rate_hz: float, nominal_hz: float, remarks: Remarks, *, voltage: bool
) -> Floats:
    """A channel's values, with a note if they are clipped.

    A clipped voltage gives a distance that is too short and looks right, so its flat crests become NaN. A current keeps
    them: the analysis sets it aside as saturated, and needs it to see the fault at all.
    """
    values, channel = record.values(index), record.header.analog[index]
    times_s = np.arange(len(values), dtype=np.float64) / rate_hz if record.times_s is None else record.times_s
    cycles = times_s * nominal_hz
    limits = [count * channel.scale + channel.offset for count in (channel.least, channel.greatest)]
    clipped, longest_cycles = np.zeros(len(values), np.bool_), 0.0
    for sign in (1, -1):
        crest = float(np.fmax.reduce(sign * values))
        # A flat zero is an open breaker, and a crest beyond any current or voltage must stay, to be refused.
        if not np.fmax.reduce(np.abs(values)) / 2 < crest < 1e12:
            continue
        resting = sign * values == crest
        at_limit = any(abs(sign * crest - limit) <= 1.5 * abs(channel.scale) for limit in limits)
        if flat_cycles := _flat_cycles(sign * values, resting, cycles, at_limit):
            clipped |= resting
            longest_cycles = max(longest_cycles, flat_cycles)
    if longest_cycles:
        found = f"{quoted(channel.name)} is clipped at the recorder's range in {clipped.sum()} samples"
        if voltage and rate_hz < _WAVE_RATE_HZ and longest_cycles > _HARMLESS_CYCLES:
            values[clipped] = np.nan
            remarks.note(f"{found}, which were left empty.")
        else:
            remarks.note(f"{found}, which were kept.")
    return values


def _flat_cycles(values: Floats, resting: Bools, cycles: Floats, at_limit: bool) -> float:
    """The longest rest at the greatest value that a rounded crest cannot explain, or 0.

    Touching a declared limit proves nothing: many recorders scale each channel to its own peak.
    """
    first, stop = np.flatnonzero(np.diff(resting, prepend=False, append=False)).reshape(-1, 2).T
    inside = (stop - first >= (2 if at_limit else 3)) & (first >= 2) & (stop <= len(values) - 2)
    first, stop = first[inside], stop[inside]
    if not len(first):
        return 0.0
    crest, count = values[first[0]], stop - first
    rounding = _ROUNDING_STEPS * np.diff(np.unique(values[np.isfinite(values)])).min(initial=crest)
    span_cycles = cycles[stop - 1] - cycles[first]
    step_cycles = span_cycles / (count - 1)
    # What a sine through the two samples on either side would reach next. Repeated samples do not head upwards.
    turn = 2 * np.cos(2 * math.pi * step_cycles)
    sides = (values[first - 1], values[first - 2]), (values[stop], values[stop + 1])
    heading = np.minimum(*(turn * near - far for near, far in sides))
    rising = np.minimum(*(near - far for near, far in sides)) > 0
    steep = heading - crest > np.maximum(rounding, np.where(count > 2, 0, crest / 50))
    too_flat = (count > 2) & rising & (crest * (1 - np.cos(math.pi * span_cycles)) > rounding)
    proven = (steep | too_flat) & (span_cycles < 1)
    return float((span_cycles + step_cycles)[proven].max(initial=0))
