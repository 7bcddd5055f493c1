"""What a bay knows of the fronts that reached it."""

from dataclasses import dataclass

from analytics.detection.classify import Direction
from analytics.fault_types import FaultType
from analytics.waveform import Clock

MOST_LATER_FRONTS = 24


@dataclass(frozen=True)
class WaveTag:
    """The first front. `sigma_ns` counts noise and the front's shape, but not the clock."""

    time_ns: int
    sigma_ns: float
    weak: bool = False  # it shows a disturbance, but is late by an unknown time and must not locate it
    polarity: int = 0  # of the phase that moved most
    amplitude: float = 0.0  # of the aerial modes, in amperes; in volts if `from_voltage`
    direction: Direction | None = None
    aerial_a: complex = 0j  # the current's step as alpha + j beta; zero if the current showed none
    clipped: bool = False
    from_voltage: bool = False


@dataclass(frozen=True)
class LaterFront:
    """A front that followed the first. `size` is relative to the first, and negative for the opposite polarity."""

    delay_ns: float
    sigma_ns: float
    size: float
    direction: Direction | None = None


@dataclass(frozen=True)
class Waves:
    """The fronts of one disturbance in one bay."""

    first: WaveTag
    later: tuple[LaterFront, ...] = ()  # in order of time
    fault_type: FaultType | None = None
    sustained: bool = False  # the current's change lasts; never so in a record that leaves out power frequency
    rate_hz: float = 0.0
    clock: Clock = Clock.GLOBAL
