"""The electrical network: lines between stations and junctions, and the protected zones that they form."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from math import sqrt

KM_PER_MILE = 1.609344


class Rotation(StrEnum):
    """The order in which the phases peak."""

    ABC = "ABC"
    ACB = "ACB"


@dataclass(frozen=True)
class Section:
    """A uniform stretch of line. Impedances hold at the nominal frequency; `None` means not given.

    The matrices have a row and a column for each of the phases A, B and C. Without them the section is transposed.
    """

    length_km: float
    z1_ohm_per_km: complex
    z0_ohm_per_km: complex
    c1_nf_per_km: float | None = None
    c0_nf_per_km: float | None = None
    wave_speed_km_per_s: float | None = None
    z_matrix_ohm_per_km: tuple[tuple[complex, ...], ...] | None = None
    c_matrix_nf_per_km: tuple[tuple[float, ...], ...] | None = None  # nodal form: negative off the diagonal


@dataclass(frozen=True)
class SeriesCapacitor:
    """A bank between the voltage transformers of a line's two ends.

    Above `protective_current_a` (RMS) its varistor conducts. `None` means that the level is not known.
    """

    distance_km: float
    reactance_ohm: float
    protective_current_a: float | None = None


@dataclass(frozen=True)
class ShuntReactor:
    """An earthed three-phase reactor at one end of a line, on the line's side of the CTs."""

    station: str
    reactance_ohm: float  # of each phase


@dataclass(frozen=True)
class Coupling:
    """The zero-sequence mutual impedance with another circuit between the same two stations."""

    line: str
    z0m_ohm_per_km: complex


@dataclass(frozen=True)
class Line:
    """A line or one leg of a tee, with its sections in order from `from_station`. Either end may be a junction."""

    name: str
    from_station: str
    to_station: str
    sections: tuple[Section, ...]
    capacitors: tuple[SeriesCapacitor, ...] = ()  # in order; `z1_ohm` and `z0_ohm` leave them out
    coupling: Coupling | None = None
    reactors: tuple[ShuntReactor, ...] = ()
    voltage_kv: float | None = None  # where it differs from the network's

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
        return replace(
            self,
            from_station=self.to_station,
            to_station=self.from_station,
            sections=self.sections[::-1],
            capacitors=capacitors,
        )


@dataclass(frozen=True)
class ProtectedZone:
    """What one set of breakers clears: a two-ended line, or a tree of legs that meet at junctions."""

    legs: tuple[Line, ...]  # in the network's order
    terminals: tuple[tuple[Line, str], ...]  # each leg that ends at a station, and that station

    @property
    def length_km(self) -> float:
        return sum(leg.length_km for leg in self.legs)

    def path(self, start: str, end: str) -> tuple[Line, ...]:
        """The legs from one station or junction to another, each seen from the side of `start`."""
        routes: dict[str, tuple[Line, ...]] = {start: ()}
        reached = [start]
        for node in reached:
            for leg in self.legs:
                if node in (leg.from_station, leg.to_station) and leg.other_end(node) not in routes:
                    routes[leg.other_end(node)] = (*routes[node], leg.seen_from(node))
                    reached.append(leg.other_end(node))
        return routes[end]


@dataclass(frozen=True)
class Network:
    """Lines that meet at stations, and at junctions, which have no breaker, source or load.

    `voltage_kv` is line to line. `rotation` is None where it is to be told from the voltages.
    """

    frequency_hz: float
    voltage_kv: float
    lines: tuple[Line, ...]
    junctions: frozenset[str] = frozenset()
    rotation: Rotation | None = None

    @property
    def phase_voltage_v(self) -> float:
        """The nominal RMS voltage from phase to ground."""
        return self.voltage_kv * 1e3 / sqrt(3)

    def phase_voltage_of(self, line: str) -> float:
        """The same on one line, which may have a voltage of its own."""
        return (self.line(line).voltage_kv or self.voltage_kv) * 1e3 / sqrt(3)

    @property
    def stations(self) -> tuple[str, ...]:
        """Every place where a line ends, junctions included."""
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

    def zone_of(self, line: str) -> ProtectedZone:
        """The protected zone that holds a line. All legs of one zone give the same object."""
        return self._zones[line]

    @cached_property
    def _zones(self) -> Mapping[str, ProtectedZone]:
        order = {line.name: index for index, line in enumerate(self.lines)}
        meeting: dict[str, list[Line]] = {junction: [] for junction in self.junctions}
        for line in self.lines:
            for end in self.junctions & {line.from_station, line.to_station}:
                meeting[end].append(line)
        zones: dict[str, ProtectedZone] = {}
        for line in self.lines:
            if line.name not in zones:
                legs = [line]
                for leg in legs:
                    for end in (leg.from_station, leg.to_station):
                        legs += [other for other in meeting.pop(end, ()) if other not in legs]
                legs.sort(key=lambda leg: order[leg.name])
                ends = ((leg, end) for leg in legs for end in (leg.from_station, leg.to_station))
                zone = ProtectedZone(tuple(legs), tuple((leg, end) for leg, end in ends if end not in self.junctions))
                zones |= {leg.name: zone for leg in legs}
        return zones

    def has_line(self, name: str) -> bool:
        return name in self._by_name

    def line(self, name: str) -> Line:
        if name not in self._by_name:
            raise KeyError(f"no line is named {name!r}")
        return self._by_name[name]
