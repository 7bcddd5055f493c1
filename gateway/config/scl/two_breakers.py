"""Gathers into one bay what an SCL file spreads over several, where a line ends on two breakers."""

from dataclasses import dataclass
from typing import NamedTuple

from gateway.config.scl.model import ControlBlock, NodeKey
from gateway.config.scl.plant import Bay, Plant

_POLARITY = "current into the line must be positive; change the sign if this CT faces the other way"


class Use(NamedTuple):
    """What a bay takes from a stream."""

    block: ControlBlock
    kinds: set[str]  # TCTR, TVTR
    adds: bool = False
    reversed: bool = False
    doubt: str = ""


@dataclass
class LineEnd:
    """A line's end with two breakers, and the bay that is drafted for it."""

    line: str
    bay: Bay
    breakers: list[str]


class TwoBreakerEnds:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        breakers: dict[tuple[str, str], list[str]] = {}
        for breaker in plant.breakers:
            for line in dict.fromkeys(side[0] for side in breaker.sides if len(side) == 1 and side[0] in plant.lines):
                breakers.setdefault((line, breaker.station), []).append(breaker.name)
        feeding: dict[tuple[str, str], list[Bay]] = {}
        for bay in plant.bays.values():
            for line in bay.sections:
                feeding.setdefault((line, bay.station), []).append(bay)
        self.ends: dict[tuple[str, str], LineEnd] = {}  # by line and station
        self._by_breaker: dict[str, list[LineEnd]] = {}
        for (line, station), names in breakers.items():
            if len(names) == 2:
                bays = feeding.get((line, station), [])
                own = next((bay for bay in bays if bay.sections == [line]), None)
                end = self.ends[line, station] = LineEnd(line, own or Bay(f"{station}-{line}", station, [line]), names)
                for name in names:
                    self._by_breaker.setdefault(name, []).append(end)

    def of_node(self, node: NodeKey, bay: Bay) -> list[LineEnd]:
        """The ends that a node of that bay serves. A tie breaker's serve two."""
        if ends := self._by_breaker.get(self._plant.breaker_of.get(node, "")):
            return ends
        place = self._plant.line_of.get(node) or (bay.sections[0] if len(bay.sections) == 1 else "", bay.station)
        return [self.ends[place]] if place in self.ends else []

    def meaning(self, end: LineEnd, node: NodeKey, signal: str) -> str:
        """A signal's standard name, with the number of its breaker."""
        if (breaker := self._plant.breaker_of.get(node)) in end.breakers:
            for stem in ("breaker_closed", "breaker_failure"):
                signal = signal.replace(stem, f"{stem}_{end.breakers.index(breaker) + 1}")
        return signal

    def uses(self, end: LineEnd, offered: list[tuple[ControlBlock, NodeKey]]) -> tuple[list[Use], list[str]]:
        """Choose among streams, each offered with a node of one kind. Also gives the breakers whose current lacks."""
        plant = self._plant
        offered = sorted(offered, key=lambda offer: offer[1] not in plant.line_of)
        currents = [offer for offer in offered if offer[1].ln_class == "TCTR"]
        of_breakers = {plant.breaker_of[n]: (block, n) for block, n in currents[::-1] if n in plant.breaker_of}
        lacking, doubt = [], _POLARITY
        if currents and currents[0][1] in plant.line_of:
            currents, doubt = currents[:1], ""
        elif of_breakers:
            currents = [of_breakers[name] for name in end.breakers if name in of_breakers]
            lacking = [name for name in end.breakers if name not in of_breakers]
        else:
            currents, doubt = (
                currents[:2],
                "the file does not place the CTs; the streams must sum to the line's current",
            )
        uses = {}
        for index, (block, node) in enumerate(currents):
            # What a tie breaker carries into one of its lines, it carries out of the other.
            second = self._by_breaker.get(plant.breaker_of.get(node, ""), [end])[0] is not end
            uses[block.label] = Use(block, {"TCTR"}, index > 0, second, doubt)
        for block, _ in [offer for offer in offered if offer[1].ln_class == "TVTR"][:1]:
            uses.setdefault(block.label, Use(block, set())).kinds.add("TVTR")
        for block, _ in offered:
            uses.setdefault(block.label, Use(block, set()))
        return list(uses.values()), lacking
