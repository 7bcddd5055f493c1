"""Reduces the Substation section to stations, bays, and the sections that breakers separate."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from gateway.config.scl.model import NodeKey, Scl
from gateway.config.scl.reader import MULTIPLIERS, number
from gateway.config.scl.tree import Element

_EQUIPMENT = ("ConductingEquipment", "PowerTransformer")
_OF_A_BREAKER = ("XCBR", "RBRF", "TCTR")
_LINE_TYPES = ("IFL", "LIN", "CAB", "GIL")


@dataclass
class Bay:
    name: str
    station: str
    sections: list[str] = field(default_factory=list)  # the lines and transformers that it feeds
    voltage_kv: float | None = None


@dataclass
class Breaker:
    name: str
    station: str
    nodes: list[NodeKey]
    sides: list[list[str]]  # for each of two terminals, the sections that it may lie on


@dataclass
class Plant:
    stations: list[str] = field(default_factory=list)
    bays: dict[str, Bay] = field(default_factory=dict)
    breakers: list[Breaker] = field(default_factory=list)
    lines: dict[str, list[str]] = field(default_factory=dict)  # the stations known to be at its ends
    buses: dict[str, str] = field(default_factory=dict)  # the station of each
    transformers: dict[str, str] = field(default_factory=dict)
    bay_of: dict[NodeKey, str] = field(default_factory=dict)
    phase_of: dict[NodeKey, str] = field(default_factory=dict)  # a, b, c or n
    breaker_of: dict[NodeKey, str] = field(default_factory=dict)  # for a breaker's own nodes, and those of its CTs
    line_of: dict[NodeKey, tuple[str, str]] = field(default_factory=dict)  # for others on a line: it, and the station

    def voltages_kv(self) -> dict[str, set[float]]:
        """For each line, the voltage levels of the bays that feed it."""
        found: dict[str, set[float]] = {name: set() for name in self.lines}
        for bay in self.bays.values():
            for name in found.keys() & bay.sections:
                found[name] |= {bay.voltage_kv} if bay.voltage_kv else set()
        return found


def plant_of(scl: Scl) -> Plant:
    return _Reducer(scl).run()


class _Reducer:
    """Disconnectors count as closed, except that each one to a busbar only makes that bus a candidate."""

    def __init__(self, scl: Scl) -> None:
        self._scl, self._plant = scl, Plant()
        self._joined: dict[str, str] = {}
        self._busbars: dict[str, str] = {}  # by connectivity node
        self._placed: list[tuple[Element, str, Bay | None]] = []  # equipment, with its station and bay

    def run(self) -> Plant:
        plant = self._plant
        self._place()
        feeds: list[tuple[str, str]] = []  # a connectivity node, and a busbar that it can be switched to
        for equipment, _, _ in self._placed:
            if equipment.tag == "ConductingEquipment" and equipment["type"] != "CBR":
                nodes = _terminals(equipment)
                plain = [node for node in nodes if node not in self._busbars]
                feeds += [(plain[0], self._busbars[node]) for node in nodes if plain and node in self._busbars]
                for node in plain[1:]:
                    self._joined[self._group(node)] = self._group(plain[0])
        buses: dict[str, dict[str, None]] = {}
        for node, bus in (*feeds, *self._busbars.items()):
            buses.setdefault(self._group(node), {})[bus] = None
        sections = self._sections()
        breakers = [placed for placed in self._placed if placed[0]["type"] == "CBR"]
        bordering = Counter(self._group(node) for equipment, _, _ in breakers for node in _terminals(equipment))
        touching: dict[str, list[Element]] = {}
        for equipment in (*(placed[0] for placed in self._placed), *self._scl.lines):
            for node in _terminals(equipment):
                touching.setdefault(node, []).append(equipment)
        for equipment, station, bay in breakers:
            sides = []
            for group in map(self._group, _terminals(equipment)[:2]):
                side = list(sections.get(group) or buses.get(group) or [group] * (bordering[group] > 1))
                plant.buses |= {name: station for name in side if group not in sections}
                sides.append(side)
            name = f"{bay.name if bay else station}/{equipment['name']}"
            keys = [key for key in map(self._key, equipment.below("LNode")) if key.ln_class == "XCBR"]
            plant.breakers.append(Breaker(name, station, keys, [*sides, [], []][:2]))
            for owner in (equipment, *self._series_cts(equipment, touching)):
                plant.breaker_of |= dict.fromkeys(map(self._key, owner.below("LNode")), name)
        only = Counter(bay.name for _, _, bay in breakers if bay)
        alone = {bay.name: each.name for (_, _, bay), each in zip(breakers, plant.breakers, strict=True) if bay}
        for equipment, station, bay in self._placed:
            for node in _terminals(equipment):
                for name in sections.get(self._group(node), ()):
                    if name in plant.lines and station not in plant.lines[name]:
                        plant.lines[name].append(station)
                    if bay and name not in bay.sections and equipment.tag != "PowerTransformer":
                        bay.sections.append(name)
                    if name in plant.lines:
                        keys = [key for key in map(self._key, equipment.below("LNode")) if key not in plant.breaker_of]
                        plant.line_of |= dict.fromkeys(keys, (name, station))
        for key, bay_name in plant.bay_of.items():
            if key.ln_class in _OF_A_BREAKER and only[bay_name] == 1 and key not in plant.line_of:
                plant.breaker_of.setdefault(key, alone[bay_name])
        return plant

    def _series_cts(self, breaker: Element, touching: dict[str, list[Element]]) -> Iterator[Element]:
        """The CTs that carry a breaker's current: those on either side of it, up to where the path branches."""
        for node in _terminals(breaker):
            last, passed = breaker, set()
            while node not in self._busbars and node not in passed:
                passed.add(node)
                others = [each for each in touching[node] if each is not last]
                onward = [each for each in others if _terminals(each)[1:] or each["type"] in (*_LINE_TYPES, "PTR")]
                if len(onward) > 1:
                    break
                yield from (each for each in others if each["type"] == "CTR")
                if not onward or onward[0]["type"] not in ("DIS", "CTR"):
                    break
                last = onward[0]
                node = next((each for each in _terminals(last) if each != node), node)

    def _place(self) -> None:
        plant = self._plant
        names = Counter(bay["name"] for station in self._scl.substations for bay in station.below("Bay"))
        for substation in self._scl.substations:
            plant.stations.append(station := substation["name"])
            for level in (substation, *substation.all("VoltageLevel")):
                self._placed += [(equipment, station, None) for equipment in level.all(*_EQUIPMENT)]
                for element in level.all("Bay"):
                    path = f"{station}/{level['name']}/{element['name']}"
                    bay = Bay(element["name"] if names[element["name"]] == 1 else path, station, [], _kilovolts(level))
                    plant.bays[bay.name] = bay
                    equipment = list(element.all(*_EQUIPMENT))
                    self._placed += [(each, station, bay) for each in equipment]
                    plant.bay_of |= dict.fromkeys(map(self._key, element.below("LNode")), bay.name)
                    if not any(
                        each["type"] in ("CBR", *_LINE_TYPES, "PTR") or _terminals(each)[1:] for each in equipment
                    ):
                        nodes = [node for node in element.all("ConnectivityNode") if node["name"] != "grounded"]
                        for node in nodes:
                            name = f"{bay.name}/{node['name']}" if len(nodes) > 1 else bay.name
                            self._busbars[node["pathName"] or f"{path}/{node['name']}"] = name
            for part in substation.below("SubEquipment"):
                if part["phase"] in ("A", "B", "C", "N"):
                    plant.phase_of |= dict.fromkeys(map(self._key, part.below("LNode")), part["phase"].lower())

    def _sections(self) -> dict[str, dict[str, None]]:
        """The lines and transformers at each group of connectivity nodes."""
        plant = self._plant
        found: dict[str, dict[str, None]] = {}
        for line in self._scl.lines:
            plant.lines[line["name"]] = []
            for node in (*_terminals(line), *(node["pathName"] for node in line.all("ConnectivityNode"))):
                found.setdefault(self._group(node), {})[line["name"]] = None
        for equipment, station, bay in self._placed:
            name = f"{bay.name if bay else station}/{equipment['name']}"
            groups = list(map(self._group, _terminals(equipment)))
            if equipment.tag == "PowerTransformer":
                plant.transformers[name] = station
            elif equipment["type"] not in _LINE_TYPES:
                continue
            elif any(other in plant.lines for group in groups for other in found.get(group, ())):
                continue  # the end of a line that is already known
            else:
                plant.lines[name] = [station]
                if bay:
                    bay.sections.append(name)
            for group in groups:
                found.setdefault(group, {})[name] = None
        return found

    def _group(self, node: str) -> str:
        joined = self._joined
        while (parent := joined.get(node, node)) != node:
            joined[node] = joined.get(parent, parent)
            node = parent
        return node

    def _key(self, link: Element) -> NodeKey:
        return NodeKey(link["iedName"], link["ldInst"], link["prefix"], link["lnClass"], link["lnInst"])


def _terminals(equipment: Element) -> list[str]:
    """The connectivity nodes that it touches, without earth."""
    paths = (
        end["connectivityNode"]
        or "/".join(end[k] for k in ("substationName", "voltageLevelName", "bayName", "cNodeName"))
        for end in equipment.below("Terminal")
    )
    return [path for path in paths if path.strip("/") and path.rpartition("/")[2].lower() != "grounded"]


def _kilovolts(level: Element) -> float | None:
    for voltage in level.all("Voltage"):
        if (value := number(voltage.text)) and (multiplier := MULTIPLIERS.get(voltage["multiplier"])):
            return value * multiplier / 1e3
    return None
