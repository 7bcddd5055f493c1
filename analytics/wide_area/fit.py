"""The robust fit of all arrivals: weighs the explanations, and answers only where one place stands out."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from math import exp, isfinite

import numpy as np

from analytics.estimate import COVERAGE, ErrorBudget
from analytics.network import Network
from analytics.waves.speeds import reached_km
from analytics.wide_area.arrivals import Ambiguity, Arrival, Candidate, WideAreaFix
from analytics.wide_area.explanations import Event, Explanation, normal_mass
from analytics.wide_area.routes import Routes, routes_of

__all__ = ["Arrival", "Candidate", "WideAreaFix", "locate_wide_area"]

CERTAINTY = 0.97  # the probability needed to name a line or a place
_NAMING_CERTAINTY = 0.9  # and to name a clock
_MISFIT_CHANCE = 1e-5
_ONE_PLACE_US = 5.0  # explanations this close share one widened interval
_WORTH_LISTING = 0.005

Group = list[tuple[float, Explanation]]  # explanations with their probabilities, the likeliest first


def locate_wide_area(
    network: Network,
    arrivals: Sequence[Arrival],
    budget: ErrorBudget,
    *,
    out_of_service: frozenset[str] = frozenset(),
    only_lines: Collection[str] | None = None,
) -> WideAreaFix | None:
    """Locate one fault from synchronised first arrivals. None if fewer than two connected stations saw it.

    No front crosses a line that is `out_of_service`. `only_lines` is outside knowledge of where the fault is.
    """
    routes = routes_of(network, frozenset(out_of_service))
    usable = [each for each in arrivals if each.station in routes.index and isfinite(each.sigma_ns)]
    islands = {each.station: int(routes.island[routes.index[each.station]]) for each in usable}
    island, stations = max(Counter(sorted(islands.values())).items(), key=lambda item: item[1], default=(0, 0))
    lines = np.flatnonzero(routes.island[routes.start] == island)
    if only_lines is not None:
        lines = lines[[routes.lines[line].name in only_lines for line in lines]]
    if stations < 2 or not len(lines):
        return None
    usable = sorted((each for each in usable if islands[each.station] == island), key=lambda a: (a.time_ns, a.bay))
    event = Event(routes, usable, budget)
    fix = _judge(event, event.explanations(lines))
    if left_out := sorted({each.bay for each in arrivals} - {each.bay for each in usable}):
        note = f"Left out, for want of a usable tag or a line in service to the others: {', '.join(left_out)}."
        fix = replace(fix, notes=(*fix.notes, note))
    return fix


def _judge(event: Event, fits: list[Explanation]) -> WideAreaFix:
    if not fits or not _plausible(fits[0]):
        reason = "The arrival times fit no single fault: check the clocks, the line lengths and the lines in service."
        bays = tuple(each.bay for each in event.arrivals)
        return WideAreaFix(None, None, None, event.arrivals[0].time_ns, bays, reason, ambiguity="contradiction")
    weights = [exp(fit.log_evidence - fits[0].log_evidence) for fit in fits]
    total = sum(weights)
    weighed = [(weight / total, fit) for weight, fit in zip(weights, fits, strict=True)]
    places = _places(event, weighed)
    candidates = [_candidate(event, place) for place in places[:12]]
    best, leader = places[0][0][1], candidates[0]
    listed = (leader, *(each for each in candidates[1:] if each.probability >= _WORTH_LISTING))
    blamed = sum(weight * ~fit.good for weight, fit in weighed) >= np.full(len(best.good), _NAMING_CERTAINTY)
    residuals = [(each.bay, round(us * 1e3)) for each, us in zip(event.arrivals, best.residuals_us, strict=True)]
    bad_clocks = tuple(residuals[tag] for tag in np.flatnonzero(blamed & ~best.good))
    notes = [f"The clock or tag of {_offset(*clock)}, so it was not used." for clock in bad_clocks]
    on_line = sum(weight for place in places for weight, fit in place if fit.line == best.line)
    line = leader.line if on_line >= CERTAINTY else None

    ambiguity, station = None, None
    if leader.probability >= CERTAINTY and best.fixed:
        reason = f"The arrivals at {event.count(best.good)} stations put the fault {_describe(event, leader)}."
        notes += _cautions(event, best, blamed.tolist())
    else:
        ambiguity, station, reason = _doubt(event, weighed, listed, line)
    return WideAreaFix(
        line=line,
        distance_km=None if ambiguity else leader.distance_km,
        uncertainty_km=None if ambiguity else leader.uncertainty_km,
        inception_ns=event.origin_ns + round(best.inception_us * 1e3),
        bays=tuple(each.bay for each, good in zip(event.arrivals, best.good, strict=True) if good),
        reason=reason,
        bad_clocks=bad_clocks,
        runner_up=candidates[1] if len(candidates) > 1 else None,
        notes=tuple(notes),
        ambiguity=ambiguity,
        station=station,
        candidates=listed,
    )


def _plausible(fit: Explanation) -> bool:
    from scipy.special import chdtrc

    freedom = int(fit.good.sum()) - 1 - fit.fixed
    return freedom < 1 or bool(chdtrc(freedom, fit.chi_square) > _MISFIT_CHANCE)


def _as_on_line_of(head: Explanation, fit: Explanation, routes: Routes) -> Explanation | None:
    """`fit` with its position along the line of `head`, continued through a junction if that is where they meet."""
    if fit.line == head.line:
        return fit
    own, other = routes.lines[head.line], routes.lines[fit.line]
    shared = routes.junctions & {own.from_station, own.to_station} & {other.from_station, other.to_station}
    if not (shared and head.fixed and fit.fixed):
        return None
    past_us = fit.position_us if other.from_station in shared else float(routes.span[fit.line]) - fit.position_us
    position_us = -past_us if own.from_station in shared else float(routes.span[head.line]) + past_us
    return replace(fit, line=head.line, position_us=position_us)


def _places(event: Event, weighed: Group) -> list[Group]:
    """Gathers the explanations that would send a crew to the same place. A bus parts places; a junction does not."""
    places: list[Group] = []
    for weight, found in weighed:
        for place in places:
            head = place[0][1]
            if (fit := _as_on_line_of(head, found, event.routes)) is None:
                continue
            reach = max(4 * head.sigma_us, _ONE_PLACE_US) if head.fixed else (head.high_us - head.low_us) / 2 + 1e-3
            if abs(fit.position_us - head.position_us) <= reach and (fit.fixed or fit.sigma_us <= reach):
                place.append((weight, fit))
                break
        else:
            places.append([(weight, found)])
    return sorted(places, key=lambda place: -sum(weight for weight, _ in place))


def _interval_us(place: Group) -> tuple[float, float]:
    """The centre and half-width that hold 95 % of a place's probability."""
    head = place[0][1]
    if not head.fixed:
        return head.position_us, (head.high_us - head.low_us) / 2
    parts = [(weight, fit) for weight, fit in place if weight > 1e-3 * place[0][0]]
    if len(parts) < 2:
        return head.position_us, COVERAGE * head.sigma_us
    total = sum(weight for weight, _ in parts)
    centre = sum(weight * fit.position_us for weight, fit in parts) / total
    shifted = [(weight / total, fit.position_us - centre, fit.sigma_us) for weight, fit in parts]
    low, high = 0.0, max(abs(shift) + 2 * sigma for _, shift, sigma in shifted)
    for _ in range(14):
        half = (low + high) / 2
        held = sum(w * normal_mass((-half - shift) / sigma, (half - shift) / sigma) for w, shift, sigma in shifted)
        low, high = (half, high) if held < 0.95 else (low, half)
    return centre, high


def _exit(event: Event, fit: Explanation) -> str:
    """The station through which the fronts of an unfixed explanation left its line."""
    line = event.routes.lines[fit.line]
    return line.from_station if fit.via_start[fit.good][0] else line.to_station


def _candidate(event: Event, place: Group) -> Candidate:
    head = place[0][1]
    line = event.routes.lines[head.line]
    centre, half = _interval_us(place)
    low, middle, high = (reached_km(line, us / 1e6) for us in (centre - half, centre, centre + half))
    bad = tuple((event.arrivals[k].bay, round(head.residuals_us[k] * 1e3)) for k in np.flatnonzero(~head.good).tolist())
    probability = sum(weight for weight, _ in place)
    beyond = None if head.fixed else _exit(event, head)
    return Candidate(line.name, middle, max(high - middle, middle - low), probability, bad, beyond)


def _offset(bay: str, offset_ns: int) -> str:
    size = f"{abs(offset_ns) / 1e6:.3f} ms" if abs(offset_ns) >= 1e6 else f"{abs(offset_ns) / 1e3:.1f} µs"
    return f"{bay} is {size} {'late' if offset_ns > 0 else 'early'}"


def _describe(event: Event, candidate: Candidate) -> str:
    origin = event.routes.lines[event.routes.line_index[candidate.line]].from_station
    km, half = candidate.distance_km, candidate.uncertainty_km
    if candidate.beyond:
        return f"on {candidate.line}, anywhere {max(km - half, 0):.1f} to {km + half:.1f} km from {origin}"
    return f"on {candidate.line}, {km:.2f} km from {origin}"


def _cautions(event: Event, best: Explanation, blamed: list[bool]) -> list[str]:
    notes = []
    for side in (best.good & best.via_start, best.good & ~best.via_start):
        if event.count(side) == 1:
            station = event.arrivals[int(np.argmax(side))].station
            notes.append(f"No other station checks the clock at {station}: each µs of error moves the fault 0.15 km.")
    if doubted := [event.arrivals[tag].bay for tag in np.flatnonzero(~best.good).tolist() if not blamed[tag]]:
        notes.append(f"A clock may be slightly off, most likely that of {', '.join(doubted)}.")
    return notes


def _bus(event: Event, fit: Explanation) -> str | None:
    """The bus or junction that an explanation cannot be told from."""
    line = event.routes.lines[fit.line]
    if not fit.fixed:
        return _exit(event, fit)
    to_end = float(event.routes.span[fit.line]) - fit.position_us
    if min(fit.position_us, to_end) > 4 * fit.sigma_us:
        return None
    return line.from_station if fit.position_us < to_end else line.to_station


def _doubt(
    event: Event, weighed: Group, listed: Sequence[Candidate], line: str | None
) -> tuple[Ambiguity, str | None, str]:
    options = "; or ".join(
        _describe(event, each) + (" if " + " and ".join(_offset(*c) for c in each.bad_clocks)) * bool(each.bad_clocks)
        for each in listed[:4]
    ) + ("; or elsewhere" if len(listed) > 4 else "")
    best = weighed[0][1]
    hidden = [(weight, fit) for weight, fit in weighed if not fit.fixed and (fit.good == best.good).all()]
    if hidden:
        # A stretch far from the recorders hides behind each bus on the way, and the last one names it.
        exits = sorted({_exit(event, fit) for weight, fit in hidden if weight >= _WORTH_LISTING * hidden[0][0]})
        spans = event.spans[:, best.good].sum(axis=1)
        gate = min(exits, key=lambda name: spans[event.routes.index[name]])
        behind = sum(weight for weight, _ in hidden)
        beside = sum(weight for weight, fit in weighed if fit.fixed and _bus(event, fit) == gate)
        if behind + beside >= CERTAINTY and (branch := _unrecorded_branch(event, best, gate)):
            return "stretch", gate, branch
        if behind >= CERTAINTY:
            return "stretch", gate, f"The times fix no point: the fault is at or beyond {gate}, {options}."
    station = _bus(event, best)
    at_bus = station is not None and station not in event.routes.junctions
    if at_bus and sum(weight for weight, fit in weighed if _bus(event, fit) == station) >= CERTAINTY:
        return "bus", station, f"The fault is at or near {station}, or beyond it where no recorder looks."
    return "places" if line else "lines", None, f"The arrivals fit more than one place: {options}."


def _unrecorded_branch(event: Event, best: Explanation, junction: str) -> str:
    """What to say where every front came from a junction, and some leg of it leads to no usable recorder."""
    routes = event.routes
    if junction not in routes.junctions:
        return ""
    timed = {int(routes.tree(station)[1][routes.index[junction]]) for station in event.stations[best.good].tolist()}
    legs = [
        leg
        for number, leg in enumerate(routes.lines)
        if junction in (leg.from_station, leg.to_station) and number not in timed
    ]
    branches = " or ".join(f"on {leg.name} as far as {leg.other_end(junction)}" for leg in legs)
    return branches and (
        f"The fronts point to the junction {junction}, as they do for any fault on a branch where none was timed. "
        f"The fault may be at {junction}, or anywhere {branches}, or beyond."
    )
