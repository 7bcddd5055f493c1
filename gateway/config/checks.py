"""Checks that a grid makes sense as a whole.

They work on plain data, in which an unusable value is None, so that they still run on a file with other faults.
"""

import unicodedata
from collections.abc import Iterator
from math import inf
from typing import Any

from gateway.config.grid import QUANTITIES, Addressed, usual_channels
from gateway.config.problems import KeyPath, Problems
from gateway.runtime.text import quoted, suggestion

Data = dict[str, Any]

LIGHT_KM_PER_S = 299_792.458
SECTIONS_TOLERANCE = 0.001  # of the line's length: room for rounding, and well inside a location's uncertainty
PARALLEL_TOLERANCE = 0.1  # of the longer circuit: beyond it, the two cannot share their whole route

# Wide enough for any overhead line or cable, and narrow enough to catch a slip of a thousand.
_PLAUSIBLE = {
    "voltage_kv": (0.1, 1500, "kilovolts from line to line"),
    "length_km": (0.001, 3000, "kilometres"),
    "r": (0, 20, "primary ohms per kilometre"),
    "x": (0.01, 10, "primary ohms per kilometre"),
    "c1_nf_per_km": (1, 2000, "nanofarads per kilometre"),
    "c0_nf_per_km": (1, 2000, "nanofarads per kilometre"),
    "wave_speed_km_per_s": (30_000, LIGHT_KM_PER_S, "kilometres per second, below the speed of light"),
    "reach_percent": (5, 2000, "percent of the line's impedance"),
}


def check_grid(grid: Data, problems: Problems) -> None:
    if grid.get("frequency_hz") not in (None, 50, 60):
        problems.add_if_first(("frequency_hz",), f"must be 50 or 60, not {grid['frequency_hz']:g}")
    if grid.get("lines") == []:
        problems.add_if_first(("lines",), "must hold at least one line")
    _check_units(grid, (), problems)
    lines = list(_children(grid, (), "lines"))
    stations = list(_children(grid, (), "stations"))
    bays = [bay for path, station in stations for bay in _children(station, path, "bays")]
    for kind, members in (("line", lines), ("station", stations), ("bay", bays)):
        seen: dict[object, KeyPath] = {}
        for path, member in members:
            if name := member.get("name"):
                _claim(seen, name, (*path, "name"), f"the {kind} name {quoted(name)}", problems)
    for path, line in lines:
        _check_line(line, path, problems)
    _check_spellings(lines, problems)
    positions: dict[object, KeyPath] = {}
    for path, station in stations:
        if None not in (point := tuple((station.get("position") or {}).get(axis) for axis in "xy")):
            _claim(positions, point, (*path, "position"), "this position", problems)
    for path, bay in bays:
        _check_bay(bay, path, problems)
    # While a line lacks its name or an end, every reference to it would be reported too.
    if lines and all(line.get(key) for _, line in lines for key in ("name", "from", "to")):
        ends = {line["name"]: (line["from"], line["to"]) for _, line in reversed(lines)}
        _check_references(stations, ends, problems)
        _check_parallels(lines, problems)


def _children(parent: Data, path: KeyPath, key: str) -> Iterator[tuple[KeyPath, Data]]:
    return (((*path, key, index), child) for index, child in enumerate(parent.get(key) or ()) if child is not None)


def _claim(seen: dict[object, KeyPath], key: object, path: KeyPath, what: str, problems: Problems) -> None:
    if (first := seen.setdefault(key, path)) != path:
        problems.add_if_first(path, f"{what} is already used on line {problems.line(first)}")


def _check_units(data: Data, path: KeyPath, problems: Problems) -> None:
    for key, value in data.items():
        if key in _PLAUSIBLE and value is not None:
            low, high, unit = _PLAUSIBLE[key]
            if not low <= value <= high:
                cause = f"{value:.10g} is not plausible: expected {low:.10g} to {high:.10g} {unit}"
                problems.add_if_first((*path, key), cause)
        elif key in ("z1_ohm_per_km", "z0_ohm_per_km") and value:
            _check_units(value, (*path, key), problems)


def _check_line(line: Data, path: KeyPath, problems: Problems) -> None:
    _check_units(line, path, problems)
    if line.get("from") and line["from"] == line.get("to"):
        problems.add_if_first((*path, "to"), f"the line starts and ends at {quoted(line['to'])}")
    for place, section in _children(line, path, "sections"):
        _check_units(section, place, problems)
    lengths_km = [(section or {}).get("length_km") for section in line.get("sections") or ()]
    if (length_km := line.get("length_km")) and lengths_km and all(lengths_km):
        total_km = sum(filter(None, lengths_km))
        if abs(total_km - length_km) > SECTIONS_TOLERANCE * length_km:
            cause = f"the sections add up to {total_km:g} km, but length_km is {length_km:g}"
            problems.add_if_first((*path, "sections"), cause)
    _check_capacitors(line, path, problems)
    _check_towers(line, path, problems)


def _check_towers(line: Data, path: KeyPath, problems: Problems) -> None:
    length_km = line.get("length_km")
    names: dict[object, KeyPath] = {}
    for place, tower in _children(line, path, "towers"):
        if name := tower.get("name"):
            _claim(names, name, (*place, "name"), f"the tower name {quoted(name)}", problems)
        if length_km and (distance_km := tower.get("distance_km") or 0) > length_km * (1 + SECTIONS_TOLERANCE):
            cause = f"{distance_km:.10g} km is off the line, whose length_km is {length_km:.10g}"
            problems.add_if_first((*place, "distance_km"), cause)


def _stretches(line: Data, key: str, part: str) -> list[tuple[float, float]]:
    """Each section's length, and its `r` or `x` per kilometre. Empty if any is unusable."""
    stretches = []
    for section in line.get("sections") or (line,):
        length_km, value = (section or {}).get("length_km"), ((section or {}).get(key, line.get(key)) or {}).get(part)
        if not length_km or value is None or not _PLAUSIBLE[part][0] <= value <= _PLAUSIBLE[part][1]:
            return []
        stretches.append((length_km, value))
    return stretches


def _check_capacitors(line: Data, path: KeyPath, problems: Problems) -> None:
    length_km, total_ohm = line.get("length_km"), 0.0
    for place, bank in _children(line, path, "series_capacitors"):
        total_ohm += bank.get("reactance_ohm") or 0
        if length_km and (distance_km := bank.get("distance_km") or 0) > length_km:
            cause = f"{distance_km:.10g} km is off the line, whose length_km is {length_km:.10g}"
            problems.add_if_first((*place, "distance_km"), cause)
    line_ohm = sum(km * ohm_per_km for km, ohm_per_km in _stretches(line, "z1_ohm_per_km", "x"))
    if 0 < line_ohm < total_ohm:
        cause = f"{total_ohm:g} ohms in all is more than the line's own reactance, {line_ohm:g} ohms"
        problems.add_if_first((*path, "series_capacitors"), cause)


def _check_parallels(lines: list[tuple[KeyPath, Data]], problems: Problems) -> None:
    by_name = {line["name"]: line for _, line in reversed(lines)}
    pairs: dict[str, tuple[str, KeyPath]] = {}  # each circuit's partner, and where that was first stated
    for path, line in lines:
        if not (name := (line.get("parallel") or {}).get("line")):
            continue
        place = (*path, "parallel")
        if name not in by_name:
            others = [each for each in by_name if each != line["name"]]
            problems.add_if_first((*place, "line"), f"no line is named {quoted(name)}{suggestion(name, others)}")
        elif cause := _why_not_parallel(line, by_name[name]) or _other_partner(line["name"], name, pairs, problems):
            problems.add_if_first((*place, "line"), cause)
        else:
            first = pairs.setdefault(name, (line["name"], place))[1]
            pairs.setdefault(line["name"], (name, place))
            if first == place:
                _check_mutual(line, by_name[name], (*place, "z0m_ohm_per_km"), problems)
            elif _differ(line["parallel"], by_name[name].get("parallel") or {}):
                cause = f"differs from the value on line {problems.line((*first, 'z0m_ohm_per_km'))}; state it once"
                problems.add_if_first((*place, "z0m_ohm_per_km"), cause)


def _why_not_parallel(line: Data, other: Data) -> str:
    name = quoted(other["name"])
    if other["name"] == line["name"]:
        return f"{name} is this line; name the other circuit"
    if {other["from"], other["to"]} != {line["from"], line["to"]}:
        return f"{name} runs from {quoted(other['from'])} to {quoted(other['to'])}, not between this line's stations"
    own_km, other_km = line.get("length_km"), other.get("length_km")
    if own_km and other_km and abs(own_km - other_km) > PARALLEL_TOLERANCE * max(own_km, other_km):
        limit = f"parallel circuits may differ by {100 * PARALLEL_TOLERANCE:g} %"
        return f"{name} is {other_km:g} km long and this line {own_km:g} km; {limit}"
    return ""


def _other_partner(one: str, other: str, pairs: dict[str, tuple[str, KeyPath]], problems: Problems) -> str:
    for name, wanted in ((one, other), (other, one)):
        if name in pairs and pairs[name][0] != wanted:
            partner, place = pairs[name]
            where = f"on line {problems.line(place)}"
            return f"{quoted(name)} is already parallel to {quoted(partner)} {where}; a line has one parallel circuit"
    return ""


def _differ(one: Data, other: Data) -> bool:
    values = [[(each.get("z0m_ohm_per_km") or {}).get(part) for part in "rx"] for each in (one, other)]
    return None not in values[0] + values[1] and values[0] != values[1]


def _check_mutual(line: Data, other: Data, path: KeyPath, problems: Problems) -> None:
    """The mutual impedance holds over the circuits' mean length, so the shorter one has more of it per kilometre."""
    lengths_km = [each.get("length_km") or 0 for each in (line, other)]
    for part in "rx":
        if not all(lengths_km) or not (mutual := (line["parallel"].get("z0m_ohm_per_km") or {}).get(part)):
            continue
        for circuit, length_km in zip((line, other), lengths_km, strict=True):
            own = min((value for _, value in _stretches(circuit, "z0_ohm_per_km", part)), default=inf)
            limit = own * (2 * length_km / sum(lengths_km))
            if mutual > limit or (part == "x" and mutual == limit):
                cause = f"{mutual:g} must be below the zero-sequence {part} of {quoted(circuit['name'])}"
                problems.add_if_first((*path, part), f"{cause}, {limit:g} ohms per kilometre of the route")


def _check_spellings(lines: list[tuple[KeyPath, Data]], problems: Problems) -> None:
    """A line may end at an unlisted station, so a second spelling of a name would silently cut the network."""
    spellings: dict[str, tuple[str, KeyPath]] = {}
    for path, line in lines:
        for end in ("from", "to"):
            if name := line.get(end):
                folded = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".,;")
                first, place = spellings.setdefault(folded, (name, (*path, end)))
                if first != name:
                    cause = f"{quoted(name)} is spelled {quoted(first)} on line {problems.line(place)}"
                    problems.add_if_first((*path, end), cause)


def _check_bay(bay: Data, path: KeyPath, problems: Problems) -> None:
    needs_line = [key for key in ("sampled_values", "wave_recorder", "records", "relay") if bay.get(key)]
    if needs_line and not bay.get("line"):
        problems.add_if_first((*path, "line"), f"is required in a bay that has {quoted(needs_line[0])}")
    _check_units(bay, path, problems)
    if bay.get("line") and bay.get("voltage_kv"):
        cause = f"is for a bay without a line; state it on the line {quoted(bay['line'])}"
        problems.add_if_first((*path, "voltage_kv"), cause)
    _check_streams(list(_children(bay, path, "sampled_values")), problems)
    signals: dict[object, KeyPath] = {}
    for place, block in _children(bay, path, "goose"):
        for name in block.get("signals") or ():
            _claim(signals, name, (*place, "signals", name), f"the signal name {quoted(name)}", problems)
    for place, entry in _children(bay, path, "records"):
        for phases in (QUANTITIES[:3], QUANTITIES[3:]):
            if 0 < len(set(phases) & set(entry.get("channels") or ())) < 3:
                problems.add_if_first((*place, "channels"), f"must map all of {', '.join(phases)}, or none of them")
    for place, zone in _children(bay.get("relay") or {}, (*path, "relay"), "zones"):
        _check_units(zone, place, problems)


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
                _claim(positions, position, (*place, "channels", quantity), f"channel {position}", problems)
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
            _claim(currents, source, (*place, "sv_id"), f"this current of {quoted(stream['sv_id'])}", problems)


def _check_references(
    stations: list[tuple[KeyPath, Data]], ends: dict[str, tuple[str, str]], problems: Problems
) -> None:
    known = dict.fromkeys(end for pair in ends.values() for end in pair)
    for path, station in stations:
        name = station.get("name")
        if name and name not in known and not station.get("buses"):
            problems.add_if_first((*path, "name"), f"no line ends at {quoted(name)}{suggestion(name, known)}")
        for place, bay in _children(station, path, "bays"):
            if not (line := bay.get("line")):
                continue
            if line not in ends:
                problems.add_if_first((*place, "line"), f"no line is named {quoted(line)}{suggestion(line, ends)}")
            elif name and (name in known or station.get("buses")) and name not in ends[line]:
                start, end = map(quoted, ends[line])
                cause = f"{quoted(line)} runs from {start} to {end}, and does not end at this station, {quoted(name)}"
                problems.add_if_first((*place, "line"), cause)
