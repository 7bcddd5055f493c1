"""Which towers a crew should look at."""

from bisect import bisect_left
from collections.abc import Sequence

from bayward.v1.fault_pb2 import Fault, Tower
from gateway.config.grid import TowerConfig

_LISTED_AT_EACH_END = 50


def add_towers(fault: Fault, towers: Sequence[TowerConfig]) -> None:
    """Name the towers beside a located fault, and those inside its interval."""
    if not fault.HasField("distance_km"):
        return
    ordered = sorted(towers, key=lambda tower: tower.distance_km)

    def away_km(tower: TowerConfig) -> float:
        return round(abs(tower.distance_km - fault.distance_km), 6)

    after = bisect_left(ordered, fault.distance_km, key=lambda tower: tower.distance_km)
    nearest = sorted(ordered[max(0, after - 1) : after + 1], key=away_km)
    inside = [tower for tower in ordered if away_km(tower) <= fault.uncertainty_km]
    del inside[_LISTED_AT_EACH_END:-_LISTED_AT_EACH_END]
    fault.nearest_towers.extend(Tower(name=tower.name, distance_km=tower.distance_km) for tower in nearest)
    fault.interval_towers.extend(Tower(name=tower.name, distance_km=tower.distance_km) for tower in inside)
