"""Which points of a network a set of recorders can locate by timing alone."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import groupby
from math import ceil, inf
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from analytics.network import Network
from analytics.wide_area.routes import Indices, Mask, routes_of

STEP_KM = 2.0
APART_KM = 10.0  # points further apart than this must be told from each other,
CONTRAST_KM = 6.0  # by this much travel in the time difference of some pair of recorders
_UNREACHED_KM = 1e9
_BATCH = 256


@dataclass(frozen=True)
class Stretch:
    """Part of a line that cannot be located. Distances run from its `from_station`."""

    line: str
    from_km: float
    to_km: float
    cause: Literal["unseen", "one_end", "look_alike"]  # reaches no recorder; all through one end; times as elsewhere
    confused_with: tuple[str, ...] = ()  # the station at that end, or the lines that give the same times


class Survey:
    """Points about 2 km apart along every line, with their distances to every station."""

    def __init__(self, network: Network, range_km: float | None = None) -> None:
        self.routes = routes = routes_of(network, by_length=True)
        counts = np.array([ceil(span / STEP_KM) for span in routes.span])
        self.line = np.repeat(np.arange(len(counts)), counts)
        self.step_km = (routes.span / counts)[self.line]
        self.km = (np.concatenate([np.arange(count) for count in counts]) + 0.5) * self.step_km
        self._rest_km = routes.span[self.line] - self.km
        self._start, self._end = routes.start[self.line], routes.end[self.line]
        between = np.minimum(routes.spans(range(len(routes.stations))), _UNREACHED_KM)
        by_start, by_end = self.km[:, None] + between[self._start], self._rest_km[:, None] + between[self._end]
        self.distance_km = np.minimum(by_start, by_end)
        sites = np.array([name not in network.junctions for name in routes.stations])  # a junction holds no recorder
        self.seen: Mask = (self.distance_km < min(range_km or inf, _UNREACHED_KM)) & sites
        self.via_start: Mask = self.seen & (by_start < by_end)
        self.via_end: Mask = self.seen & (by_end < by_start)
        self._corridor = np.minimum(self._start, self._end) * len(between) + np.maximum(self._start, self._end)

    def enclosed(self, chosen: Mask) -> Mask:
        """The points that reach recorders through both ends of their line."""
        return np.asarray(self.via_start[:, chosen].any(axis=1) & self.via_end[:, chosen].any(axis=1))

    def look_alikes(self, chosen: Mask) -> Iterator[tuple[Indices, Indices]]:
        """Batches of pairs: enclosed points, the second of which is distant but fits the same arrivals."""
        enclosed = np.flatnonzero(self.enclosed(chosen))
        audiences, group = np.unique(np.packbits(self.seen[enclosed] & chosen, axis=1), axis=0, return_inverse=True)
        for number in range(len(audiences)):
            points = enclosed[group.ravel() == number]
            distances = self.distance_km[:, self.seen[points[0]] & chosen]
            leads = distances[:, 1:] - distances[:, :1]
            low, high = leads[points].min(axis=0) - CONTRAST_KM, leads[points].max(axis=0) + CONTRAST_KM
            near = ((leads >= low) & (leads <= high)).all(axis=1) & (distances[:, 0] < _UNREACHED_KM)
            others = enclosed[near[enclosed]]
            tree = KDTree(leads[others])
            for batch in np.array_split(points, ceil(len(points) / _BATCH)):
                pairs = KDTree(leads[batch]).sparse_distance_matrix(tree, CONTRAST_KM, p=inf, output_type="ndarray")
                p, q = batch[pairs["i"]], others[pairs["j"]]
                far = self._must_differ(p, q)
                p, q = p[far], q[far]
                alike = np.ptp(distances[p] - distances[q], axis=1) < CONTRAST_KM
                yield p[alike], q[alike]

    def _must_differ(self, p: Indices, q: Indices) -> Mask:
        apart = np.minimum(
            self.km[p] + self.distance_km[q, self._start[p]], self._rest_km[p] + self.distance_km[q, self._end[p]]
        )
        same_line = self.line[p] == self.line[q]
        apart = np.where(same_line, np.minimum(apart, np.abs(self.km[p] - self.km[q])), apart)
        # No placement separates parallel circuits: the direction of the front does.
        return np.asarray((apart > APART_KM) & (same_line | (self._corridor[p] != self._corridor[q])))


def unlocatable(network: Network, recorders: Collection[str], range_km: float | None = None) -> tuple[Stretch, ...]:
    """The stretches that recorders at these stations cannot locate, to about 2 km."""
    survey = Survey(network, range_km)
    routes = survey.routes
    chosen = np.array([station in recorders for station in routes.stations])
    twins = np.zeros((len(survey.km), len(routes.lines)), bool)
    for p, q in survey.look_alikes(chosen):
        twins[p, survey.line[q]] = True
    # 0: unseen; 1: through the start only; 2: through the end only; 3: enclosed; 4: enclosed, with a look-alike.
    sides = survey.via_start[:, chosen].any(axis=1) + 2 * survey.via_end[:, chosen].any(axis=1)
    state = np.asarray(sides + twins.any(axis=1))
    stretches = []
    for (number, kind), run in groupby(range(len(state)), lambda k: (survey.line[k], state[k])):
        points, line = list(run), routes.lines[number]
        half = survey.step_km[points[0]] / 2
        place = line.name, round(float(survey.km[points[0]] - half), 3), round(float(survey.km[points[-1]] + half), 3)
        if kind == 0:
            stretches.append(Stretch(*place, "unseen"))
        elif kind < 3:
            stretches.append(Stretch(*place, "one_end", (line.from_station if kind == 1 else line.to_station,)))
        elif kind == 4:
            names = tuple(routes.lines[other].name for other in np.flatnonzero(twins[points].any(axis=0)))
            stretches.append(Stretch(*place, "look_alike", names))
    return tuple(stretches)
