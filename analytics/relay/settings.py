"""A distance relay's settings, in primary ohms and seconds."""

from dataclasses import dataclass
from typing import Literal

Scheme = Literal["none", "permissive_overreach", "permissive_underreach", "blocking", "direct_transfer"]


@dataclass(frozen=True)
class Zone:
    """Reaches lie along the line's angle, also for a reverse zone, which tests the negated impedance.

    A mho zone has no resistive reach. A quadrilateral's is the distance along the R axis to its blinders,
    which are parallel to the line. Its top is level.
    """

    reach_ohm: complex
    ground_reach_ohm: complex
    delay_s: float = 0.0
    reverse: bool = False
    resistance_ohm: float | None = None
    ground_resistance_ohm: float | None = None
    trips: bool = True
    blocks: bool = False


@dataclass(frozen=True)
class Settings:
    """Zones count from 1. `scheme_zone` is the overreaching zone that the scheme lets trip at once."""

    zones: tuple[Zone, ...]
    scheme: Scheme = "none"
    scheme_zone: int = 2
    scheme_delay_s: float = 0.0
    single_pole: bool = False
    operate_s: float = 0.04
    breaker_s: float = 0.06
    breaker_failure_s: float = 0.15
    least_current_a: float = 200.0
    reach_margin: float = 0.1
    slope_per_s: float = 30.0
    tolerance_s: float = 0.01
    breakers: tuple[str, ...] = ()  # those that it trips, where the grid file names them
