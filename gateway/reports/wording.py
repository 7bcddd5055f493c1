"""How faults and verdicts are put into words and figures, the same in tables, pages and reports."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from bayward.v1.common_pb2 import FaultType
from bayward.v1.fault_pb2 import Approach, Fault, Place
from bayward.v1.relay_pb2 import Verdict

_VERDICTS: dict[int, str] = {
    number: name.removeprefix("VERDICT_").lower().replace("_", " ") for name, number in Verdict.items()
}
_TYPES: dict[int, str] = {number: name.removeprefix("FAULT_TYPE_") for name, number in FaultType.items() if number}
_METHODS = {
    "two_ended_fit": "fit to both ends' samples",
    "multi_ended_fit": "fit to the terminals' samples",
    "single_ended_fit": "fit to one end's samples",
}
_LEAST_BELIEF = 0.005  # a located fault's runner-up with less is not worth a crew's attention


def verdict_text(verdict: int) -> str:
    return _VERDICTS.get(verdict, "?")


def type_text(fault_type: int) -> str:
    return _TYPES.get(fault_type, "?")


def method_text(method: str) -> str:
    if method in _METHODS:
        return _METHODS[method]
    words = method.replace("_ended", "-ended").split("_")
    return " ".join(word.capitalize() if word in ("takagi", "eriksson") else word for word in words)


def time_text(time_ns: int) -> str:
    """UTC, to the millisecond."""
    time = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time_ns // 1000)
    return time.replace(tzinfo=None).isoformat(" ", "milliseconds")


def interval_text(uncertainty_km: float) -> str:
    """Rounded up, so that the interval shown is never narrower than the one found."""
    if not math.isfinite(uncertainty_km * 100):
        return "∞"
    return f"{math.ceil(round(uncertainty_km * 100, 6)) / 100:.2f}"


def distance_text(fault: Fault) -> str:
    """Kilometres with their interval. Empty if the fault is not located."""
    if not fault.HasField("distance_km"):
        return ""
    bounded = fault.HasField("uncertainty_km") and math.isfinite(fault.uncertainty_km)
    return f"{fault.distance_km:z.2f}" + (f" ± {interval_text(fault.uncertainty_km)}" if bounded else "")


def approaches_text(approaches: Sequence[Approach]) -> str:
    return ", ".join(f"{each.distance_km:z.2f} km from {each.station}" for each in approaches)


def is_junction(fault: Fault | Place, name: str) -> bool:
    """Whether an end of the line of a located fault, or of a place, is a junction."""
    return bool(fault.approaches) and all(each.station != name for each in fault.approaches)


def end_text(fault: Fault | Place, name: str) -> str:
    return f"junction {name}" if is_junction(fault, name) else name


def stations_of(fault: Fault) -> list[tuple[float, str]]:
    """A located fault's distance from each station of its line or tee."""
    return [(each.distance_km, each.station) for each in fault.approaches] or _ends_of(fault)


def _ends_of(fault: Fault) -> list[tuple[float, str]]:
    return [(fault.distance_km, fault.from_station), (fault.line_length_km - fault.distance_km, fault.to_station)]


def junctions_text(fault: Fault) -> str:
    """How a fault on a tee lies to the junctions of its leg. Empty on a two-ended line."""
    ends = [(km, end) for km, end in _ends_of(fault) if is_junction(fault, end)]
    distances = " and ".join(f"{km:z.2f} km from junction {end}" for km, end in ends)
    passed = " and ".join(end for km, end in ends if km < fault.uncertainty_km)
    warning = f" The interval reaches past {passed}, so patrol the other legs there too." if passed else ""
    return f"It is on {fault.line}, {distances}.{warning}" if ends else ""


def alternatives_of(fault: Fault) -> list[Place]:
    """Those worth showing."""
    located = fault.HasField("distance_km")
    return [place for place in fault.alternatives if not located or place.probability >= _LEAST_BELIEF]


def alternatives_text(fault: Fault) -> list[str]:
    """A sentence for each other place that fits."""
    lead = "Also fits" if fault.HasField("distance_km") else "Candidate"
    return [
        f"{lead}: {_place_text(place)}, with {100 * place.probability:.0f} % of the belief."
        for place in alternatives_of(fault)
    ]


def _place_text(place: Place) -> str:
    distance = f"{place.distance_km:z.2f} ± {interval_text(place.uncertainty_km)} km"
    if not place.from_station:  # stored by an earlier release
        return f"{distance} along {place.line}"
    if max(place.distance_km, place.line_length_km - place.distance_km) < place.uncertainty_km + 0.005:
        return f"anywhere on {place.line}"
    by_route = f" ({approaches_text(place.approaches[:1])})" if is_junction(place, place.from_station) else ""
    return f"{place.line}, {distance} from {end_text(place, place.from_station)}{by_route}"


def towers_text(fault: Fault) -> str:
    """Where to send the crew, in sentences. Empty if no tower is listed."""
    if not fault.nearest_towers or not fault.interval_towers:
        return ""
    places = []
    for tower in fault.nearest_towers:
        away_km = tower.distance_km - fault.distance_km
        towards = fault.to_station if away_km > 0 else fault.from_station
        where = f"{abs(away_km):.2f} km towards {towards}" if abs(away_km) >= 0.005 else "at that distance"
        places.append(f"{tower.name} ({where})")
    first, last = fault.interval_towers[0], fault.interval_towers[-1]
    # Where the list of towers ends inside the interval, the patrol goes on towards the station.
    low_km, high_km = (round(fault.distance_km + side * fault.uncertainty_km, 6) for side in (-1, 1))
    start = f"tower {first.name}" if first.distance_km <= max(low_km, 0) else fault.from_station
    end = f"tower {last.name}" if last.distance_km >= min(high_km, fault.line_length_km) else fault.to_station
    span = f"The interval lies between {start} and {end}."
    return f"Nearest {'towers' if len(places) > 1 else 'tower'}: {' and '.join(places)}. {span}"
