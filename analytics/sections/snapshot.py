"""The evidence about one event."""

from collections.abc import Set
from dataclasses import dataclass


@dataclass(frozen=True)
class Snapshot:
    """What each function and breaker did, in three values. Functions and breakers share one set of names.

    A device that is in none of the first five sets is unknown, or with `others_still`, still.
    """

    operated: Set[str] = frozenset()  # functions
    opened: Set[str] = frozenset()  # breakers that opened during the event, even if they closed again
    already_open: Set[str] = frozenset()  # breakers that were open throughout
    still: Set[str] = frozenset()  # functions that did not operate, and breakers that stayed closed
    unknown: Set[str] = frozenset()
    others_still: bool = False
    heard: Set[str] = frozenset()  # stations that publish, though it may be too early to know their devices
    dead: Set[str] = frozenset()  # stations whose DC alarm stands
    # From samples:
    confirmed: Set[str] = frozenset()  # operated functions whose bay saw a fault ahead
    proven: Set[str] = frozenset()  # sections shown to be faulted
    healthy: Set[str] = frozenset()  # sections shown not to be
    pointed_at: Set[str] = frozenset()  # lines into which fault current flowed at every end
    pointed_away: Set[str] = frozenset()  # sections out of which it flowed
    no_fault_seen: bool = False
    uncleared: Set[tuple[str, ...]] = frozenset()  # a bay's breakers, of which at least one went on feeding the fault

    def is_still(self, name: str) -> bool:
        if not self.others_still:
            return name in self.still
        return not (name in self.unknown or name in self.operated or self.is_open(name))

    def is_open(self, name: str) -> bool:
        return name in self.opened or name in self.already_open

    def is_known(self, name: str) -> bool:
        return name in self.operated or self.is_open(name) or self.is_still(name)
