"""Tells which way the phases turn, and lets formulas that were written for A-B-C serve A-C-B.

A system that turns A-C-B is one that turns A-B-C, with the names of B and C exchanged. So a method puts its input in
the order in which the phases peak, and gives its result the utility's names back. Each exchange is its own inverse.
"""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from analytics.arrays import Complexes, Floats
from analytics.fault_types import FaultType
from analytics.network import Rotation
from analytics.phasors.cascade import space_vector

_Number = TypeVar("_Number", bound=np.generic)

PLAIN_RATIO = 3.0  # of one sequence to the other. One reversed phase makes it 2 the wrong way
_PLAIN = (PLAIN_RATIO**2 - 1) / (PLAIN_RATIO**2 + 1)
_LEANING = 0.1  # a fault leaves more positive sequence than negative, but a bolted one close by hardly more
_LEAST_A = 10.0
_POINTS = 32  # of a cycle, or of a shorter stretch: more would only cost time
_LIVE_SHARE = 0.3  # of the voltage that follows: less was only induced in a dead line
_EXCHANGED = np.array([0, 2, 1, 3, 5, 4])
_LETTERS = str.maketrans("BC", "CB")
_TYPES = {(frozenset(each.translate(_LETTERS))): each for each in FaultType}


def in_peak_order(values: NDArray[_Number], rotation: Rotation, axis: int = -1) -> NDArray[_Number]:
    """Three or six channels along `axis`, with B and C exchanged if the system turns A-C-B."""
    return values if rotation is Rotation.ABC else values.take(_EXCHANGED[: values.shape[axis]], axis)


def renamed_phases(letters: str, rotation: Rotation) -> str:
    return letters if rotation is Rotation.ABC else "".join(sorted(letters.translate(_LETTERS)))


def renamed_type(fault_type: FaultType, rotation: Rotation) -> FaultType:
    return fault_type if rotation is Rotation.ABC else _TYPES[frozenset(fault_type)]


def spelled(rotation: Rotation) -> str:
    """As a sentence has it: A-B-C."""
    return "-".join(rotation)


class _Turning:
    """How one set of three phases turns, from its Clarke vector at pairs of instants that are `apart` radians apart.

    The vector sweeps an area in proportion to |X1|² − |X2|², however short the time. `sense` is that over
    |X1|² + |X2|²: 1 for a balanced A-B-C set, and -1 for A-C-B.
    """

    def __init__(self, first: Complexes, second: Complexes, apart: float) -> None:
        known = np.isfinite(first + second)
        first, second = first[known], second[known]
        squares = float((np.vdot(first, first) + np.vdot(second, second)).real) / 2
        self.rms = math.sqrt(squares / max(len(first), 1) / 2)
        self.sense = float(np.vdot(first, second).imag) / squares / math.sin(apart) if squares else 0.0

    @classmethod
    def of_samples(cls, phases: Floats, period: float) -> "_Turning":
        step = max(int(min(period, phases.shape[1]) / _POINTS), 1)
        vector = space_vector(phases[:, ::step])
        lag = max(min(round(period / step / 4), len(vector) // 2), 1)
        return cls(vector[:-lag], vector[lag:], 2 * math.pi * lag * step / period)

    @classmethod
    def of_phasors(cls, phasors: Complexes) -> "_Turning":
        peaks = math.sqrt(2) * phasors.reshape(-1, 3).T
        return cls(space_vector(peaks.real), space_vector(-peaks.imag), math.pi / 2)

    def plain(self, least_rms: float = 0.0) -> Rotation | None:
        return _by_sense(self.sense, _PLAIN) if self.rms > least_rms else None


def _by_sense(sense: float, least: float) -> Rotation | None:
    return Rotation.ABC if sense > least else Rotation.ACB if sense < -least else None


def _decided(before: list[_Turning], after: list[_Turning], stated: Rotation | None) -> Rotation:
    """Each list holds the currents and the voltages.

    Live voltages overrule what is stated: by the wrong rotation, the load is all negative sequence.
    """
    (currents, voltages), live_v = before, _LIVE_SHARE * after[1].rms
    found = voltages.plain(live_v) or stated or currents.plain(_LEAST_A)
    if found is None and voltages.rms <= live_v and currents.rms <= _LEAST_A:
        found = _by_sense(after[0].sense + after[1].sense, _LEANING)
    return found or Rotation.ABC


def rotation_of_samples(samples: Floats, period: float, onset: int, stated: Rotation | None) -> Rotation:
    """Of [channel, sample], at `period` samples a cycle, which are undisturbed before sample `onset`."""
    # Less than a cycle after a fault is mostly travelling waves.
    later = samples[:, onset:] if samples.shape[1] - onset >= period else samples[:, :0]
    before, after = (
        [_Turning.of_samples(part[first : first + 3], period) for first in (0, 3)]
        for part in (samples[:, :onset], later)
    )
    return _decided(before, after, stated)


def rotation_of_phasors(before: Complexes, after: Complexes) -> Rotation:
    """Of [window, channel] from before a disturbance and after its onset."""
    earlier, later = ([_Turning.of_phasors(part[:, n : n + 3]) for n in (0, 3)] for part in (before, after))
    return _decided(earlier, later, None)


def plain_rotation(samples: Floats, period: float) -> Rotation | None:
    """Of steady [channel, sample], by the voltages or else the currents. None unless one set is nearly balanced."""
    return _Turning.of_samples(samples[3:], period).plain() or _Turning.of_samples(samples[:3], period).plain(_LEAST_A)
