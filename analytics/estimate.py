"""A distance with its uncertainty, and the errors that the uncertainty counts."""

from dataclasses import dataclass

COVERAGE = 1.96  # standard deviations in the half-width of a 95 % interval


@dataclass(frozen=True)
class Estimate:
    """One method's answer. `uncertainty_km` is the half-width of a 95 % interval."""

    method: str
    distance_km: float
    uncertainty_km: float
    bays: tuple[str, ...] = ()
    resistance_ohm: float | None = None
    set_aside: str = ""  # why it must take no part in the answer
    by_waves: bool = False
    lacks_a_current: bool = False  # it is from both ends, but one's current could not be used
    speaks_for_family: bool = False  # it rests on all that the other estimates of its kind do, and fits it
    needs_common_clock: bool = False  # it rests on the difference between two stations' arrival times


@dataclass(frozen=True)
class ErrorBudget:
    """How far the inputs may be off, each as the half-width of a 95 % interval."""

    ratio_percent: float = 0.5  # of each instrument transformer
    angle_degrees: float = 0.3
    z1_percent: float = 3.0
    z0_percent: float = 8.0
    capacitance_percent: float = 5.0
    clock_us: float = 1.0  # of each globally synchronised merging unit
    wave_clock_us: float = 0.4  # of each wave recorder, with the delay of its cables
    wave_speed_percent: float = 0.3  # where the speed is given
