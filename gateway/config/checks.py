"""Checks that a grid makes sense as a whole.

They work on plain data, in which an unusable value is None, so that they still run on a file with other faults.
"""

from gateway.config.grid import QUANTITIES, Addressed, usual_channels
from gateway.config.lines.checks import check_line, check_parallels, check_spellings
from gateway.config.lines.zones import check_junctions
from gateway.config.plain import Data, check_units, children, claim
from gateway.config.problems import KeyPath, Problems
from gateway.runtime.text import quoted, suggestion


def check_grid(grid: Data, problems: Problems) -> None:
    if grid.get("frequency_hz") not in (None, 50, 60):
        problems.add_if_first(("frequency_hz",), f"must be 50 or 60, not {grid['frequency_hz']:g}")
    if grid.get("lines") == []:
        problems.add_if_first(("lines",), "must hold at least one line")
    check_units(grid, (), problems)
    lines = list(children(grid, (), "lines"))
    stations = list(children(grid, (), "stations"))
    bays = [bay for path, station in stations for bay in children(station, path, "bays")]
    for kind, members in (("line", lines), ("station", stations), ("bay", bays)):
        seen: dict[object, KeyPath] = {}
        for path, member in members:
            if name := member.get("name"):
                claim(seen, name, (*path, "name"), f"the {kind} name {quoted(name)}", problems)
    for path, line in lines:
        check_line(line, path, problems)
    check_spellings(lines, problems)
    positions: dict[object, KeyPath] = {}
    for path, station in stations:
        if None not in (point := tuple((station.get("position") or {}).get(axis) for axis in "xy")):
            claim(positions, point, (*path, "position"), "this position", problems)
    for path, bay in bays:
        _check_bay(bay, path, problems)
    # While a line lacks its name or an end, every reference to it would be reported too.
    if lines and all(line.get(key) for _, line in lines for key in ("name", "from", "to")):
        ends = {line["name"]: (line["from"], line["to"]) for _, line in reversed(lines)}
        _check_references(stations, ends, problems)
        check_parallels(lines, problems)
        check_junctions(grid, lines, problems)


def _check_bay(bay: Data, path: KeyPath, problems: Problems) -> None:
    needs_line = [key for key in ("breakers", "sampled_values", "wave_recorder", "records", "relay") if bay.get(key)]
    if needs_line and not bay.get("line"):
        problems.add_if_first((*path, "line"), f"is required in a bay that has {quoted(needs_line[0])}")
    check_units(bay, path, problems)
    if bay.get("line") and bay.get("voltage_kv"):
        cause = f"is for a bay without a line; state it on the line {quoted(bay['line'])}"
        problems.add_if_first((*path, "voltage_kv"), cause)
    _check_streams(list(children(bay, path, "sampled_values")), problems)
    signals: dict[object, KeyPath] = {}
    for place, block in children(bay, path, "goose"):
        for name in block.get("signals") or ():
            claim(signals, name, (*place, "signals", name), f"the signal name {quoted(name)}", problems)
    for place, entry in children(bay, path, "records"):
        for phases in (QUANTITIES[:3], QUANTITIES[3:]):
            if 0 < len(set(phases) & set(entry.get("channels") or ())) < 3:
                problems.add_if_first((*place, "channels"), f"must map all of {', '.join(phases)}, or none of them")
    for place, zone in children(bay.get("relay") or {}, (*path, "relay"), "zones"):
        check_units(zone, place, problems)


def _check_streams(streams: list[tuple[KeyPath, Data]], problems: Problems) -> None:
    givers: dict[str, KeyPath] = {}
    currents: dict[object, KeyPath] = {}
    for place, stream in sorted(streams, key=lambda each: bool(each[1].get("adds"))):
        for key in ("amperes_per_count", "volts_per_count"):
            if stream.get(key) == 0:
                problems.add_if_first((*place, key), "must not be zero")
        channels = stream.get("channels", usual_channels(adds=bool(stream.get("adds"))))
        if channels == {}:
            problems.add_if_first((*place, "channels"), "must map at least one of ia, ib, ic, va, vb and vc")
        positions: dict[object, KeyPath] = {}
        for quantity, position in (channels or {}).items():
            if position is not None:
                claim(positions, position, (*place, "channels", quantity), f"channel {position}", problems)
        if not channels or stream.get("adds", False) is None:
            continue
        added = [quantity for quantity in QUANTITIES[:3] if quantity in channels and stream.get("adds")]
        if stream.get("adds") and len(added) < 3:
            problems.add_if_first((*place, "channels"), "must map ia, ib and ic in a stream that adds its currents")
        elif lacking := [quantity for quantity in added if quantity not in givers]:
            cause = f"no stream gives {', '.join(lacking)} to add to; leave 'adds' out of the first breaker's stream"
            problems.add_if_first((*place, "adds"), cause)
        if repeated := [each for each in channels if each not in added and givers.setdefault(each, place) != place]:
            cause = f"the stream on line {problems.line(givers[repeated[0]])} already gives {', '.join(repeated)}"
            hint = ", or sum two breakers' currents with 'adds: true'" if repeated[0].startswith("i") else ""
            problems.add_if_first((*place, "channels"), f"{cause}; list each stream's own channels{hint}")
        elif "ia" in channels and stream.get("sv_id"):
            source = (*(stream.get(key) for key in ("sv_id", *Addressed.model_fields)), channels["ia"])
            claim(currents, source, (*place, "sv_id"), f"this current of {quoted(stream['sv_id'])}", problems)


def _check_references(
    stations: list[tuple[KeyPath, Data]], ends: dict[str, tuple[str, str]], problems: Problems
) -> None:
    known = dict.fromkeys(end for pair in ends.values() for end in pair)
    for path, station in stations:
        name = station.get("name")
        if name and name not in known and not station.get("buses"):
            problems.add_if_first((*path, "name"), f"no line ends at {quoted(name)}{suggestion(name, known)}")
        for place, bay in children(station, path, "bays"):
            if not (line := bay.get("line")):
                continue
            if line not in ends:
                problems.add_if_first((*place, "line"), f"no line is named {quoted(line)}{suggestion(line, ends)}")
            elif name and (name in known or station.get("buses")) and name not in ends[line]:
                start, end = map(quoted, ends[line])
                cause = f"{quoted(line)} runs from {start} to {end}, and does not end at this station, {quoted(name)}"
                problems.add_if_first((*place, "line"), cause)
