"""How long a front takes along a line, section by section."""

import numpy as np

from analytics.arrays import Floats
from analytics.estimate import COVERAGE, ErrorBudget
from analytics.network import Line

# Fronts cross overhead lines at 97.5 to 99.8 % of the speed of light, counted along the route.
ASSUMED_SPEED_KM_PER_S = 296_000.0
ASSUMED_SPEED_PERCENT = 1.3


def _marks(line: Line) -> tuple[Floats, Floats]:
    """Distances and times of the section ends, with the end sections continued for a line length."""
    lengths = np.array([section.length_km for section in line.sections])
    speeds = np.array([section.wave_speed_km_per_s or ASSUMED_SPEED_KM_PER_S for section in line.sections])
    km, seconds = np.cumsum([0, *lengths]), np.cumsum([0, *(lengths / speeds)])
    return (
        np.array([-km[-1], *km, 2 * km[-1]]),
        np.array([-km[-1] / speeds[0], *seconds, seconds[-1] + km[-1] / speeds[-1]]),
    )


def travel_s(line: Line, distance_km: float | None = None) -> float:
    """From the line's start to a point, or to its end."""
    km, seconds = _marks(line)
    return float(seconds[-2] if distance_km is None else np.interp(distance_km, km, seconds))


def reached_km(line: Line, seconds: float) -> float:
    """The point that a front from the line's start reaches in a time."""
    km, times = _marks(line)
    return float(np.interp(seconds, times, km))


def speed_sigma(line: Line, budget: ErrorBudget) -> float:
    """The relative standard deviation of the line's travel time."""
    given = all(section.wave_speed_km_per_s for section in line.sections)
    return max(budget.wave_speed_percent, 0 if given else ASSUMED_SPEED_PERCENT) / 100 / COVERAGE
