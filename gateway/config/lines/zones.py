"""Checks that the lines which meet at junctions form protected zones: trees, of one voltage and a workable size."""

from gateway.config.plain import Data, children, claim
from gateway.config.problems import KeyPath, Problems
from gateway.runtime.text import quoted, suggestion

MOST_TERMINALS = 16
MOST_LEGS = 64

_Leg = tuple[KeyPath, Data]


def check_junctions(grid: Data, lines: list[_Leg], problems: Problems) -> None:
    """Every line must have its name and both ends."""
    meeting: dict[str, list[_Leg]] = {}
    for path, line in lines:
        for end in {line["from"], line["to"]}:
            meeting.setdefault(end, []).append((path, line))
    places: dict[object, KeyPath] = {}
    for index, name in enumerate(grid.get("junctions") or ()):
        if not name:
            continue
        place: KeyPath = ("junctions", index)
        claim(places, name, place, f"the junction name {quoted(name)}", problems)
        if name not in meeting:
            problems.add_if_first(place, f"no line ends at {quoted(name)}{suggestion(name, meeting)}")
        elif len(meeting[name]) == 1:
            cause = f"only {quoted(meeting[name][0][1]['name'])} ends at {quoted(name)}; a junction joins two or more"
            problems.add_if_first(place, f"{cause} lines, and the far end of a tap is a station")
    for path, station in children(grid, (), "stations"):
        if (name := station.get("name", "")) in places:
            cause = f"{quoted(name)} is a junction (line {problems.line(places[name])}), which has no bus and no bays"
            problems.add_if_first((*path, "name"), cause)
    for path, line in lines:
        for place, reactor in children(line, path, "shunt_reactors"):
            if (name := reactor.get("station", "")) in places:
                problems.add_if_first(
                    (*place, "station"), f"{quoted(name)} is a junction; a reactor stands at a station"
                )
    pending = {name: legs for name, legs in meeting.items() if name in places}
    for name in list(pending):
        if name in pending:
            legs, terminals = _walk(name, pending, problems)
            for count, most, what in ((terminals, MOST_TERMINALS, "terminals"), (len(legs), MOST_LEGS, "legs")):
                if count > most:
                    cause = f"the lines joined to {quoted(name)} have {count} {what}, and the limit is {most}"
                    problems.add_if_first(places[name], cause)
            _check_voltages(legs, grid.get("voltage_kv"), problems)


def _walk(start: str, pending: dict[str, list[_Leg]], problems: Problems) -> tuple[list[_Leg], int]:
    """The legs of a junction's zone, and the number of its terminals. Takes its junctions out of `pending`."""
    legs: dict[KeyPath, Data] = {}
    reached, known, terminals = [start], {start}, 0
    for node in reached:
        terminals += node not in pending
        for path, leg in pending.pop(node, ()):
            if path in legs:
                continue
            legs[path], end = leg, "to" if leg["from"] == node else "from"
            if leg[end] in known:
                cause = f"{quoted(leg['name'])} makes a second path from {quoted(node)} to {quoted(leg[end])}"
                problems.add_if_first((*path, end), f"{cause}; lines that meet at junctions must form a tree")
            else:
                reached.append(leg[end])
                known.add(leg[end])
    return sorted(legs.items()), terminals


def _check_voltages(legs: list[_Leg], usual_kv: float | None, problems: Problems) -> None:
    first = legs[0][1]
    first_kv = first.get("voltage_kv", usual_kv)
    for path, leg in legs:
        if first_kv and (own_kv := leg.get("voltage_kv", usual_kv)) and own_kv != first_kv:
            cause = f"{quoted(leg['name'])} is at {own_kv:g} kV and {quoted(first['name'])} at {first_kv:g} kV"
            problems.add_if_first((*path, "voltage_kv"), f"{cause}; lines that meet at junctions share one voltage")
