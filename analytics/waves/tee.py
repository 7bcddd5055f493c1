"""Distances on a tee, and whether the fronts at its terminals came from inside it."""

from collections.abc import Mapping
from itertools import combinations

from analytics.estimate import ErrorBudget
from analytics.impedance.two_ended import Zone
from analytics.network import Line, ProtectedZone
from analytics.waves.tags import Waves
from analytics.waves.two_ended import locate_by_waves


def route_km(tee: ProtectedZone, leg: Line, distance_km: float, node: str) -> float:
    """How far a point on a leg is from a station or junction, along the line."""
    from_start_km, from_end_km = (
        sum(each.length_km for each in tee.path(end, node)) for end in (leg.from_station, leg.to_station)
    )
    if from_start_km < from_end_km:
        return from_start_km + distance_km
    return from_end_km + leg.length_km - distance_km


def continued_km(tee: ProtectedZone, leg: Line, other: Line, distance_km: float) -> float:
    """A point on the `other` leg as a distance along `leg`, continued through the junction: under 0 or past its end."""
    if other.name == leg.name:
        return distance_km
    to_start_km, to_end_km = (route_km(tee, other, distance_km, end) for end in (leg.from_station, leg.to_station))
    return -to_start_km if to_start_km < to_end_km else to_start_km


def side_shown(tee: ProtectedZone, ends: Mapping[str, Waves], budget: ErrorBudget) -> tuple[Zone, str]:
    """Whether the fronts at these stations came from inside the tee, and if not, why not.

    The route between any two terminals is a two-ended line. A front from a third leg joins it at the junction with
    one polarity both ways, as from a fault there. So a fault inside the tee is inside every route.
    """
    fixes = []
    for start, end in combinations(ends, 2):
        legs = tee.path(start, end)
        sections = tuple(section for leg in legs for section in leg.sections)
        route = Line(" and ".join(leg.name for leg in legs), start, end, sections)
        fixes.append(locate_by_waves(route, ends[start], ends[end], budget))
    worst = max(fixes, key=lambda fix: (fix.zone is Zone.EXTERNAL, fix.zone is Zone.UNKNOWN))
    return worst.zone, worst.note
