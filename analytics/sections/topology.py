"""Sections, breakers and protection functions, and the reach that follows from how they are joined."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

SectionKind = Literal["bus", "line", "transformer"]
FunctionKind = Literal["differential", "zone1", "zone2", "zone3", "overcurrent", "trip", "breaker_failure"]

MAIN = ("differential", "zone1")
LONGEST_REACH = 4  # breakers beyond a relay's own section: bus, branch, bus, branch


@dataclass(frozen=True, slots=True)
class Breaker:
    name: str
    station: str
    between: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Function:
    """A protection function. It trips `breakers`, except that `breaker_failure` watches them."""

    name: str
    kind: FunctionKind
    station: str
    protects: str
    breakers: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Term:
    """A fault on `section` operates a function if no breaker of `path` is open, or if none of `or_absent` operated."""

    section: str
    path: tuple[str, ...] = ()
    or_absent: tuple[str, ...] = ()


class Topology:
    """Indexes a grid once. Terms are compiled on first use, since a hub makes their number quadratic.

    No breaker parts the legs of a tee, so they are one section. `legs` gives that section for each leg.
    """

    def __init__(
        self,
        sections: dict[str, SectionKind],
        breakers: Iterable[Breaker],
        functions: Iterable[Function],
        legs: dict[str, str] | None = None,
    ) -> None:
        self.sections = sections
        self.legs = legs or {}
        self.breakers = {breaker.name: breaker for breaker in breakers}
        self.functions = {function.name: function for function in functions}
        self.borders: dict[str, list[tuple[str, str]]] = {name: [] for name in sections}  # breaker, section beyond
        self.protecting: dict[str, list[Function]] = {name: [] for name in sections}
        self.tripping: dict[str, list[Function]] = {name: [] for name in self.breakers}
        self.devices: dict[str, list[str]] = {}  # each station's breakers and functions
        self._terms: dict[str, tuple[Term, ...]] = {}
        for breaker in self.breakers.values():
            one, other = breaker.between
            self.borders[one].append((breaker.name, other))
            self.borders[other].append((breaker.name, one))
            self.devices.setdefault(breaker.station, []).append(breaker.name)
        for function in self.functions.values():
            self.protecting[function.protects].append(function)
            self.devices.setdefault(function.station, []).append(function.name)
            if function.kind != "breaker_failure":
                for name in function.breakers:
                    self.tripping[name].append(function)

    def siblings(self, function: Function) -> list[Function]:
        """The other functions that protect the same section through the same breakers."""
        return [
            other
            for other in self.protecting[function.protects]
            if other is not function and other.breakers == function.breakers and other.kind != "breaker_failure"
        ]

    def behind(self, function: Function) -> list[str]:
        """The sections on the other side of a function's own breakers."""
        return [beyond for name, beyond in self.borders[function.protects] if name in function.breakers]

    def around(self, starts: Iterable[str], passable: Callable[[str], bool], depth: int = LONGEST_REACH) -> set[str]:
        """The sections at most `depth` passable breakers from `starts`."""
        found = set(starts)
        edge = found
        for _ in range(depth):
            edge = {to for at in edge for name, to in self.borders[at] if to not in found and passable(name)}
            found |= edge
        return found

    def terms(self, name: str) -> tuple[Term, ...]:
        """When the published model expects a function to operate."""
        if name not in self._terms:
            self._terms[name] = tuple(self._compile(self.functions[name]))
        return self._terms[name]

    def _compile(self, function: Function) -> Iterator[Term]:
        own, kind = function.protects, function.kind
        if kind in MAIN:
            yield Term(own)
        elif kind == "breaker_failure":
            yield from map(Term, (own, *self.behind(function)))
        elif kind == "overcurrent":
            yield from self._overcurrent(function)
        else:
            if kind == "trip":
                yield Term(own)
            else:
                faster = MAIN if kind == "zone2" else (*MAIN, "zone2")
                absent = tuple(other.name for other in self.siblings(function) if other.kind in faster)
                # Of two breakers at one end, either keeps the fault fed. Without a faster function, nothing gates.
                yield from (Term(own, (name,) if absent else (), absent) for name in function.breakers)
            yield from self._forward((own,), (), function.breakers, 2 if kind == "zone2" else LONGEST_REACH)

    def _forward(
        self, seen: tuple[str, ...], path: tuple[str, ...], own: tuple[str, ...], depth: int
    ) -> Iterator[Term]:
        for name, beyond in self.borders[seen[-1]]:
            if name not in own and beyond not in seen:
                yield Term(beyond, (*path, name))
                if depth > 1:
                    yield from self._forward((*seen, beyond), (*path, name), own, depth - 1)

    def _overcurrent(self, function: Function) -> Iterator[Term]:
        for name, beyond in self.borders[function.protects]:
            if name not in function.breakers:
                yield Term(beyond, (name,))
                continue
            for section in (function.protects, beyond):
                absent = tuple(other.name for other in self.protecting[section] if other.kind == "differential")
                yield Term(section, (name,) if absent else (), absent)
            yield from (Term(bus, (coupler,)) for coupler, bus in self.borders[beyond] if self.sections[bus] == "bus")
