"""Names an event from the Euclidean detector's latched flags, by the rule table of Fernandes 2017."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analytics.arrays import Floats
from analytics.detection.classify import Kind, Label
from analytics.detection.euclidean import levels
from analytics.fault_types import FaultType

LIVE_A = 50.0
_LONGEST_WAIT_CYCLES = 3


class Rule(NamedTuple):
    """`pattern` holds levels 1 to 3 of ia, ib, ic, va, vb and vc, then the live flags of A, B and C. x is either."""

    source: str
    event: str
    pattern: str

    @property
    def label(self) -> Label:
        family, _, detail = self.event.partition("_")
        if family == "open":
            return Label(Kind.POLES_OPEN, open_poles="".join(sorted(detail)))
        if detail:
            return Label(Kind.INRUSH if family == "energise" else Kind.LOAD_CHANGE)
        return Label(Kind.FAULT, FaultType(family))


# Fernandes 2017, appendix A and section 3.4. Damaged terms of a.2 and a.5 to a.11 are restored by symmetry or as x.
RULES = (
    Rule("a.1", "ABC", "111 111 111 xxx xxx xxx xxx"),
    Rule("a.2", "AB", "111 111 000 xxx xxx xxx xxx"),
    Rule("a.3", "BC", "000 111 111 x00 xxx xxx xxx"),
    Rule("a.4", "CA", "111 000 111 xxx x00 xxx xxx"),
    Rule("a.5", "AG", "111 000 000 xxx xxx xxx xxx"),
    Rule("a.6", "BG", "000 111 000 xxx xxx xxx xxx"),
    Rule("a.7", "CG", "000 000 111 xxx xxx xxx xxx"),
    Rule("section 3.4", "ABG", "110 110 000 xxx xxx xxx xxx"),
    Rule("section 3.4", "BCG", "000 110 110 x00 xxx xxx xxx"),
    Rule("section 3.4", "CAG", "110 000 110 xxx x00 xxx xxx"),
    Rule("a.8", "open_A", "xxx xxx x00 xxx 000 000 011"),
    Rule("a.9", "open_B", "x00 xxx xxx 000 xxx 000 101"),
    Rule("a.10", "open_C", "xxx x00 xxx 000 000 xxx 110"),
    Rule("a.11", "open_AB", "111 111 xxx 111 11x xxx 00x"),
    Rule("a.12", "open_BC", "xx0 111 111 x00 111 111 x00"),
    Rule("a.13", "open_CA", "11x xxx 111 111 000 111 0x0"),
    Rule("a.14", "energise_unloaded", "1x1 111 111 111 111 111 011"),
    Rule("a.15", "energise_loaded", "111 111 111 000 000 100 xxx"),
    Rule("a.16", "load_1ph", "111 000 111 x00 000 000 101"),
    Rule("a.17", "load_2ph", "111 111 111 000 000 000 111"),
    Rule("a.18", "load_3ph", "111 111 111 000 000 000 111"),
)


@dataclass(frozen=True)
class Decision:
    """`rules` is empty for an unclassified pattern, and holds several for an ambiguous one."""

    onset: int
    decided: int
    latched: tuple[int, ...]
    live: tuple[bool, ...]
    rules: tuple[Rule, ...]

    @property
    def ambiguous(self) -> bool:
        return len(self.rules) > 1

    @property
    def label(self) -> Label:
        """Unknown unless the rules agree, as those for two and three phases of load do."""
        labels = {rule.label for rule in self.rules}
        return labels.pop() if len(labels) == 1 else Label(Kind.UNKNOWN)


def matching_rules(latched: tuple[int, ...], live: tuple[bool, ...]) -> tuple[Rule, ...]:
    """Of the rules that fit, those with the fewest x."""
    flags = " ".join([*(("1" * level).ljust(3, "0") for level in latched), "".join(str(int(on)) for on in live)])
    fitting = [rule for rule in RULES if all(want in ("x", got) for want, got in zip(rule.pattern, flags, strict=True))]
    fewest = min((rule.pattern.count("x") for rule in fitting), default=0)
    return tuple(rule for rule in fitting if rule.pattern.count("x") == fewest)


def decide(samples: Floats, window: int, floors: Floats, first: int = 0) -> Decision | None:
    """The first event from sample `first` on, with latches that are clear there.

    It is decided once the latches have held for a cycle, after three cycles, or where the samples end.
    """
    graded = levels(samples, window, floors)
    flagged = np.flatnonzero(graded[:, first:].any(axis=0))
    if not len(flagged):
        return None
    onset = first + int(flagged[0])
    history = np.maximum.accumulate(graded[:, onset : onset + _LONGEST_WAIT_CYCLES * window + 1], axis=1)
    waited = window
    for change in np.flatnonzero(np.diff(history).any(axis=0)) + 1:
        if change <= waited:
            waited = int(change) + window
    waited = min(waited, history.shape[1] - 1)
    decided = onset + waited
    recent = samples[:3, decided + 1 - window // 2 : decided + 1]
    live = tuple((np.nansum(recent**2, axis=1) > LIVE_A**2 * np.isfinite(recent).sum(axis=1)).tolist())
    latched = tuple(history[:, waited].tolist())
    return Decision(onset, decided, latched, live, matching_rules(latched, live))
