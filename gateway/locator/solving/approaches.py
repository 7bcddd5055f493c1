"""How far a place on a tee is from each station, since no crew sets out from a junction."""

from analytics.network import Line, Network
from analytics.waves.tee import route_km
from bayward.v1.fault_pb2 import Approach, Fault


def add_approaches(fault: Fault, network: Network) -> None:
    """To the fault and to each alternative, which also gains what a reader needs to know of its line."""
    if fault.HasField("distance_km"):
        fault.approaches.extend(_approaches(network.line(fault.line), fault.distance_km, network))
    for place in fault.alternatives:
        line = network.line(place.line)
        place.from_station, place.line_length_km = line.from_station, round(line.length_km, 4)
        place.approaches.extend(_approaches(line, place.distance_km, network))


def _approaches(line: Line, distance_km: float, network: Network) -> list[Approach]:
    tee = network.zone_of(line.name)
    if len(tee.legs) < 2:
        return []
    # The leg's own station comes first, even if another is nearer: from it there is no fork to choose at.
    routes = sorted((leg != line, route_km(tee, line, distance_km, end), end) for leg, end in tee.terminals)
    return [Approach(station=station, distance_km=round(km, 4)) for _, km, station in routes]
