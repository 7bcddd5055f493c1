"""Checks the buses, transformers, breakers and protection functions of a grid that is otherwise sound."""

from collections.abc import Collection

from gateway.config.grid import BayConfig, Grid, StationConfig
from gateway.config.problems import KeyPath, Problems
from gateway.config.switchgear.protection import POLES, default_bus, protection_of, unplaced_breakers
from gateway.runtime.text import quoted, suggestion


def check_switchgear(grid: Grid, problems: Problems) -> None:
    """Raises InputError. Functions are checked last, against the breakers that the file gives and implies."""
    stated = any(s.buses or s.transformers or s.breakers or s.protection or s.dc_alarm for s in grid.stations)
    if not (stated or any(bay.breakers for station in grid.stations for bay in station.bays)):
        return
    sections: dict[str, KeyPath] = {line.name: ("lines", index, "name") for index, line in enumerate(grid.lines)}
    devices: dict[str, KeyPath] = {}
    for number, station in enumerate(grid.stations):
        for key in ("buses", "transformers"):
            for index, name in enumerate(getattr(station, key)):
                _claim(sections, name, ("stations", number, key, index), problems)
        for key in ("breakers", "protection"):
            for index, device in enumerate(getattr(station, key)):
                _claim(devices, device.name, ("stations", number, key, index, "name"), problems)
    for number, station in enumerate(grid.stations):
        _check_bay_breakers(station, ("stations", number), devices, problems)
    ends = [end for end in grid.network().stations if end not in grid.network().junctions]
    with_buses = {station.name for station in grid.stations if station.buses}
    known = dict.fromkeys([*sections, *(default_bus(end, sections) for end in ends if end not in with_buses)])
    bays = {bay.name: bay for station in grid.stations for bay in station.bays}
    for number, station in enumerate(grid.stations):
        _check_station(station, ("stations", number), known, bays, problems)
    problems.raise_if_any()
    topology = protection_of(grid).topology
    borders, functions = topology.borders, topology.functions
    for number, station in enumerate(grid.stations):
        for key in ("buses", "transformers"):
            for index, name in enumerate(getattr(station, key)):
                if not borders[name]:
                    problems.add(("stations", number, key, index), f"no breaker borders {quoted(name)}")
        for index, breaker in enumerate(station.breakers):
            if len(set(topology.breakers[breaker.name].between)) == 1:
                cause = "names two legs of one tee, and a junction has no breaker"
                problems.add(("stations", number, "breakers", index, "between"), cause)
        for index, given in enumerate(station.protection):
            path = ("stations", number, "protection", index, "breakers")
            bordering = [name for name, _ in borders[functions[given.name].protects]]
            if not functions[given.name].breakers:
                problems.add(path, f"is required: no breaker of this station borders {quoted(given.protects)}")
            for place, name in enumerate(given.breakers):
                if name not in bordering:
                    cause = f"no breaker named {quoted(name)} borders {quoted(given.protects)}"
                    problems.add((*path, place), cause + suggestion(name, bordering))
    problems.raise_if_any()


def _claim(seen: dict[str, KeyPath], name: str, path: KeyPath, problems: Problems) -> None:
    if (first := seen.setdefault(name, path)) != path:
        problems.add(path, f"the name {quoted(name)} is already used on line {problems.line(first)}")


def _check_bay_breakers(station: StationConfig, path: KeyPath, devices: dict[str, KeyPath], problems: Problems) -> None:
    listed, unplaced = {breaker.name: breaker for breaker in station.breakers}, unplaced_breakers(station)
    for number, bay in enumerate(station.bays):
        for index, name in enumerate(bay.breakers):
            place = (*path, "bays", number, "breakers", index)
            if name in bay.breakers[:index]:
                problems.add(place, f"{quoted(name)} is named twice")
            elif name in listed and bay.line not in listed[name].between:
                sides = " and ".join(map(quoted, listed[name].between))
                problems.add(place, f"{quoted(name)} lies between {sides}, and does not border {quoted(bay.line)}")
            elif lines := unplaced.pop(name, None):
                _claim(devices, name, place, problems)
                if len(lines) > 2:
                    problems.add(place, f"a breaker has two sides, but bays of {len(lines)} lines name {quoted(name)}")
                elif len(lines) == 1 and len(station.buses) > 1:
                    cause = f"the station has several buses; say under its 'breakers' what {quoted(name)} lies between"
                    problems.add(place, cause)


def _check_station(
    station: StationConfig, path: KeyPath, sections: Collection[str], bays: dict[str, BayConfig], problems: Problems
) -> None:
    def check_section(name: str, place: KeyPath) -> None:
        if name not in sections:
            problems.add(place, f"no bus, line or transformer is named {quoted(name)}{suggestion(name, sections)}")

    def check_signal(bay: str | None, signal: str | None, place: KeyPath, usual: Collection[str] = ()) -> None:
        if not bay:
            if signal:
                problems.add((*place, "bay"), "is required with 'signal'")
        elif bay not in bays:
            problems.add((*place, "bay"), f"no bay is named {quoted(bay)}{suggestion(bay, bays)}")
        else:
            signals = [name for block in bays[bay].goose for name in block.signals]
            signals += [name for entry in bays[bay].records for name in entry.signals]
            if signal and signal not in signals:
                cause = f"the bay {quoted(bay)} has no signal named {quoted(signal)}{suggestion(signal, signals)}"
                problems.add((*place, "signal"), cause)
            elif not signal and not any(name in signals for name in usual):
                problems.add(
                    (*place, "signal"), "is required with 'bay'" + " that has no 'breaker_closed'" * bool(usual)
                )

    for index, breaker in enumerate(station.breakers):
        place = (*path, "breakers", index)
        if len(breaker.between) != 2 or len(set(breaker.between)) != 2:
            problems.add((*place, "between"), "must name two different sections")
        for side, name in enumerate(breaker.between):
            check_section(name, (*place, "between", side))
        if breaker.signal or breaker.bay not in bays or breaker.name not in bays[breaker.bay].breakers:
            check_signal(breaker.bay, breaker.signal, place, [f"breaker_closed{pole}" for pole in POLES])
    for index, function in enumerate(station.protection):
        check_section(function.protects, (*path, "protection", index, "protects"))
        check_signal(function.bay, function.signal, (*path, "protection", index))
    if station.dc_alarm:
        check_signal(station.dc_alarm.bay, station.dc_alarm.signal, (*path, "dc_alarm"))
