"""Works out a stream's rate from what it declares, or from its counters and their arrival times."""

import numpy as np

from analytics.arrays import Int64s
from gateway.bus.sv.tables import COUNTER_SPAN, SECOND_NS

KNOWN_RATES_HZ = (4000, 4800, 5760, 12800, 14400, 15360, 96000)  # 9-2LE and IEC 61869-9
_LOWEST_HZ, _HIGHEST_HZ = 1000, 96000
_PER_PERIOD, _PER_SECOND = 0, 1
_PACE_ERROR = 0.015  # how far a software publisher may stray from its rate
_LEAST_SPAN_NS = 20_000_000


def declared_rate_hz(smp_rate: int, smp_mod: int, frequency_hz: float | None) -> int:
    """The rate that `smpRate` and `smpMod` state, or 0."""
    # Some publishers give samples a second and leave smpMod out; no one takes a thousand a period.
    if smp_mod == _PER_PERIOD and smp_rate < _LOWEST_HZ:
        smp_rate = round(smp_rate * (frequency_hz or 0))
    return smp_rate if smp_mod in (_PER_PERIOD, _PER_SECOND) and _LOWEST_HZ <= smp_rate <= _HIGHEST_HZ else 0


def highest_counter(counters: Int64s) -> int:
    """The highest counter that the two before it vouch for, or 0."""
    distinct = np.unique(counters)
    vouched = distinct[2:][distinct[2:] - distinct[:-2] == 2]
    return int(vouched[-1]) if len(vouched) else 0


def rate_of_wrap_hz(last_counter: int) -> int:
    """The rate of a stream whose counter returns to zero after `last_counter`, or 0 if none is likely."""
    rate_hz = last_counter + 1
    if rate_hz in (COUNTER_SPAN, _HIGHEST_HZ - COUNTER_SPAN):
        return _HIGHEST_HZ
    # A wrap whose last frames were lost seldom gives a round number.
    return rate_hz if rate_hz >= _LOWEST_HZ and rate_hz % 10 == 0 else 0


def detect_rate_hz(counters: Int64s, arrivals_ns: Int64s, wrap_hz: int, *, last_chance: bool) -> int:
    """The one rate that fits the samples, or 0 if they cannot tell yet. `wrap_hz` is what an earlier wrap showed."""
    highest = highest_counter(counters)
    if highest and 0 in counters[np.argmax(counters == highest) :][:64]:
        wrap_hz = rate_of_wrap_hz(highest)
    if wrap_hz <= highest:
        wrap_hz = 0
    pace_hz, doubt = _pace(counters, arrivals_ns, 1 if last_chance else _LEAST_SPAN_NS)
    if last_chance:
        doubt /= 3
    if doubt < 0.1:
        for candidates in (KNOWN_RATES_HZ, (wrap_hz,)):
            fitting = [rate for rate in candidates if rate > highest and abs(pace_hz / rate - 1) < doubt + _PACE_ERROR]
            if len(fitting) == 1:
                return fitting[0]
    # Arrival times say nothing of a capture that was replayed at full speed, but a wrap still does.
    return wrap_hz if wrap_hz in KNOWN_RATES_HZ and (last_chance or len(counters) >= 256) else 0


def _pace(counters: Int64s, arrivals_ns: Int64s, least_span_ns: int) -> tuple[float, float]:
    """Counts a second over the longest unbroken stretch, and a bound on the relative error of that."""
    breaks = np.flatnonzero((np.abs(np.diff(counters)) > 300) | (np.abs(np.diff(arrivals_ns)) > SECOND_NS // 4))
    edges = np.concatenate(([0], breaks + 1, [len(counters)]))
    longest = int(np.argmax(np.diff(edges)))
    stretch = slice(edges[longest], edges[longest + 1])
    counts = counters[stretch] - counters[stretch].mean()
    times_ns = (arrivals_ns[stretch] - arrivals_ns[stretch][0]).astype(np.float64)
    if len(np.unique(counts)) < 4 or np.ptp(times_ns) < least_span_ns:
        return 0.0, np.inf
    times_ns -= times_ns.mean()
    period_ns = float(counts @ times_ns / (counts @ counts))
    if period_ns <= 0:
        return 0.0, np.inf
    # Frames come in bursts, so their delays are not independent and do not average out as 1/√n.
    scatter_ns = float(np.std(times_ns - period_ns * counts))
    return SECOND_NS / period_ns, 4 * scatter_ns / (period_ns * float(np.ptp(counts)))
