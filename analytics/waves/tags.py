"""What a bay knows of the fronts that reached it."""

from dataclasses import dataclass

import numpy as np

from analytics.arrays import Floats
from analytics.detection.classify import Direction
from analytics.fault_types import FaultType
from analytics.waveform import Clock

MOST_LATER_FRONTS = 24
MOST_FRONT_SAMPLES = 64  # of each phase
_FULL_SCALE, _MISSING = 32767, -32768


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
class FrontSamples:
    """The three phases round the first front, in 16 bits: currents, or voltages if those were timed.

    Each phase is counted from its own `baselines` value, so that the bits go to the front and not to the load.
    """

    start_ns: int
    rate_hz: float
    baselines: tuple[float, ...]
    step: float  # amperes or volts in one count
    counts: bytes  # little-endian; all of phase A, then B, then C

    @classmethod
    def of(cls, start_ns: int, rate_hz: float, phases: Floats) -> "FrontSamples":
        known = np.isfinite(phases)
        baselines = np.where(known, phases, 0.0)[range(3), known.argmax(axis=1)].astype(float)
        changes = np.where(known, phases - baselines[:, None], 0.0)
        step = float(np.abs(changes).max()) / _FULL_SCALE or 1.0
        counts = np.where(known, np.round(changes / step), _MISSING).astype("<i2")
        return cls(start_ns, rate_hz, tuple(baselines.tolist()), step, counts.tobytes())

    @property
    def changes(self) -> Floats:
        """Each phase less its baseline, as [phase, sample]. A lost sample is NaN."""
        counts = np.frombuffer(self.counts, "<i2").reshape(3, -1)
        return np.where(counts == _MISSING, np.nan, counts * self.step)


@dataclass(frozen=True)
class Waves:
    """The fronts of one disturbance in one bay."""

    first: WaveTag
    later: tuple[LaterFront, ...] = ()  # in order of time
    fault_type: FaultType | None = None
    sustained: bool = False  # the current's change lasts; never so in a record that leaves out power frequency
    rate_hz: float = 0.0
    clock: Clock = Clock.GLOBAL
    samples: FrontSamples | None = None
