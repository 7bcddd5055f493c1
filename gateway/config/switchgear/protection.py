"""Compiles a grid file's switchgear, given or implied, into a topology and the signals that report on it."""

import re
import weakref
from collections.abc import Container, Iterator

from analytics.sections.signals import Alarm, BaySignals, Protection
from analytics.sections.topology import Breaker, Function, FunctionKind, SectionKind, Topology
from gateway.config.grid import BayConfig, Grid, StationConfig

POLES = ("", "_a", "_b", "_c")
USUAL_DELAY_MS: dict[FunctionKind, float] = {"zone2": 500, "zone3": 1500, "overcurrent": 2000, "breaker_failure": 300}

_ZONE_OPERATE = re.compile(r"zone([1-9]\d{0,3})_operate")


_compiled: dict[int, Protection] = {}


def protection_of(grid: Grid) -> Protection:
    """Compiled once for each grid. The key is its identity, since hashing a grid would read all of it."""
    if id(grid) not in _compiled:
        _compiled[id(grid)] = _Compiler(grid).run()
        weakref.finalize(grid, _compiled.pop, id(grid), None)
    return _compiled[id(grid)]


def default_bus(station: str, sections: Container[str]) -> str:
    """The one bus of a station that lists none."""
    return f"{station} bus" if station in sections else station


def unplaced_breakers(station: StationConfig) -> dict[str, list[str]]:
    """The breakers that only bays name, each with the lines of those bays."""
    listed = {breaker.name for breaker in station.breakers}
    lines: dict[str, dict[str, None]] = {}
    for bay in station.bays:
        for name in bay.breakers:
            lines.setdefault(name, {})[bay.line] = None
    return {name: list(each) for name, each in lines.items() if name not in listed}


def _tees(grid: Grid) -> dict[str, str]:
    """For each line that ends at a junction, the name of the section that its whole zone is."""
    taken = {line.name for line in grid.lines} | {
        n for each in grid.stations for n in (*each.buses, *each.transformers)
    }
    legs: dict[str, str] = {}
    for line in grid.lines if grid.junctions else ():
        if line.name not in legs and len(zone := grid.network().zone_of(line.name).legs) > 1:
            names = sorted(leg.name for leg in zone)
            name = " + ".join(names)
            while name in taken:
                name += "'"
            taken.add(name)
            legs |= dict.fromkeys(names, name)
    return legs


def _numbered(bay: BayConfig) -> Iterator[tuple[str, str]]:
    """The breakers that a bay names, each with the ending of its signals' names."""
    return zip(bay.breakers, ("_1", "_2") if len(bay.breakers) == 2 else ("",), strict=False)


def _poles(signal: str) -> tuple[str, ...]:
    return tuple(f"{signal}{pole}" for pole in POLES)


def _signals(bay: BayConfig) -> set[str]:
    return {name for block in bay.goose for name in block.signals} | {n for each in bay.records for n in each.signals}


class _Compiler:
    def __init__(self, grid: Grid) -> None:
        self.legs = _tees(grid)
        self.lines: dict[str, list[str]] = {}
        for line in grid.lines:
            for end in (line.from_station, line.to_station):
                if end not in grid.network().junctions:
                    self.lines.setdefault(end, []).append(line.name)
        self.stations = {station.name: station for station in grid.stations}
        self.stations |= {name: StationConfig(name=name) for name in self.lines if name not in self.stations}
        self.sections: dict[str, SectionKind] = {self._section(line.name): "line" for line in grid.lines}
        for station in grid.stations:
            self.sections.update(dict.fromkeys(station.buses, "bus"))
            self.sections.update(dict.fromkeys(station.transformers, "transformer"))
        self.bays = {
            bay.name: BaySignals(each.name, self._section(bay.line)) for each in grid.stations for bay in each.bays
        }
        self.taken = {item.name for each in grid.stations for item in each.breakers}
        self.taken |= {item.name for each in grid.stations for item in each.protection}
        self.taken |= {name for each in grid.stations for bay in each.bays for name in bay.breakers}
        self.breakers: list[Breaker] = []
        self.functions: list[Function] = []

    def run(self) -> Protection:
        named = {*self.sections, *self.legs}
        for station in self.stations.values():
            bus = station.buses[0] if station.buses else default_bus(station.name, named)
            self.sections.setdefault(bus, "bus")
            self._add_functions(station, self._add_breakers(station, bus))
            if station.dc_alarm:
                self.bays[station.dc_alarm.bay].dc_alarms[station.name] = station.dc_alarm.signal
        return Protection(Topology(self.sections, self.breakers, self.functions, self.legs), self.bays)

    def _section(self, name: str) -> str:
        return self.legs.get(name, name)

    def _fresh(self, name: str) -> str:
        """An implied name gives way to any other."""
        while name in self.taken:
            name += "'"
        self.taken.add(name)
        return name

    def _add_breakers(self, station: StationConfig, bus: str) -> dict[str, tuple[str, ...]]:
        """Returns the station's breakers by each section that they border."""
        first = len(self.breakers)
        for given in station.breakers:
            self.breakers.append(Breaker(given.name, station.name, tuple(map(self._section, given.between))))
            if given.bay:
                signals = (given.signal,) if given.signal else _poles("breaker_closed")
                self.bays[given.bay].positions[given.name] = signals
        for name, lines in unplaced_breakers(station).items():
            # One that two lines share is the tie between them.
            self.breakers.append(Breaker(name, station.name, tuple(map(self._section, [bus, *lines][-2:]))))
        bays_on: dict[str, list[str]] = {}
        for bay in station.bays:
            bays_on.setdefault(bay.line, []).append(bay.name)
            positions = self.bays[bay.name].positions
            for name, suffix in _numbered(bay):
                if positions.get(name) in (None, _poles("breaker_closed")):
                    positions[name] = _poles(f"breaker_closed{suffix}")
        replaced = {section for breaker in self.breakers[first:] for section in breaker.between}
        for line in self.lines.get(station.name, ()):
            if self._section(line) not in replaced:
                name = self._fresh(bays_on[line][0] if line in bays_on else f"{station.name}-{line}")
                self.breakers.append(Breaker(name, station.name, (bus, self._section(line))))
                for bay_name in bays_on.get(line, ()):
                    self.bays[bay_name].positions[name] = _poles("breaker_closed")
        bordering: dict[str, tuple[str, ...]] = {}
        for breaker in self.breakers[first:]:
            for section in breaker.between:
                bordering[section] = (*bordering.get(section, ()), breaker.name)
        return bordering

    def _add_functions(self, station: StationConfig, bordering: dict[str, tuple[str, ...]]) -> None:
        for given in station.protection:
            section = self._section(given.protects)
            breakers = tuple(sorted(given.breakers or bordering.get(section, ())))
            self.functions.append(Function(given.name, given.kind, station.name, section, breakers))
            if given.bay and given.signal:
                delay_ms = USUAL_DELAY_MS.get(given.kind, 0) if given.delay_ms is None else given.delay_ms
                self.bays[given.bay].alarms.append(Alarm(self.functions[-1], (given.signal,), delay_ms))
        names = {given.name for given in station.protection}
        used = {(given.bay, given.signal) for given in station.protection}
        for bay in station.bays:
            if not bay.line:
                continue
            wiring = self.bays[bay.name]
            wiring.breakers = tuple(sorted(bordering.get(wiring.line, ())))
            watched = {f"breaker_failure{suffix}": (name,) for name, suffix in _numbered(bay) if suffix}
            for label, kind, signals, delay_ms, start in _implied(bay):
                name = f"{bay.name}/{label}"
                if name not in names and (start or not any((bay.name, signal) in used for signal in signals)):
                    breakers = watched.get(label, wiring.breakers)
                    self.functions.append(Function(self._fresh(name), kind, station.name, wiring.line, breakers))
                    if signals:
                        wiring.alarms.append(Alarm(self.functions[-1], signals, delay_ms, start))


def _implied(bay: BayConfig) -> Iterator[tuple[str, FunctionKind, tuple[str, ...], float, str]]:
    """The label, kind, signals, delay and start signal of each function that a bay's signals and zones imply."""
    signals = _signals(bay)
    trips = tuple(name for pole in POLES if (name := f"trip{pole}") in signals)
    zones = dict(enumerate(bay.relay.zones if bay.relay else (), 1))
    numbers = {*zones, *(int(match[1]) for name in signals if (match := _ZONE_OPERATE.fullmatch(name)))}
    inferred = bool(trips) and "zone1_start" in signals and "zone1_operate" not in signals
    slowest_ms = 0.0
    for number in sorted(numbers | {1} if inferred else numbers):
        kind: FunctionKind = "zone1" if number == 1 else "zone2" if number == 2 else "zone3"
        zone = zones.get(number)
        if zone and (zone.blocks or not zone.trips):
            continue
        if zone and zone.direction == "reverse":
            kind = "overcurrent"  # the kind that also looks behind its breaker
        elif zone and number == 1 and (zone.reach_percent or 0) > 100:
            kind = "zone2"
        delay_ms = zone.delay_ms if zone else USUAL_DELAY_MS.get(kind, 0)
        if kind in ("zone1", "zone2"):
            slowest_ms = max(slowest_ms, delay_ms)
        if number == 1 and inferred:
            yield "zone1", kind, trips, delay_ms, "zone1_start"
        else:
            operate = f"zone{number}_operate"
            yield f"zone{number}", kind, (operate,) if operate in signals else (), delay_ms, ""
    if trips:
        yield "trip", "trip", trips, slowest_ms or USUAL_DELAY_MS["zone2"], ""
    for name in sorted(signals & {"breaker_failure", *(f"breaker_failure{suffix}" for _, suffix in _numbered(bay))}):
        yield name, "breaker_failure", (name,), USUAL_DELAY_MS["breaker_failure"], ""
