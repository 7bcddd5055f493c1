"""Finds current transformers that are connected the wrong way round, from the load that passes through a line."""

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.impedance.line_model import at_middle, charging_a
from analytics.network import Line
from analytics.phasors.sequences import to_sequences

_LEAST_LOAD_A = 30.0


def reversed_phases(ends: Complexes, line: Line, nominal_hz: float, suspect: int | None) -> Floats:
    """The sign to give each current, as [end, phase]. `ends` holds both ends' phasors from before a fault.

    Three reversed currents look the same from either end. They are blamed on `suspect`, or else on the end
    that makes the voltages agree less well.
    """
    signs = np.ones((2, 3))

    def carried(signs: Floats) -> Complexes:
        return at_middle(np.concatenate([ends[:, :3] * signs, ends[:, 3:]], axis=1), line, nominal_hz)

    def left_over_a(signs: Floats) -> Floats:
        near, far = carried(signs)
        turn = near[3:] @ far[3:].conj()
        return np.asarray(np.abs(near[:3] + far[:3] * turn / abs(turn)))

    load_a = np.abs(ends[:, :3]).max(axis=0)
    charged_a = charging_a(line, nominal_hz, abs(ends[0, 3]))
    if not (np.isfinite(ends).all() and np.abs(ends[:, 3:]).min() > 0 and load_a.min() > max(_LEAST_LOAD_A, charged_a)):
        return signs
    wrong = left_over_a(signs) > 1.3 * load_a
    if not wrong.any():
        return signs
    trials = np.ones((2, 2, 3))
    trials[0, 0, wrong] = trials[1, 1, wrong] = -1
    if not wrong.all():
        costs = [np.sort(np.abs(to_sequences(ends[:, :3] * trial)))[:, :2].sum() for trial in trials]
    elif suspect is not None:
        costs = [float(end != suspect) for end in range(2)]
    else:
        costs = [np.abs(np.subtract(*carried(trial)[:, 3:])).sum() for trial in trials]
    best = trials[int(np.argmin(costs))]
    return best if (left_over_a(best) < 0.15 * load_a + charged_a).all() else signs
