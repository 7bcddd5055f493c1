"""Widens an interval where the data of a line's cable sections are missing or implausible."""

from collections.abc import Sequence
from dataclasses import replace
from math import hypot

from analytics.estimate import Estimate
from analytics.network import Line, Section
from analytics.waves.speeds import ASSUMED_SPEED_KM_PER_S

_CABLE_BELOW_KM_PER_S = 240_000
_SLOWEST_CABLE_KM_PER_S = 120_000  # oil and paper give 150 000 to 160 000, polyethylene up to 200 000
_USUAL_CABLE_KM_PER_S = 170_000


def _speed(section: Section) -> float:
    return section.wave_speed_km_per_s or ASSUMED_SPEED_KM_PER_S


def _cable_as_overhead_km(line: Line) -> float:
    """The length of cable that has no impedance of its own. Its true reactance is less than half."""
    overhead = {each.z1_ohm_per_km for each in line.sections if _speed(each) >= _CABLE_BELOW_KM_PER_S}
    cables = (each for each in line.sections if _speed(each) < _CABLE_BELOW_KM_PER_S)
    return sum(each.length_km for each in cables if each.z1_ohm_per_km in overhead)


def _too_slow_km(line: Line) -> float:
    """How far a wave estimate would move if cables that are stated as impossibly slow had a usual speed."""
    slow = (each for each in line.sections if _speed(each) < _SLOWEST_CABLE_KM_PER_S)
    excess_s = sum(each.length_km * (1 / _speed(each) - 1 / _USUAL_CABLE_KM_PER_S) for each in slow)
    return excess_s * ASSUMED_SPEED_KM_PER_S / 2


def widened(estimate: Estimate, line: Line) -> Estimate:
    extra_km = _too_slow_km(line) if estimate.by_waves else _cable_as_overhead_km(line)
    return replace(estimate, uncertainty_km=hypot(estimate.uncertainty_km, extra_km)) if extra_km else estimate


def cable_notes(line: Line, estimates: Sequence[Estimate]) -> list[str]:
    notes = []
    if km := _cable_as_overhead_km(line):
        notes.append(f"{km:g} km of cable in {line.name} has no impedance of its own, which widens the interval.")
    if _too_slow_km(line) and any(each.by_waves and not each.set_aside for each in estimates):
        slowest = min(map(_speed, line.sections))
        notes.append(f"No cable is as slow as the {slowest:.0f} km/s stated in {line.name}, which widens the interval.")
    return notes
