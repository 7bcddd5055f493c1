"""What wide-area location takes and gives."""

from dataclasses import dataclass
from typing import Literal

Ambiguity = Literal["lines", "places", "stretch", "bus", "contradiction"]


@dataclass(frozen=True)
class Arrival:
    """The first front at one bay, on the common clock."""

    bay: str
    station: str
    line: str
    time_ns: int
    sigma_ns: float  # of the tag alone: the clock comes from the error budget
    from_line: bool | None = None  # whether the front came in along this bay's line


@dataclass(frozen=True)
class Candidate:
    """One explanation. Distances run from the line's `from_station`, and `uncertainty_km` is a 95 % half-width."""

    line: str
    distance_km: float
    uncertainty_km: float
    probability: float
    bad_clocks: tuple[tuple[str, int], ...] = ()
    beyond: str | None = None  # the station that every front passed, where the timing fixes no point on this stretch


@dataclass(frozen=True)
class WideAreaFix:
    """Where the fault is, or why that cannot be told. `distance_km` is None exactly when `ambiguity` is set."""

    line: str | None
    distance_km: float | None  # from the line's `from_station`
    uncertainty_km: float | None  # half-width of a 95 % interval
    inception_ns: int  # without a distance, only the time at which the front passed the likeliest place
    bays: tuple[str, ...]  # those whose tags were used
    reason: str
    bad_clocks: tuple[tuple[str, int], ...] = ()  # bay, and the nanoseconds by which its tag is late
    runner_up: Candidate | None = None
    notes: tuple[str, ...] = ()
    ambiguity: Ambiguity | None = None
    station: str | None = None  # the bus or junction at or beyond which the fault lies
    candidates: tuple[Candidate, ...] = ()  # likeliest first
    support: tuple[Candidate, ...] = ()  # the published rule's later pairs, in order of arrival
