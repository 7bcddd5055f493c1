"""How faults and verdicts are put into words and figures, the same in tables, pages and reports."""

import math
from datetime import UTC, datetime, timedelta

from bayward.v1.common_pb2 import FaultType
from bayward.v1.fault_pb2 import Fault
from bayward.v1.relay_pb2 import Verdict

_VERDICTS: dict[int, str] = {
    number: name.removeprefix("VERDICT_").lower().replace("_", " ") for name, number in Verdict.items()
}
_TYPES: dict[int, str] = {number: name.removeprefix("FAULT_TYPE_") for name, number in FaultType.items() if number}


def verdict_text(verdict: int) -> str:
    return _VERDICTS.get(verdict, "?")


def type_text(fault_type: int) -> str:
    return _TYPES.get(fault_type, "?")


def method_text(method: str) -> str:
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
