"""What a bay knows of the fronts that reached it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WaveTag:
    """The first front. `sigma_ns` counts noise and the front's shape, but not the clock."""

    time_ns: int
    sigma_ns: float
    weak: bool = False  # it shows a disturbance, but is late by an unknown time and must not locate it
