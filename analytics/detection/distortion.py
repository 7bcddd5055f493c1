"""Tells the low harmonics of a saturated current transformer from those of inrush, offset and ringing.

A harmonic that really flows drops a voltage across the network behind the bay, as the fundamental does. One that
the current transformer made up drops none.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from analytics.arrays import Bools, Complexes, Floats, Int64s
from analytics.detection.settings import Sensitivity

WINDOW_CYCLES = 1.25
_ORDERS = np.array([2, 3])
_FITTED_ORDERS = 7
_LEAST_SHARE = 0.012  # of the fault current, where the voltage can vouch for it
_LEAST_SHARE_ALONE = 0.03
_HEAVY_FACTOR = 3  # less than this many times `fault_current_a` is taken to saturate nothing
_INRUSH_SHARE = 0.15
_PULSE_SKEW_DEG = 20


@dataclass(frozen=True, eq=False)
class State:
    """The six channels in a steady state, as RMS phasors that refer to the onset."""

    phasors: Complexes
    harmonics: Complexes  # [window, order 1 to 3, channel]


@lru_cache(maxsize=8)
def _fit(period: float) -> Complexes:
    """Rows that give orders 1 to 3 as at a window's first sample. A parabola takes up the decaying offset."""
    n = np.arange(round(WINDOW_CYCLES * period))
    orders = np.arange(1, max(min(_FITTED_ORDERS, int((period - 1) / 2)), 3) + 1)
    angles = 2 * np.pi * np.outer(n, orders) / period
    rows = np.linalg.pinv(np.hstack([np.cos(angles), np.sin(angles), np.vander(n / len(n), 3)]))
    return np.asarray((rows[:3] - 1j * rows[len(orders) : len(orders) + 3]) / np.sqrt(2))


def harmonics(samples: Floats, starts: Int64s, period: float, reference: int) -> Complexes:
    """Orders 1 to 3 of the windows that miss no sample of a measured channel, as at sample `reference`."""
    rows = _fit(period)
    windows = samples[:, starts[:, None] + np.arange(rows.shape[1])]
    values = np.moveaxis(windows @ rows.real.T + 1j * (windows @ rows.imag.T), 0, 2)
    values *= np.exp(-2j * np.pi * np.outer(starts - reference, [1, 2, 3]) / period)[:, :, None]
    finite = np.isfinite(values[:, 0])
    return np.asarray(values[(finite | ~finite.any(axis=0)).all(axis=1)])


def _added(now: State, before: State) -> Floats:
    """By how much orders 2 and 3 have grown, as [window, order, channel]."""
    standing = np.abs(before.harmonics[:, 1:]).max(axis=0, initial=0)
    return np.asarray(np.maximum(np.abs(now.harmonics[:, 1:]) - standing, 0))


def _voltage_follows(now: State, before: State, sensitivity: Sensitivity) -> Bools | None:
    """Whether the voltages bear out each harmonic current, as [window, order, phase]; None if they cannot tell."""
    change = np.abs(now.phasors - before.phasors)
    moved_v = np.abs(np.abs(now.phasors[3:]) - np.abs(before.phasors[3:])).max()  # a drift of phase is no evidence
    if not moved_v > 0.01 * sensitivity.phase_voltage_v:
        return None
    added = _added(now, before)
    # A line that was dead says nothing about the network behind it; what it lacks of the nominal voltage does.
    sag_v = np.abs(sensitivity.phase_voltage_v - np.abs(now.phasors[3:])).max()
    dead = np.abs(before.phasors[3:]).max() < sensitivity.phase_voltage_v / 2
    behind_ohm = (sag_v if dead else change[3:].max()) / max(change[:3].max(), 1.0)
    expected = added[:, :, :3] * behind_ohm * _ORDERS[:, None]
    return np.asarray(added[:, :, 3:].max(axis=2, keepdims=True) > 0.4 * expected)


def saturated(now: State, before: State, sensitivity: Sensitivity) -> Bools:
    """Which phases carry a heavy current with harmonics that did not flow in the primary, at any time in a state."""
    current = np.abs(now.phasors[:3])
    heavy = (current > _HEAVY_FACTOR * sensitivity.fault_current_a) & (current > 0.25 * current.max())
    added = _added(now, before)[:, :, :3]
    follows = _voltage_follows(now, before, sensitivity)
    if follows is None:
        made_up = added > _LEAST_SHARE_ALONE * current
    else:
        made_up = (added > np.maximum(_LEAST_SHARE * current, sensitivity.open_pole_a)) & ~follows
    return np.asarray(heavy & made_up.any(axis=(0, 1)))


def is_inrush(now: State, before: State, sensitivity: Sensitivity) -> bool:
    """Whether the added current comes in the one-sided, symmetrical pulses that magnetise a transformer.

    The pulses of a saturated current transformer are cut off early, which turns their second harmonic.
    """
    if not len(now.harmonics) or not len(before.harmonics):
        return False
    added = now.harmonics[:4, :2, :3] - before.harmonics[:, :2, :3].mean(axis=0)
    phase = int(np.abs(added[:, 0]).mean(axis=0).argmax())
    first, second = added[:, :, phase].T
    size = abs(first.mean())
    if not (size > sensitivity.current_change_a / 2 and abs(second.mean()) > _INRUSH_SHARE * size):
        return False
    if (follows := _voltage_follows(now, before, sensitivity)) is not None:
        return bool(follows[:4, 0, phase].mean() > 0.5)
    if size < sensitivity.fault_current_a:  # too small for its shape to be measured
        return True
    skew = np.abs(np.sin(np.angle(second) - 2 * np.angle(first)))
    return bool(skew.max() < np.sin(np.radians(_PULSE_SKEW_DEG)))
