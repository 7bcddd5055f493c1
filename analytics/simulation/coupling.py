"""The ground mode of two parallel circuits, as a cascade of coupled pi sections."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from math import ceil
from typing import NamedTuple

from analytics.simulation.elements import Lag, Mode, Stepping

Branch = tuple[int, int, Lag]

_GROUND = 0
_LONGEST_KM = 20.0  # a pi section this long is within 0.03 % of the exact line at the power frequency
_DIGITS = 8  # shares of the route that agree this far are one place


class Stretch(NamedTuple):
    """A uniform part of one circuit's ground mode, between two unknowns."""

    near: int
    far: int
    length_km: float
    mode: Mode


def coupled_branches(
    circuits: Sequence[Sequence[Stretch]], z0m_ohm_per_km: complex, stepping: Stepping, new_unknown: Callable[[], int]
) -> Iterator[Branch]:
    """The branches of two circuits, whose stretches are in order from the same station.

    Each series branch is the circuit's own impedance less the mutual one, plus the drop that the sum of the two
    currents makes in the mutual impedance. So every part is passive, whatever the two circuits' constants.
    """
    lengths_km = [sum(stretch.length_km for stretch in circuit) for circuit in circuits]
    route_km = sum(lengths_km) / 2
    joints = sorted({share for circuit in circuits for span in _spans(circuit) for share in span})
    cuts = [0.0]
    for start, end in pairwise(joints):
        count = ceil((end - start) * route_km / _LONGEST_KM)
        cuts += [*(start + (end - start) * n / count for n in range(1, count)), end]
    divided = [_divided(circuit, cuts, new_unknown) for circuit in circuits]
    for (start, end), *pair in zip(pairwise(cuts), *divided, strict=True):
        mutual_ohm, drop = z0m_ohm_per_km * route_km * (end - start), new_unknown()
        yield drop, _GROUND, stepping.inductive(mutual_ohm, pair[0].mode.diffusion_s).inverse()
        for near, far, length_km, mode in pair:
            own_ohm = mode.z_ohm_per_km * length_km - mutual_ohm
            if own_ohm.imag <= 0 or own_ohm.real < -1e-9:
                raise ValueError("the mutual impedance of parallel lines must be below their zero-sequence impedance")
            own_ohm = complex(max(own_ohm.real, 0.0), own_ohm.imag)
            yield from _in_series_with(drop, near, far, stepping.inductive(own_ohm, mode.diffusion_s).inverse())
            shunt = stepping.admittance(-2j / (stepping.omega * mode.c_f_per_km * length_km))
            yield from ((near, _GROUND, shunt), (far, _GROUND, shunt))


def _spans(circuit: Sequence[Stretch]) -> Iterator[tuple[float, float]]:
    """Where each stretch starts and ends, as shares of the route."""
    total_km, done_km = sum(stretch.length_km for stretch in circuit), 0.0
    for stretch in circuit:
        start_km, done_km = done_km, done_km + stretch.length_km
        yield round(start_km / total_km, _DIGITS), round(done_km / total_km, _DIGITS)


def _divided(circuit: Sequence[Stretch], cuts: list[float], new_unknown: Callable[[], int]) -> list[Stretch]:
    total_km = sum(stretch.length_km for stretch in circuit)
    parts = []
    for stretch, (start, end) in zip(circuit, _spans(circuit), strict=True):
        inner = [cut for cut in cuts if start < cut < end]
        unknowns = [stretch.near, *(new_unknown() for _ in inner), stretch.far]
        for (near, far), (left, right) in zip(pairwise(unknowns), pairwise([start, *inner, end]), strict=True):
            parts.append(Stretch(near, far, (right - left) * total_km, stretch.mode))
    return parts


def _in_series_with(drop: int, near: int, far: int, admittance: Lag) -> list[Branch]:
    """Two-ended branches that together carry `admittance · (near - far - drop)` from `near` into `far` and `drop`."""
    positive = [(near, far), (near, drop), (far, _GROUND), (drop, _GROUND)]
    negative = [(far, drop), (near, _GROUND)]
    return [(*ends, admittance) for ends in positive] + [(*ends, admittance.scaled(-1)) for ends in negative]
