"""Shortest routes through a network, found once for each station that needs them."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from analytics.arrays import Floats
from analytics.network import Network
from analytics.waves.speeds import travel_s

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


class Routes:
    """The lines in service as a graph. A line's `span` is its travel time in µs, or its length in km."""

    def __init__(self, network: Network, out_of_service: frozenset[str], by_length: bool) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        self.stations, self.junctions = network.stations, network.junctions
        self.index = {name: number for number, name in enumerate(self.stations)}
        self.lines = tuple(line for line in network.lines if line.name not in out_of_service)
        self.line_index = {line.name: number for number, line in enumerate(self.lines)}
        self.start = np.array([self.index[line.from_station] for line in self.lines], np.intp)
        self.end = np.array([self.index[line.to_station] for line in self.lines], np.intp)
        self.span = np.array([line.length_km if by_length else travel_s(line) * 1e6 for line in self.lines])
        # A sparse matrix would add parallel circuits up, so only the shortest of them goes in.
        self.link: dict[tuple[int, int], int] = {}
        for number in np.argsort(self.span, kind="stable").tolist():
            a, b = int(self.start[number]), int(self.end[number])
            self.link.setdefault((a, b), number)
            self.link.setdefault((b, a), number)
        pairs = np.array(list(self.link), np.int32).reshape(-1, 2)
        size = len(self.stations)
        self._graph = csr_array((self.span[list(self.link.values())], (pairs[:, 0], pairs[:, 1])), shape=(size, size))
        self.island: Indices = connected_components(self._graph)[1]
        self._trees: dict[int, tuple[Floats, Indices]] = {}

    def tree(self, station: int) -> tuple[Floats, Indices]:
        """For each station, the shortest span to `station` and the first line of that route (-1 for none)."""
        if station not in self._trees:
            from scipy.sparse.csgraph import dijkstra

            spans, before = dijkstra(self._graph, indices=station, return_predecessors=True)
            first = [self.link.get(pair, -1) for pair in enumerate(before.tolist())]
            self._trees[station] = spans, np.array(first, np.intp)
        return self._trees[station]

    def spans(self, stations: Sequence[int]) -> Floats:
        """Shortest spans, with a row for every station of the network and a column for each of `stations`."""
        return np.array([self.tree(station)[0] for station in stations]).reshape(-1, len(self.stations)).T.copy()

    def walk(self, origin: int, target: int) -> list[tuple[int, int]]:
        """The shortest route, as each line with the station at which it is entered."""
        first, steps = self.tree(target)[1], []
        while (line := int(first[origin])) >= 0:
            steps.append((line, origin))
            origin = int(self.start[line] + self.end[line]) - origin
        return steps


@lru_cache(maxsize=8)
def routes_of(network: Network, out_of_service: frozenset[str] = frozenset(), by_length: bool = False) -> Routes:
    return Routes(network, out_of_service, by_length)
