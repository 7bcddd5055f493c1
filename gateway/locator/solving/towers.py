"""Which towers a crew should look at."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from bayward.v1.fault_pb2 import Fault, Tower
from gateway.config.grid import TowerConfig

_LISTED_AT_EACH_END = 50


def add_towers(fault: Fault, towers: Sequence[TowerConfig]) -> None:
    """Name the towers beside a located fault, and those that its interval spans."""
    if not fault.HasField("distance_km"):
        return
    ordered = sorted(towers, key=lambda tower: tower.distance_km)
    places_km = [tower.distance_km for tower in ordered]
    after = bisect_left(places_km, fault.distance_km)
    nearest = sorted(ordered[max(0, after - 1) : after + 1], key=lambda each: abs(each.distance_km - fault.distance_km))
    low_km, high_km = (round(fault.distance_km + side * fault.uncertainty_km, 6) for side in (-1, 1))
    # Out to the next tower each way, so that a patrol from the first to the last covers the whole interval.
    spanned = ordered[max(0, bisect_right(places_km, low_km) - 1) : bisect_left(places_km, high_km) + 1]
    del spanned[_LISTED_AT_EACH_END:-_LISTED_AT_EACH_END]
    fault.nearest_towers.extend(Tower(name=tower.name, distance_km=tower.distance_km) for tower in nearest)
    fault.interval_towers.extend(Tower(name=tower.name, distance_km=tower.distance_km) for tower in spanned)
