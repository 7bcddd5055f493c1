"""The analytics' settings, as the grid file gives them for a bay or a line."""

from math import sqrt

from analytics.detection.settings import Sensitivity
from analytics.estimate import ErrorBudget
from analytics.methods import Methods
from gateway.config.grid import BayConfig, Grid


def methods_of(grid: Grid) -> Methods:
    return Methods(**dict(grid.methods))


def sensitivity_of(grid: Grid, bay: BayConfig) -> Sensitivity:
    trigger = bay.trigger
    return Sensitivity(
        grid.frequency_hz,
        grid.voltage_kv_at(bay) * 1e3 / sqrt(3),
        trigger.current_change_a,
        trigger.voltage_change_percent,
        trigger.fault_current_a,
        methods_of(grid),
        grid.network().rotation,
    )


def budget_of(grid: Grid, line: str | None = None) -> ErrorBudget:
    """The grid's tolerances, with those that a line sets for itself."""
    own = grid.line(line).uncertainty.model_dump(exclude_unset=True) if line else {}
    return ErrorBudget(**dict(grid.uncertainty) | own)
