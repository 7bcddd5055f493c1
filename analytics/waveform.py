"""A stretch of one bay's currents and voltages, and the binary signals that go with it."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from analytics.arrays import Floats

NS_PER_S = 1_000_000_000
CHANNELS = ("IA", "IB", "IC", "VA", "VB", "VC")


class Clock(StrEnum):
    """What a time stamp can be compared with."""

    GLOBAL = "global"  # any other globally synchronised stamp
    LOCAL = "local"  # stamps of the same station
    NONE = "none"  # only stamps of the same device


@dataclass(frozen=True, eq=False)
class Waveform:
    """Evenly spaced samples of Ia, Ib, Ic, Va, Vb and Vc. NaN marks a sample that is lost, bad or not measured."""

    start_ns: int
    rate_hz: float
    samples: Floats  # [channel, sample]
    clock: Clock = Clock.GLOBAL

    def __len__(self) -> int:
        return int(self.samples.shape[1])

    @property
    def end_ns(self) -> int:
        """The time of the last sample."""
        return self.time_ns(len(self) - 1)

    @property
    def has_currents(self) -> bool:
        return bool(np.isfinite(self.samples[:3]).any(axis=1).all())

    @property
    def has_voltages(self) -> bool:
        return bool(np.isfinite(self.samples[3:]).any(axis=1).all())

    def time_ns(self, position: float) -> int:
        return self.start_ns + round(position * NS_PER_S / self.rate_hz)

    def position(self, time_ns: int) -> float:
        return (time_ns - self.start_ns) * self.rate_hz / NS_PER_S


@dataclass(frozen=True)
class Edge:
    """A binary signal takes a value; `None` means that it is unknown from then on."""

    time_ns: int
    value: bool | None
    clock: Clock = Clock.GLOBAL  # NONE where the publisher's time was unusable and arrival time stands in


@dataclass(frozen=True)
class Trace:
    """One binary signal over a stretch of time, with its edges in order."""

    name: str
    initial: bool | None
    edges: tuple[Edge, ...] = ()

    def value_at(self, time_ns: int) -> bool | None:
        return next((edge.value for edge in reversed(self.edges) if edge.time_ns <= time_ns), self.initial)
