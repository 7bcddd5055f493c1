"""What location concludes about one fault."""

from dataclasses import dataclass

from analytics.estimate import Estimate
from analytics.fault_types import FaultType
from analytics.network import Line
from analytics.report import Report
from analytics.sections.diagnosis import Diagnosis
from analytics.wide_area.arrivals import Candidate


@dataclass(frozen=True)
class Position:
    """A distance from the line's `from_station`. `uncertainty_km` is the half-width of a 95 % interval."""

    distance_km: float
    uncertainty_km: float
    method: str  # the one that weighs most
    resistance_ohm: float | None = None


@dataclass(frozen=True)
class LocatedFault:
    """One short circuit, however many bays saw it. Where `position` is None, `reason` says why."""

    inception_ns: int  # UTC
    origin: tuple[object, ...]  # tells it from any other fault on its line, and is the same for the same reports
    line: Line | None = None
    fault_type: FaultType | None = None
    position: Position | None = None
    reason: str = ""
    estimates: tuple[Estimate, ...] = ()
    alternatives: tuple[Candidate, ...] = ()  # other places that fit, likeliest first
    bad_clocks: tuple[tuple[str, int], ...] = ()  # bay, and the nanoseconds by which its clock is ahead
    notes: tuple[str, ...] = ()
    diagnosis: Diagnosis | None = None
    seen_in_samples: bool = True  # false where only the protection's alarms show the fault
    bays: tuple[str, ...] = ()
    reports: tuple[Report, ...] = ()  # all that it rests on, in order of id
