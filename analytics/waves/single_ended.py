"""Fault position from the fronts that follow the first, which needs no common clock.

With the fault a travel time t from the bay, on a line of travel time T, its reflection comes 2t after the first front
and has the same polarity. The far bus's comes through the fault after 2(T - t), with the opposite polarity. Both hold
where a bus looks to a front like less than the line's surge impedance, as its capacitance and other lines make it.
At other buses the polarities turn round, so that reading is listed too, with half the score, and is never confirmed.

On a tee the line is the bay's own leg, and the junction takes the far bus's place: the other legs in parallel look like
half the surge impedance or less. It also lets through the fronts that ring on those legs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from analytics.detection.classify import Direction
from analytics.estimate import COVERAGE, ErrorBudget
from analytics.impedance.two_ended import Zone
from analytics.network import Line
from analytics.waveform import NS_PER_S
from analytics.waves.speeds import reached_km, speed_sigma, travel_s
from analytics.waves.tags import LaterFront, Waves
from analytics.waves.two_ended import spread_km, zones_shown

_MOST_CANDIDATES = 5
_GATE_SIGMAS = 3.0
_RESHAPING_S, _CHARGING_S = 0.5e-6, 1.5e-6  # how far a bus may move the front that it reflects
_RIVAL_SHARE = 0.3
_WIDEST_SHARE = 0.02  # of the line's travel time: with a wider gate, fronts match by chance


@dataclass(frozen=True)
class Candidate:
    """A distance that the reflections allow. The score ranks it, and is no probability."""

    distance_km: float
    uncertainty_km: float
    score: float
    confirmed: bool = False


def _from_line(waves: Waves) -> list[LaterFront]:
    """The fronts that may have come along the line."""
    if waves.first.weak or waves.first.direction is Direction.REVERSE:
        return []
    return [front for front in waves.later if front.direction is not Direction.REVERSE]


def _leads(front: LaterFront, fronts: list[LaterFront]) -> bool:
    """Whether it can be the fault's first reflection, which comes before its like and is not outgrown by them."""
    return front.size > 0 and not any(
        other.size > (_RIVAL_SHARE if other.delay_ns < front.delay_ns else 1.0) * front.size
        for other in fronts
        if other is not front
    )


def _gate_s(one: LaterFront, other: LaterFront, model_sigma_s: float) -> float:
    return _GATE_SIGMAS * math.hypot(one.sigma_ns / NS_PER_S, other.sigma_ns / NS_PER_S, model_sigma_s)


def _is_round_trip(front: LaterFront, line: Line, budget: ErrorBudget) -> bool:
    trip_s = 2 * travel_s(line)
    return abs(front.delay_ns / NS_PER_S - trip_s) < _gate_s(front, front, speed_sigma(line, budget) * trip_s)


def _alternates(fronts: list[LaterFront]) -> bool:
    """Whether the largest front repeats with the opposite polarity, as it does at a bus of high impedance."""
    one = max(fronts, key=lambda front: abs(front.size), default=None)
    return one is not None and any(
        other.size * one.size < 0
        and abs(other.delay_ns - 2 * one.delay_ns) / NS_PER_S < _gate_s(one, other, 2 * one.sigma_ns / NS_PER_S)
        for other in fronts
    )


def _at_joint(line: Line, km: float) -> bool:
    """A joint between sections reflects as a fault does."""
    joints = accumulate(section.length_km for section in line.sections[:-1])
    return any(abs(km - joint) < 0.01 * line.length_km for joint in joints)


def rank_reflections(
    line: Line,
    waves: Waves,
    budget: ErrorBudget,
    expected_km: float | None = None,
    expected_uncertainty_km: float | None = None,
    other_legs: Sequence[Line] = (),
) -> list[Candidate]:
    """Distances from the bay at the start of `line`, best first.

    Only the best can be confirmed: by the fault's reflection, a second front, and the expected distance together.
    A front that may have gone up and down one of a tee's `other_legs` confirms nothing.
    """
    whole_s, speed = travel_s(line), speed_sigma(line, budget)
    fronts = _from_line(waves)
    inside = [front for front in fronts if 0 < front.delay_ns / NS_PER_S < 2 * whole_s]
    largest = max((abs(front.size) for front in inside), default=0.0)
    if not largest:
        return []
    # A fault beyond the far bus repeats too. It shows by a round trip of the whole line, with no pair to add up to it.
    crossed = any(_is_round_trip(front, line, budget) for front in fronts)
    found = []
    for front in inside:
        delay_s, from_fault = front.delay_ns / NS_PER_S, front.size > 0
        seconds = delay_s / 2 if from_fault else whole_s - delay_s / 2
        km = reached_km(line, seconds)
        uncertainty_km = spread_km(
            line, seconds, math.hypot(front.sigma_ns / NS_PER_S, _RESHAPING_S, speed * delay_s) / 2
        )
        paired = any(
            other.size * front.size < 0
            and abs(delay_s + other.delay_ns / NS_PER_S - 2 * whole_s)
            < _gate_s(front, other, 2 * speed * whole_s)
            < 4 * _WIDEST_SHARE * whole_s
            for other in inside
        )
        repeated = from_fault and any(
            0 < other.size < front.size
            and abs(other.delay_ns / NS_PER_S - 2 * delay_s)
            < _gate_s(front, other, 2 * front.sigma_ns / NS_PER_S)
            < _WIDEST_SHARE * whole_s
            for other in fronts
        )
        leads = _leads(front, fronts)
        score = 0.35 * math.sqrt(abs(front.size) / largest) + 0.25 * leads + 0.25 * paired + 0.15 * repeated
        confirmed = False
        # A bus that turns the polarity round does so only once its capacitance has charged, which makes the front late.
        turned_s = whole_s - seconds
        turned_km, turned_score = reached_km(line, turned_s), score / 2
        if expected_km is not None:
            doubt_km = math.hypot(expected_uncertainty_km or 0.05 * line.length_km, uncertainty_km)
            score /= 1 + (COVERAGE / 2 * (km - expected_km) / doubt_km) ** 4
            turned_score /= 1 + (COVERAGE / 2 * (turned_km - expected_km) / doubt_km) ** 4
            # Were the first reflection missed, the second and the fourth would pass for a fault twice as far.
            seconded = paired or (repeated and not crossed and abs(km / 2 - expected_km) > 1.5 * doubt_km)
            agrees = abs(km - expected_km) < doubt_km < 0.25 * line.length_km
            mirrored = abs(turned_km - expected_km) < 1.5 * doubt_km and abs(turned_km - km) > uncertainty_km
            doubtful = mirrored or waves.first.from_voltage or _at_joint(line, km) or _alternates(fronts)
            from_other_leg = any(_is_round_trip(front, leg, budget) for leg in other_legs)
            confirmed = leads and seconded and agrees and not (doubtful or from_other_leg)
        found.append(Candidate(km, uncertainty_km, score, confirmed))
        turned_spread_km = math.hypot(uncertainty_km, spread_km(line, turned_s, _CHARGING_S / 2))
        found.append(Candidate(turned_km, turned_spread_km, turned_score))
    ranked: list[Candidate] = []
    for one in sorted(found, key=lambda each: (not each.confirmed, -each.score)):
        if all(abs(one.distance_km - kept.distance_km) > one.uncertainty_km + kept.uncertainty_km for kept in ranked):
            ranked.append(one)
    ranked.sort(key=lambda each: -each.score)
    rivalled = len(ranked) > 1 and ranked[1].score > 0.7 * ranked[0].score
    return [
        replace(one, confirmed=one.confirmed and n == 0 and not rivalled)
        for n, one in enumerate(ranked[:_MOST_CANDIDATES])
    ]


def confirm_by_reflections(line: Line, start: Waves, end: Waves, budget: ErrorBudget) -> Candidate | None:
    """The distance from the line's start, if the fault's reflections at the two ends add up to the line."""
    if Zone.EXTERNAL in zones_shown(start.first, end.first) or start.first.from_voltage or end.first.from_voltage:
        return None
    whole_s, speed = travel_s(line), speed_sigma(line, budget)
    leading = []
    for waves in (start, end):
        fronts = _from_line(waves)
        if _alternates(fronts):
            return None
        leading.append(next((front for front in fronts if _leads(front, fronts)), None))
    near, far = leading
    if near is None or far is None:
        return None
    total_ns = near.delay_ns + far.delay_ns
    if (
        not abs(total_ns / NS_PER_S - 2 * whole_s)
        < _gate_s(near, far, 2 * speed * whole_s)
        < 4 * _WIDEST_SHARE * whole_s
    ):
        return None
    # As a share of the sum, the position is free of the wave speed.
    share = near.delay_ns / total_ns
    sigma_s = math.hypot((1 - share) * near.sigma_ns, share * far.sigma_ns) / NS_PER_S / 2
    if len(line.sections) > 1:
        sigma_s = math.hypot(sigma_s, math.sqrt(2) * speed * whole_s * share * (1 - share))
    return Candidate(reached_km(line, share * whole_s), spread_km(line, share * whole_s, sigma_s), 1.0, confirmed=True)
