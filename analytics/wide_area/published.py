"""The first-pair rule of Rosa 2018, §3.4, with its one wave speed and its 0.5 % margin."""

from collections.abc import Sequence
from math import hypot, isfinite

from analytics.estimate import COVERAGE, ErrorBudget
from analytics.network import Network
from analytics.waves.speeds import ASSUMED_SPEED_PERCENT
from analytics.wide_area.arrivals import Arrival, Candidate, WideAreaFix
from analytics.wide_area.routes import Routes, routes_of

SPEED_KM_PER_NS = 294_000e-9
MARGIN = 0.005


def locate_first_pair(network: Network, arrivals: Sequence[Arrival], budget: ErrorBudget) -> WideAreaFix | None:
    """Pair the earliest station with each later one. The first pair to enclose the fault gives the answer.

    A pair that points at a junction encloses nothing: a fault anywhere on the third leg gives the same times.
    """
    routes = routes_of(network, by_length=True)
    earliest: dict[str, Arrival] = {}
    known = (each for each in arrivals if each.station in routes.index)
    for each in sorted(known, key=lambda each: (each.time_ns, routes.index[each.station])):
        earliest.setdefault(each.station, each)
    if len(earliest) < 2:
        return None
    first, *later = earliest.values()
    spans = routes.tree(routes.index[first.station])[0]
    pairs: list[tuple[Arrival, float, Candidate]] = []
    gate = first.station
    for other in later:
        path_km = float(spans[routes.index[other.station]])
        lead_km = (other.time_ns - first.time_ns) * SPEED_KM_PER_NS
        if isfinite(path_km) and lead_km < (1 - MARGIN) * path_km:
            timing_ns = hypot(COVERAGE * first.sigma_ns, COVERAGE * other.sigma_ns, *[budget.wave_clock_us * 1e3] * 2)
            half_km = hypot(timing_ns * SPEED_KM_PER_NS, lead_km * ASSUMED_SPEED_PERCENT / 100) / 2
            km = (path_km - lead_km) / 2
            passed = (entered for _, entered in routes.walk(routes.index[first.station], routes.index[other.station]))
            near = {routes.stations[each] for each in passed if abs(spans[each] - km) < 2 * half_km}
            if junctions := near & network.junctions:
                gate = min(junctions)
            else:
                pairs.append((other, km, Candidate(*_place(routes, first, other, km), half_km, float(not pairs))))
    if not pairs:
        reason = f"No pair of stations encloses the fault: it is at or beyond {gate}."
        bays = tuple(each.bay for each in earliest.values())
        return WideAreaFix(None, None, None, first.time_ns, bays, reason, ambiguity="bus", station=gate)
    other, km, answer = pairs[0]
    return WideAreaFix(
        answer.line,
        answer.distance_km,
        answer.uncertainty_km,
        first.time_ns - round(km / SPEED_KM_PER_NS),
        (first.bay, other.bay),
        f"The first pair to enclose the fault puts it {km:.3f} km from {first.station} towards {other.station}.",
        runner_up=next((each for _, _, each in pairs if each.line != answer.line), None),
        notes=tuple(f"The pair with {b.station} gives {x:.3f} km from {first.station}." for b, x, _ in pairs[1:]),
        candidates=(answer,),
        support=tuple(each for _, _, each in pairs[1:]),
    )


def _place(routes: Routes, first: Arrival, other: Arrival, km: float) -> tuple[str, float]:
    """A distance along the shortest route, as a line and a distance from that line's start."""
    for number, entered in routes.walk(routes.index[first.station], routes.index[other.station]):
        line = routes.lines[number]
        if km <= line.length_km:
            return line.name, km if entered == routes.start[number] else line.length_km - km
        km -= line.length_km
    raise AssertionError("the fault lies in the first half of the route")
