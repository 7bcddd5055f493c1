"""The binary programme that both models build, and its split into independent neighbourhoods."""

from dataclasses import dataclass, field
from typing import NamedTuple

SUPPLY = "\0"  # prefixes a station to name its dead-supply variable; no section's name can hold it


class Clause(NamedTuple):
    """Something that is expected if any of `sections` is faulted, unless the variable `veto` is set."""

    sections: frozenset[str]
    if_expected: int
    if_not: int
    veto: str | None = None


@dataclass
class Programme:
    """Minimise the `costs` of the variables that are set, all positive, plus the cost of each clause."""

    costs: dict[str, int] = field(default_factory=dict)
    clauses: list[Clause] = field(default_factory=list)

    def cost(self, chosen: frozenset[str]) -> int:
        return sum(self.costs[name] for name in chosen) + sum(
            clause.if_not if chosen.isdisjoint(clause.sections) or clause.veto in chosen else clause.if_expected
            for clause in self.clauses
        )

    def gains(self) -> dict[str, int]:
        """The most that setting each variable can save."""
        gains = dict.fromkeys(self.costs, 0)
        for clause in self.clauses:
            for name in clause.sections:
                gains[name] += clause.if_not
            if clause.veto:
                gains[clause.veto] += clause.if_expected
        return gains

    def _settled(self, window: int) -> "Programme":
        """Cuts the links that run through a section which every solution within `window` must hold.

        Such a section saves at least `window` by the clauses that it alone meets, so its other clauses need no more.
        """
        saving = {name: -cost for name, cost in self.costs.items()}
        for clause in self.clauses:
            alone = len(clause.sections) == 1 and not clause.veto
            for name in clause.sections:
                saving[name] += clause.if_not * alone - clause.if_expected
        sure = {name for name, saved in saving.items() if saved >= window}
        clauses = [
            clause._replace(sections=frozenset([min(met)])) if (met := sure & clause.sections) else clause
            for clause in self.clauses
        ]
        return Programme(self.costs, clauses)

    def split(self, window: int) -> tuple[int, list["Programme"]]:
        """A constant and independent programmes, which keep every solution less than `window` above the optimum."""
        settled = self._settled(window)
        gains = settled.gains()
        # Any solution with another variable is at least `window` dearer than the same one without it.
        leader = {name: name for name, cost in self.costs.items() if cost - gains[name] < window}

        def root(name: str) -> str:
            while leader[name] != name:
                leader[name] = leader[leader[name]]
                name = leader[name]
            return name

        constant, clauses = 0, []
        for clause in settled.clauses:
            sections = [name for name in clause.sections if name in leader]
            if not sections:
                constant += clause.if_not
                continue
            veto = clause.veto if clause.veto in leader else None
            first = root(sections[0])
            for name in (*sections, veto) if veto else sections:
                leader[root(name)] = first
            clauses.append((first, Clause(frozenset(sections), clause.if_expected, clause.if_not, veto)))
        parts: dict[str, Programme] = {}
        for name in sorted(leader):
            if (first := root(name)) not in parts:
                parts[first] = Programme()
            parts[first].costs[name] = self.costs[name]
        for first, clause in clauses:
            parts[root(first)].clauses.append(clause)
        return constant, list(parts.values())


@dataclass
class Model:
    """A programme, and what is needed to read verdicts from its optima."""

    programme: Programme
    reach: dict[str, frozenset[str]]  # of each operated function: the sections that would explain it
    due: dict[str, frozenset[str]]  # of still functions: the sections that would have operated them
