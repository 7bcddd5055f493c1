"""The electrical network: transposed lines between stations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt


@dataclass(frozen=True)
class Section:
    """A uniform stretch of line. Impedances hold at the nominal frequency; `None` means not given."""

    length_km: float
    z1_ohm_per_km: complex
    z0_ohm_per_km: complex
    c1_nf_per_km: float | None = None
    c0_nf_per_km: float | None = None
    wave_speed_km_per_s: float | None = None


@dataclass(frozen=True)
class SeriesCapacitor:
    """A bank between the voltage transformers of a line's two ends.

    Above `protective_current_a` (RMS) its varistor conducts. `None` means that the level is not known.
    """

    distance_km: float
    reactance_ohm: float
    protective_current_a: float | None = None


@dataclass(frozen=True)
class Coupling:
    """The zero-sequence mutual impedance with another circuit between the same two stations."""

    line: str
    z0m_ohm_per_km: complex


@dataclass(frozen=True)
class Line:
    """A two-ended line, with its sections in order from `from_station`."""

    name: str
    from_station: str
    to_station: str
    sections: tuple[Section, ...]
    capacitors: tuple[SeriesCapacitor, ...] = ()  # in order; `z1_ohm` and `z0_ohm` leave them out
    coupling: Coupling | None = None

    @property
    def length_km(self) -> float:
        return sum(section.length_km for section in self.sections)

    @property
    def z1_ohm(self) -> complex:
        return sum((section.z1_ohm_per_km * section.length_km for section in self.sections), 0j)

    @property
    def z0_ohm(self) -> complex:
        return sum((section.z0_ohm_per_km * section.length_km for section in self.sections), 0j)

    def other_end(self, station: str) -> str:
        return self.to_station if station == self.from_station else self.from_station

    def seen_from(self, station: str) -> "Line":
        """The same line, with distances measured from `station`."""
        if station == self.from_station:
            return self
        capacitors = tuple(
            replace(each, distance_km=self.length_km - each.distance_km) for each in self.capacitors[::-1]
        )
        return Line(self.name, self.to_station, self.from_station, self.sections[::-1], capacitors, self.coupling)


@dataclass(frozen=True)
class Network:
    """Lines that meet at stations. `voltage_kv` is line to line."""

    frequency_hz: float
    voltage_kv: float
    lines: tuple[Line, ...]

    @property
    def phase_voltage_v(self) -> float:
        """The nominal RMS voltage from phase to ground."""
        return self.voltage_kv * 1e3 / sqrt(3)

    @property
    def stations(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(end for line in self.lines for end in (line.from_station, line.to_station)))

    @cached_property
    def neighbours(self) -> Mapping[str, frozenset[str]]:
        """For each station, those that a line joins it to."""
        joined: dict[str, set[str]] = {station: set() for station in self.stations}
        for line in self.lines:
            joined[line.from_station].add(line.to_station)
            joined[line.to_station].add(line.from_station)
        return {station: frozenset(others) for station, others in joined.items()}

    @cached_property
    def _by_name(self) -> Mapping[str, Line]:
        return {line.name: line for line in self.lines}

    def has_line(self, name: str) -> bool:
        return name in self._by_name

    def line(self, name: str) -> Line:
        if name not in self._by_name:
            raise KeyError(f"no line is named {name!r}")
        return self._by_name[name]
