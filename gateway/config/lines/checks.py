"""Checks each line, and the pairs that run side by side."""

import unicodedata
from math import inf

from gateway.config.plain import PLAUSIBLE, Data, check_units, children, claim
from gateway.config.problems import KeyPath, Problems
from gateway.runtime.text import quoted, suggestion

SECTIONS_TOLERANCE = 0.001  # of the line's length: room for rounding, and well inside a location's uncertainty
PARALLEL_TOLERANCE = 0.1  # of the longer circuit: beyond it, the two cannot share their whole route


def check_line(line: Data, path: KeyPath, problems: Problems) -> None:
    check_units(line, path, problems)
    if line.get("from") and line["from"] == line.get("to"):
        problems.add_if_first((*path, "to"), f"the line starts and ends at {quoted(line['to'])}")
    for place, section in children(line, path, "sections"):
        check_units(section, place, problems)
    lengths_km = [(section or {}).get("length_km") for section in line.get("sections") or ()]
    if (length_km := line.get("length_km")) and lengths_km and all(lengths_km):
        total_km = sum(filter(None, lengths_km))
        if abs(total_km - length_km) > SECTIONS_TOLERANCE * length_km:
            cause = f"the sections add up to {total_km:g} km, but length_km is {length_km:g}"
            problems.add_if_first((*path, "sections"), cause)
    _check_capacitors(line, path, problems)
    _check_reactors(line, path, problems)
    _check_towers(line, path, problems)


def _check_reactors(line: Data, path: KeyPath, problems: Problems) -> None:
    ends = [line.get("from") or "", line.get("to") or ""]
    for place, reactor in children(line, path, "shunt_reactors"):
        check_units(reactor, place, problems)
        if all(ends) and (station := reactor.get("station")) and station not in ends:
            cause = f"the line runs from {quoted(ends[0])} to {quoted(ends[1])}, and does not end at {quoted(station)}"
            problems.add_if_first((*place, "station"), cause)


def _check_towers(line: Data, path: KeyPath, problems: Problems) -> None:
    length_km = line.get("length_km")
    names: dict[object, KeyPath] = {}
    for place, tower in children(line, path, "towers"):
        if name := tower.get("name"):
            claim(names, name, (*place, "name"), f"the tower name {quoted(name)}", problems)
        if length_km and (distance_km := tower.get("distance_km") or 0) > length_km * (1 + SECTIONS_TOLERANCE):
            cause = f"{distance_km:.10g} km is off the line, whose length_km is {length_km:.10g}"
            problems.add_if_first((*place, "distance_km"), cause)


def _stretches(line: Data, key: str, part: str) -> list[tuple[float, float]]:
    """Each section's length, and its `r` or `x` per kilometre. Empty if any is unusable."""
    stretches = []
    for section in line.get("sections") or (line,):
        length_km, value = (section or {}).get("length_km"), ((section or {}).get(key, line.get(key)) or {}).get(part)
        if not length_km or value is None or not PLAUSIBLE[part][0] <= value <= PLAUSIBLE[part][1]:
            return []
        stretches.append((length_km, value))
    return stretches


def _check_capacitors(line: Data, path: KeyPath, problems: Problems) -> None:
    length_km, total_ohm = line.get("length_km"), 0.0
    for place, bank in children(line, path, "series_capacitors"):
        total_ohm += bank.get("reactance_ohm") or 0
        if length_km and (distance_km := bank.get("distance_km") or 0) > length_km:
            cause = f"{distance_km:.10g} km is off the line, whose length_km is {length_km:.10g}"
            problems.add_if_first((*place, "distance_km"), cause)
    line_ohm = sum(km * ohm_per_km for km, ohm_per_km in _stretches(line, "z1_ohm_per_km", "x"))
    if 0 < line_ohm < total_ohm:
        cause = f"{total_ohm:g} ohms in all is more than the line's own reactance, {line_ohm:g} ohms"
        problems.add_if_first((*path, "series_capacitors"), cause)


def check_parallels(lines: list[tuple[KeyPath, Data]], problems: Problems) -> None:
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


def check_spellings(lines: list[tuple[KeyPath, Data]], problems: Problems) -> None:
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
