"""How small a change still counts in a bay, and by which methods it is judged."""

from dataclasses import dataclass, field

import numpy as np

from analytics.arrays import Floats
from analytics.methods import Methods
from analytics.network import Rotation


@dataclass(frozen=True)
class Sensitivity:
    """All values are primary and RMS."""

    nominal_hz: float
    phase_voltage_v: float
    current_change_a: float = 60
    voltage_change_percent: float = 2
    fault_current_a: float = 280
    methods: Methods = field(default_factory=Methods)
    rotation: Rotation | None = None  # as the grid file states it

    @property
    def floors(self) -> Floats:
        """The smallest change that counts, by channel."""
        return np.repeat([self.current_change_a, self.phase_voltage_v * self.voltage_change_percent / 100], 3)

    @property
    def open_pole_a(self) -> float:
        """A pole that carries less is taken to carry nothing."""
        return self.current_change_a / 2
