"""The analytics' settings, as the grid file gives them for a bay or a line."""

from analytics.detection.settings import Sensitivity
from gateway.config.grid import BayConfig, Grid


def sensitivity_of(grid: Grid, bay: BayConfig) -> Sensitivity:
    trigger = bay.trigger
    return Sensitivity(
        grid.frequency_hz,
        grid.network().phase_voltage_v,
        trigger.current_change_a,
        trigger.voltage_change_percent,
        trigger.fault_current_a,
    )
