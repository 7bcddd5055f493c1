"""Phasor filters as complex taps, newest sample first.

Filtering one phase with them gives half its rotating peak phasor. A cascade of delayed signal
cancellations is linear, so its taps on each phase give the same sequence phasors as running it on the
Clarke vector, and need to be evaluated only when a phasor is wanted.
"""

import cmath
import math

from analytics.arrays import Complexes
from analytics.kernels import kernel

GDSC_STAGES = 5
GDSC_TERMS = 1 << GDSC_STAGES


def most_taps(period: float) -> int:
    """Room for any filter here, for a cycle of `period` samples."""
    return math.ceil(period) + 4 * GDSC_STAGES


@kernel
def gdsc_taps(period: float, taps: Complexes) -> tuple[int, float]:
    """Fill `taps` with the five-stage GDSC cascade (Dias Filho 2015, 3.3-3.5), tuned to `period` samples a cycle.

    Delays are interpolated on four points. Returns the number of taps and the delay of their centre.
    """
    taps[:] = 0
    taps[0] = 1
    count, centre = 1, 0.0
    for stage in range(GDSC_STAGES):
        order = 2 << stage
        delay = period / order
        first = max(int(delay) - 1, 0)
        u = delay - first
        turn = 0.5 * cmath.exp(2j * math.pi / order)
        weights = (
            -(u - 1) * (u - 2) * (u - 3) / 6,
            u * (u - 2) * (u - 3) / 2,
            -u * (u - 1) * (u - 3) / 2,
            u * (u - 1) * (u - 2) / 6,
        )
        count += first + 3
        for n in range(count - 1, -1, -1):  # backwards, so that the taps still to be read are the old ones
            delayed = 0j
            for k in range(4):
                if n >= first + k:
                    delayed += weights[k] * taps[n - first - k]
            taps[n] = 0.5 * taps[n] + turn * delayed
        centre += delay / 2
    return count, centre


@kernel
def dft_taps(period: float, taps: Complexes) -> tuple[int, float]:
    """Fill `taps` with a DFT over exactly `period` samples, which need not be a whole number.

    The weights integrate the linearly interpolated signal over one cycle. Returns as `gdsc_taps` does.
    """
    count = math.ceil(period - 1e-9) + 1
    centre = (count - 1) / 2
    step = cmath.exp(2j * math.pi / period)
    turn = 1 / period + 0j
    for n in range(count):
        inside = min(period / 2 - abs(n - centre), 1.0)
        weight = 1 - (1 - inside) ** 2 / 2 if inside >= 0 else (1 + inside) ** 2 / 2
        taps[n] = weight * turn
        turn *= step
    return count, centre


@kernel
def rounded_delay(period: float, term: int) -> int:
    """Multiplied out, the published cascade has 32 terms. This is the delay of the one turned by `term`/32 cycle."""
    delay = 0
    for stage in range(GDSC_STAGES):
        delay += (term >> stage & 1) * int(period * (1 << stage) / GDSC_TERMS + 0.5)
    return delay


@kernel
def rounded_taps(period: float, taps: Complexes) -> tuple[int, float]:
    """As `gdsc_taps`, with each delay rounded to whole samples as published (2.18)."""
    last = rounded_delay(period, GDSC_TERMS - 1)
    for n in range(last + 1):
        taps[n] = 0
    for term in range(GDSC_TERMS):
        taps[rounded_delay(period, term)] += cmath.exp(2j * math.pi * term / GDSC_TERMS) * (1 / GDSC_TERMS)
    return last + 1, last / 2


@kernel
def add_mimic(period: float, decay_samples: float, taps: Complexes, count: int) -> tuple[int, float, complex]:
    """Make `count` taps cancel an offset with that time constant, at the cost of a quarter of a cycle.

    Returns the new count, and the group delay and gain at the fundamental. The filter is no longer symmetric,
    so its output belongs to the group delay and not to the middle of the window.
    """
    lag = int(period / 4 + 0.5)
    left = math.exp(-lag / decay_samples)
    for n in range(count + lag - 1, -1, -1):
        taps[n] = (taps[n] if n < count else 0j) - (left * taps[n - lag] if n >= lag else 0j)
    step, turn, gain, moment = cmath.exp(-2j * math.pi / period), 1 + 0j, 0j, 0j
    for n in range(count + lag):
        gain += taps[n] * turn
        moment += n * taps[n] * turn
        turn *= step
    return count + lag, (moment / gain).real, gain
