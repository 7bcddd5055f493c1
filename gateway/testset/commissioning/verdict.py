"""Holds what a relay did in one shot against what was expected of it."""

from dataclasses import dataclass
from typing import Literal

from gateway.testset.commissioning.plan import Expected

Verdict = Literal["pass", "fail", "undecidable", "invalid"]


@dataclass(frozen=True)
class Observed:
    """Times are from the fault's inception."""

    operate_s: float | None = None  # None if it did not trip
    arrival_s: float | None = None  # of the GOOSE frame that told of the trip
    zones: tuple[int, ...] = ()  # that had operated when it tripped
    lag_s: float = 0.0  # the sender's worst, from just before the fault until it ended
    spoiled: str = ""  # why the shot proves nothing


def judge(expected: Expected, seen: Observed, published: frozenset[int], max_lag_s: float) -> tuple[Verdict, str]:
    """`published` are the zones whose `operate` signal the relay sends."""
    if seen.spoiled:
        return "invalid", seen.spoiled
    wrong = _wrong(expected, seen, published)
    behind = f"The sender fell {1e3 * seen.lag_s:.1f} ms behind real time" if seen.lag_s > max_lag_s else ""
    if behind:
        # Late samples can make an early trip look punctual too, so not even a pass stands.
        return "invalid", f"{behind}, so the shot says nothing of the relay. {wrong}".strip()
    if wrong:
        return "fail", wrong
    if expected.on_edge:
        return "undecidable", "Near a zone's edge, where a sound relay could go either way."
    return "pass", ""


def _wrong(expected: Expected, seen: Observed, published: frozenset[int]) -> str:
    if seen.operate_s is None:
        return f"No trip; one was due by {1e3 * expected.max_s:g} ms." if expected.must_trip else ""
    tripped = (
        f"Tripped{' in ' + zone_text(seen.zones, 'and') if seen.zones else ''} after {1e3 * seen.operate_s:.1f} ms"
    )
    if not (expected.must_trip or expected.zones):
        return f"{tripped}; no trip was due."
    if expected.zones and not set(expected.zones) & set(seen.zones) and (seen.zones or published >= {*expected.zones}):
        return f"{tripped}; {zone_text(expected.zones, 'or')} was due, and did not operate."
    if seen.operate_s < expected.min_s:
        return f"{tripped}; none was due before {1e3 * expected.min_s:g} ms."
    return f"{tripped}; it was due by {1e3 * expected.max_s:g} ms." if seen.operate_s > expected.max_s else ""


def zone_text(zones: tuple[int, ...], joint: str) -> str:
    return "zone " + f" {joint} ".join(map(str, zones))
