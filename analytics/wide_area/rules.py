"""Recorder placement by the three rules of Rosa 2018, §3.2.2."""

from collections import defaultdict
from itertools import accumulate, pairwise

import numpy as np

from analytics.network import Network
from analytics.wide_area.routes import routes_of


def place_by_rules(network: Network, *, corrected: bool) -> tuple[str, ...]:
    """Recorders at dead ends, where routes fork, and in the middle of each route that is not the shortest.

    The thesis judges "shortest" among routes that pass no recorder. `corrected` judges it on the whole network.
    It knows no tees. Where it would put a recorder at a junction, each terminal of that tee gets one.
    """
    routes = routes_of(network, by_length=True)
    neighbours: defaultdict[int, list[int]] = defaultdict(list)
    for a, b in sorted(routes.link):
        neighbours[a].append(b)
    chosen = {station for station, others in neighbours.items() if len(others) != 2}

    def marks_km(route: list[int]) -> list[float]:
        return list(accumulate(float(routes.span[routes.link[pair]]) for pair in pairwise(route)))

    for origin in sorted(neighbours):
        # Every station without a recorder has two neighbours, so a route that passes no recorder never forks.
        open_routes: defaultdict[int, list[list[int]]] = defaultdict(list)
        for step in neighbours[origin]:
            route = [origin, step]
            while route[-1] != origin:
                open_routes[route[-1]].append(route)
                if route[-1] in chosen:
                    break
                route = [*route, next(other for other in neighbours[route[-1]] if other != route[-2])]
        for target in sorted(each for each in open_routes if each > origin):
            rivals = [route for route in open_routes[target] if chosen.isdisjoint(route[1:-1])]
            if corrected:
                shortest = [*(station for _, station in routes.walk(origin, target)), target]
            else:
                shortest = min(rivals, key=lambda route: marks_km(route)[-1], default=[])
            for route in rivals:
                if route != shortest and len(route) > 2:
                    *inner, length = marks_km(route)
                    chosen.add(route[1 + int(np.argmin(np.abs(np.array(inner) - length / 2)))])
    names = {routes.stations[station] for station in chosen}
    for line in network.lines:
        if names & network.junctions & {line.from_station, line.to_station}:
            names.update(station for _, station in network.zone_of(line.name).terminals)
    return tuple(name for name in routes.stations if name in names - network.junctions)
