"""Which phases are faulted at each instant, from the differential current."""

from dataclasses import dataclass

import numpy as np

from analytics.arrays import Bools, Floats
from analytics.fault_types import FaultType
from analytics.fit.window import Window

_AVERAGING, _CLOSING = 0.25, 0.8  # cycles
_INTERNAL_SHARE = 0.3  # of the currents at the terminals, which for a fault outside pass through
_TYPES = {frozenset(kind.phases): kind for kind in FaultType if not (len(kind.phases) == 2 and kind.grounded)}


@dataclass(frozen=True, eq=False)
class FaultedPhases:
    """The arrays are [instant, phase]. Round a change of the fault, a phase is neither `healthy` nor `arcing`."""

    healthy: Bools  # no current leaves it
    arcing: Bools  # its voltage is the fault's
    fault_type: FaultType | None  # at inception; None for a fault outside the zone
    start: float  # cycles from the onset
    current_a: float  # the largest RMS differential current


def _phases(own: Floats, between: Floats, residual: Floats) -> Bools:
    """From the RMS of each phase, of the difference between the other two, and of the residual current.

    An unrecorded transformer with an earthed neutral adds the same current to all phases, so the differences decide.
    """
    largest = own.max(axis=1, keepdims=True)
    single = (between < 0.12 * between.max(axis=1, keepdims=True)) & (own > 0.5 * largest)
    weakest = own == own.min(axis=1, keepdims=True)
    spared = weakest & (own < np.minimum(0.1 * largest + 0.5 * residual[:, None], 0.45 * largest))
    return np.asarray(np.where(single.any(axis=1, keepdims=True), single, ~spared))


def faulted_phases(
    differential: Floats, through_a: Floats, least_a: Floats, window: Window, *, closing: bool, neutral_moved: Bools
) -> FaultedPhases:
    """`differential` is [instant, phase]. `through_a` is the RMS at each instant of the terminals' currents, summed.

    A saturating CT makes up a residual current, so two phases are to earth only if the `neutral_moved` too.
    """
    between = differential[:, [1, 2, 0]] - differential[:, [2, 0, 1]]
    squares = np.column_stack([differential, between, differential.sum(axis=1)]) ** 2
    rms = np.sqrt(window.averaging(window.times, _AVERAGING) @ squares)
    size_a = rms[:, :3].max(axis=1)
    internal = rms[:, 3:6].max(axis=1) > np.maximum(
        _INTERNAL_SHARE * through_a * abs(window.steady_at(1.0)[0]), least_a
    )
    now = _phases(rms[:, :3], rms[:, 3:6], rms[:, 6]) & internal[:, None]
    if not internal.any():
        return FaultedPhases(~now, now, None, 0.0, float(size_a.max()))
    apart = window.times[:, None] - window.times
    # The mean sees a phase join early and stop late, so those times count for neither side.
    healthy = ~((np.abs(apart) < 2 * _AVERAGING) @ now)
    # A resistive fault goes on though a much larger current in another phase hides it.
    strongest_a = np.maximum.accumulate(rms[:, :3] * now)
    healthy &= (strongest_a == 0) | (rms[:, :3] < 0.3 * strongest_a)
    # A phase is arcing only well after its current began, and well before it stops.
    flowing = now & (np.abs(differential) > 0.3 * np.sqrt(2) * rms[:, :3])
    gap = np.abs(apart)
    nearby = (gap > 2.5 * window.width) & (gap < 2.5 * window.width + 0.55)
    arcing = ((nearby & (apart > 0)) @ flowing) & ((nearby & (apart < 0)) @ flowing) & internal[:, None]
    arcing &= ~((gap < 2.5 * _AVERAGING) @ (~now & internal[:, None]))
    first = int(np.argmax(internal & (np.abs(differential).max(axis=1) > 0.2 * size_a)))
    # While poles close in turn, the healthy phases ring as they charge.
    since = apart[:, first] - (min(_CLOSING, apart[-1, first] / 2) if closing else 0.0)
    typed = (since >= 0) & (since < 1.0)
    early = np.sqrt(squares[typed].mean(axis=0, keepdims=True))
    phases = _phases(early[:, :3], early[:, 3:6], early[:, 6])[0]
    fault_type = _TYPES[frozenset(np.flatnonzero(phases).tolist())]
    if phases.sum() == 2 and neutral_moved[typed].any() and early[0, 6] > 0.05 * early[0, :3].max():
        fault_type = FaultType(f"{fault_type}G")
    return FaultedPhases(healthy, arcing, fault_type, float(window.times[first]), float(size_a.max()))
