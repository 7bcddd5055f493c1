"""What else a sound relay may make of each loop, on a line with series capacitors or a parallel circuit."""

from collections.abc import Sequence

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.impedance.loops import loop_quantities
from analytics.network import Line
from analytics.relay.reference_relay.estimator import Passes

_SWING_DECAY_S = 0.1  # 2L/R of a loop whose X/R is 15
_SQUARE_WAVE = 4 / np.pi  # the fundamental of a voltage that a varistor clips hard, over its peak
_AROUND = (1, 1j, -1, -1j)


def other_readings(passes: Passes, line: Line, changes_s: Sequence[float]) -> list[Complexes]:
    """The extremes of the impedance, each [pass, loop], besides the plain one. A plain line has none.

    `changes_s` are the instants, in order, at which the network changed.
    """
    if not (line.capacitors or line.coupling):
        return []
    phasors = np.nan_to_num(passes.phasors)
    currents = phasors[:, :3]
    volts, amperes = loop_quantities(phasors, line)
    voltages, loop_currents = [volts], [amperes]
    if line.capacitors:
        # A relay may add the capacitors' voltage back. And each change leaves an oscillation below the power
        # frequency, at first as large as that voltage, which every relay's filter passes differently.
        drop_v = _capacitor_volts(currents, line)
        swing_v = drop_v * _swing(passes.times_s, changes_s)[:, None]
        voltages += [volts - drop_v, *(volts + turn * swing_v for turn in _AROUND)]
    if line.coupling:
        # A relay may add the other circuit's zero-sequence current. For a fault on this one, that is at most
        # this one's own, in either direction; relays stop compensating when it is much more.
        mutual_a = np.zeros_like(amperes)
        mutual_a[:, :3] = line.coupling.z0m_ohm_per_km * line.length_km / line.z1_ohm * currents.mean(axis=1)[:, None]
        loop_currents += [amperes + mutual_a, amperes - mutual_a]
    return [v * i.conj() / np.maximum(np.abs(i), 1e-6) ** 2 for v in voltages for i in loop_currents][1:]


def _capacitor_volts(currents: Complexes, line: Line) -> Complexes:
    """Across all of the line's capacitors, in each loop."""
    sizes_a = np.maximum(np.abs(currents), 1e-6)
    drop_v = np.zeros_like(currents)
    for bank in line.capacitors:
        unclipped = np.minimum(_SQUARE_WAVE * (bank.protective_current_a or np.inf) / sizes_a, 1)
        drop_v -= 1j * bank.reactance_ohm * currents * unclipped
    return np.hstack([drop_v, drop_v - np.roll(drop_v, -1, axis=1)])


def _swing(times_s: Floats, changes_s: Sequence[float]) -> Floats:
    """The share of the oscillation that is left since the latest change."""
    since_s = np.array([-np.inf, *changes_s])
    return np.asarray(np.exp((since_s[since_s.searchsorted(times_s, "right") - 1] - times_s) / _SWING_DECAY_S))
