"""Every way to explain a set of arrivals, each with its evidence. Times and positions are in µs of travel.

Along a piece of line on which each recorder is reached through a fixed end, arrivals are linear in position and
inception. One such piece, with one set of tags called bad, is an explanation: a generalised least-squares fit whose
marginal likelihood can be compared with any other's.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import erfc, log, pi, sqrt

import numpy as np

from analytics.arrays import Floats
from analytics.estimate import COVERAGE, ErrorBudget
from analytics.waves.speeds import speed_sigma
from analytics.wide_area.arrivals import Arrival
from analytics.wide_area.routes import Indices, Mask, Routes

BAD_CLOCK_CHANCE = 0.05
FURTHER_BAD_CLOCK_CHANCE = 0.01  # blaming several clocks can explain almost anything, so it must cost more
# A bad clock's offset is of either sign, and as likely in one decade as in the next, up to about a second.
OFFSET_FLOOR_US = 10.0
OFFSET_SPREAD = 28.0
WRONG_DIRECTION_CHANCE = 0.02
# Dispersion rounds a front, so its tag is late by a share of the time travelled.
LATENESS = 1e-4
LATENESS_SIGMA = 3e-4

_ANCHORS = 4  # tags tried as the truth for each end of a line
_SCREEN_CAP = 16.0  # squared deviations that one station can cost in the screening
_SCREEN_WINDOW = 1.7 * _SCREEN_CAP
_FOLLOW_WINDOW = 12.0  # in log evidence
_MOST_FITS = 300
_TIE_US = 1e-6
_SHARES = (np.arange(65) + 0.5) / 65  # odd, so that the middle of a stretch is among them


@dataclass(frozen=True)
class Explanation:
    line: int
    good: Mask
    via_start: Mask
    position_us: float
    sigma_us: float
    low_us: float  # the piece of line
    high_us: float
    fixed: bool  # False if every good front left by the same end, so that any point of the piece fits
    inception_us: float
    residuals_us: Floats
    deviations: Floats  # of each tag from what the others predict, in standard deviations
    chi_square: float
    log_evidence: float


def normal_mass(low: float, high: float) -> float:
    """The standard normal probability between two points, accurate in both tails."""
    if low + high < 0:
        low, high = -high, -low
    return (erfc(low / sqrt(2)) - erfc(high / sqrt(2))) / 2


class Event:
    """The arrivals of one fault, all in one island of the network."""

    def __init__(self, routes: Routes, arrivals: Sequence[Arrival], budget: ErrorBudget) -> None:
        self.routes, self.arrivals = routes, arrivals
        self.origin_ns = sorted(arrival.time_ns for arrival in arrivals)[len(arrivals) // 2]
        self.times = np.array([(arrival.time_ns - self.origin_ns) / 1e3 for arrival in arrivals])
        self.variance = np.array([(arrival.sigma_ns / 1e3) ** 2 for arrival in arrivals])
        self.variance += (budget.wave_clock_us / COVERAGE) ** 2 + 1e-6
        self.stations: Indices = np.array([routes.index[arrival.station] for arrival in arrivals])
        self.spans = routes.spans(self.stations.tolist())
        self._speed_sigma = np.array([speed_sigma(line, budget) for line in routes.lines])
        self._first = np.array([routes.tree(station)[1] for station in self.stations.tolist()])
        self._paths: dict[int, Mask] = {}
        self._directed = [
            (number, routes.line_index[arrival.line], arrival.from_line)
            for number, arrival in enumerate(arrivals)
            if arrival.from_line is not None and arrival.line in routes.line_index
        ]

    def count(self, chosen: Mask) -> int:
        """How many stations the chosen tags come from."""
        return len(set(self.stations[chosen].tolist()))

    def explanations(self, lines: Indices) -> list[Explanation]:
        """The explanations worth weighing on these lines, the best first."""
        queue = [(0.0, rank, *seed) for rank, seed in enumerate(self._seeds(lines))]
        rank, best = len(queue), -np.inf
        seen: set[tuple[int, bytes, bytes]] = set()
        found: list[Explanation] = []
        most = len(queue) + _MOST_FITS
        while queue and len(found) < most:
            _, _, line, position, good = heapq.heappop(queue)
            via_start = self._sides(line, position)
            key = line, good.tobytes(), (via_start & good).tobytes()
            if key in seen or self.count(good) <= max(1, self.count(~good)):
                continue
            seen.add(key)
            found.append(fit := self._fit(line, position, via_start, good))
            best = max(best, fit.log_evidence)
            for neighbour in self._neighbours(fit, best - fit.log_evidence < _FOLLOW_WINDOW):
                heapq.heappush(queue, (1 + best - fit.log_evidence, rank := rank + 1, line, *neighbour))
        return sorted(found, key=lambda fit: -fit.log_evidence)

    def _ends(self, line: int) -> tuple[Floats, Floats, float]:
        routes = self.routes
        return self.spans[routes.start[line]], self.spans[routes.end[line]], float(routes.span[line])

    def _turns(self, line: int) -> Floats:
        """For each recorder, the position past which it is reached through the line's far end."""
        start, end, span = self._ends(line)
        return (span + end - start) / 2

    def _sides(self, line: int, position: float) -> Mask:
        return self._turns(line) > min(max(position, _TIE_US), float(self.routes.span[line]) - _TIE_US)

    def _seeds(self, lines: Indices) -> Iterator[tuple[int, float, Mask]]:
        """Starting points: a pair of tags taken as true fixes a point, and the other tags vote on it."""
        routes = self.routes
        start, end, span = self.spans[routes.start[lines]], self.spans[routes.end[lines]], routes.span[lines, None]
        _, first, group, counts = np.unique(self.stations, return_index=True, return_inverse=True, return_counts=True)
        repeated = np.ones(len(self.times))
        repeated[first] = 0
        passing, doubts = [], []
        speed = float(self._speed_sigma.mean()) + LATENESS_SIGMA
        for near, far in ((start, end), (end, start)):
            behind = near > far + span - _TIE_US
            anchors = np.argsort(near + 1e7 * behind + 1e6 * repeated, axis=1)[:, :_ANCHORS]
            reach = np.take_along_axis(near, anchors, 1)
            passing.append(self.times[anchors] - reach)
            doubts.append(self.variance[anchors] + (speed * reach) ** 2)
        size = passing[0].shape[1]
        i, j = np.divmod(np.arange(size * size), size)
        # When the front passed each end: for every pair of anchors, and for a fault at either bus.
        at_start = np.hstack([passing[0][:, i], passing[0], passing[1] + span])
        at_end = np.hstack([passing[1][:, j], passing[0] + span, passing[1]])
        doubt = np.hstack([np.maximum(doubts[0][:, i], doubts[1][:, j]), *doubts])
        at_start, at_end = np.minimum(at_start, at_end + span), np.minimum(at_end, at_start + span)
        own = self.variance + (speed * (np.minimum(start, end) + span)) ** 2

        def misfit(rows: slice | Indices, columns: int | Indices) -> Floats:
            due = np.minimum(at_start[rows, columns, None] + start[rows], at_end[rows, columns, None] + end[rows])
            return np.asarray((self.times - due) ** 2 / (own[rows] + doubt[rows, columns, None]))

        votes = 1 / counts[group]
        cost = np.array([np.minimum(misfit(slice(None), k), _SCREEN_CAP) @ votes for k in range(doubt.shape[1])]).T
        rows, columns = np.nonzero(cost <= cost.min() + _SCREEN_WINDOW)
        order = np.argsort(cost[rows, columns], kind="stable")
        rows, columns = rows[order], columns[order]
        positions = (at_start[rows, columns] - at_end[rows, columns] + span[rows, 0]) / 2
        yield from zip(lines[rows].tolist(), positions.tolist(), misfit(rows, columns) < _SCREEN_CAP, strict=True)

    def _neighbours(self, fit: Explanation, promising: bool) -> Iterator[tuple[float, Mask]]:
        """The adjoining pieces of line, and the same piece with one tag judged otherwise."""
        suspects = [k for k in np.argsort(-fit.deviations * fit.good)[:3] if fit.good[k] and fit.deviations[k] > 2.5]
        pardoned = np.flatnonzero(~fit.good & (fit.deviations < 5))[:3].tolist()
        for tag in [*suspects, *pardoned] if promising else suspects[:1]:
            good = fit.good.copy()
            good[tag] ^= True
            yield fit.position_us, good
        if promising:
            if fit.position_us - 4 * fit.sigma_us < fit.low_us:
                yield fit.low_us - _TIE_US, fit.good
            if fit.position_us + 4 * fit.sigma_us > fit.high_us:
                yield fit.high_us + _TIE_US, fit.good

    def _path(self, station: int) -> Mask:
        """Which lines lie between a station and each recorder."""
        if station not in self._paths:
            used = np.zeros((len(self.times), len(self.routes.lines)), bool)
            tags, at = np.arange(len(self.times)), np.full(len(self.times), station)
            while (moving := (lines := self._first[tags, at]) >= 0).any():
                tags, lines = tags[moving], lines[moving]
                used[tags, lines] = True
                at = self.routes.start[lines] + self.routes.end[lines] - at[moving]
            self._paths[station] = used
        return self._paths[station]

    def _fit(self, line: int, position: float, via_start: Mask, good: Mask) -> Explanation:
        routes = self.routes
        start, end, span = self._ends(line)
        turns = self._turns(line)
        low = float(turns[good & ~via_start].max(initial=0))
        high = float(turns[good & via_start].min(initial=span))
        fixed = bool(via_start[good].any() and not via_start[good].all())
        if not fixed:
            position = (low + high) / 2
            via_start = np.where(good, via_start, turns > position)
        on_line = np.where(via_start, position, span - position)
        travel = on_line + np.where(via_start, start, end)

        # A line's speed error delays every front that crosses it.
        paths = np.where(via_start[:, None], self._path(int(routes.start[line])), self._path(int(routes.end[line])))
        used = np.flatnonzero(paths.any(axis=0))
        shared = np.column_stack(
            [paths[:, used] * (routes.span * self._speed_sigma)[used], on_line * self._speed_sigma[line]]
        )
        covariance = shared @ shared.T + np.diag(self.variance + (LATENESS_SIGMA * travel) ** 2)
        design = np.column_stack([np.ones(len(travel)), np.where(via_start, 1.0, -1.0)])[:, : 1 + fixed]
        excess = self.times - travel * (1 + LATENESS)

        kept = covariance[good][:, good]
        weights = np.linalg.inv(kept)
        weighted = weights @ design[good]
        spread = np.linalg.inv(design[good].T @ weighted)
        solution = spread @ (weighted.T @ excess[good])
        residuals = excess - design @ solution
        pulls = weights @ residuals[good]
        chi_square = float(residuals[good] @ pulls)
        deviations = np.abs(residuals) / np.sqrt(covariance.diagonal())
        checked = weights.diagonal() - ((weighted @ spread) * weighted).sum(axis=1)
        deviations[good] = np.abs(pulls) / np.sqrt(np.maximum(checked, 1e-9 * weights.diagonal()))

        freedom = len(kept) - len(solution)
        evidence = (np.linalg.slogdet(spread)[1] - np.linalg.slogdet(kept)[1] - chi_square - freedom * log(2 * pi)) / 2
        inception = float(solution[0])
        if fixed:
            position, sigma = position + float(solution[1]), sqrt(spread[1, 1])
            evidence += log(max(normal_mass((low - position) / sigma, (high - position) / sigma), 1e-300))
            position = min(max(position, low), high)
        else:
            sigma = max(high - low, _TIE_US) / sqrt(12)
            evidence += log(max(high - low, _TIE_US))
        if not good.all():
            # Along a stretch that the good tags cannot resolve, a bad tag's offset depends on the place.
            places = np.array([[position]]) if fixed else low + (high - low) * _SHARES[:, None]
            due = np.minimum(places + start, span - places + end)
            due = due - due[:, [np.argmax(good)]]
            evidence += self._clock_evidence(good, residuals - (due - due[len(due) // 2]))
        evidence += self._direction_evidence(line, position)
        return Explanation(
            line, good, via_start, position, sigma, low, high, fixed, inception, residuals, deviations, chi_square,
            float(evidence),
        )  # fmt: skip

    def _clock_evidence(self, good: Mask, residuals: Floats) -> float:
        """The log density of the bad tags' offsets, averaged over the places that are the rows of `residuals`."""
        total = np.zeros(len(residuals))
        earlier: dict[int, float] = {}
        for tag in np.flatnonzero(~good).tolist():
            offsets, station, sigma = residuals[:, tag], int(self.stations[tag]), sqrt(self.variance[tag])
            if abs(offsets[0] - earlier.get(station, np.inf)) < 5 * sigma:
                total -= log(5 * sigma)  # the bays of a station often share one clock
            else:
                size = np.maximum(np.abs(offsets), max(OFFSET_FLOOR_US, 3 * sigma))
                total += np.log((FURTHER_BAD_CLOCK_CHANCE if earlier else BAD_CLOCK_CHANCE) / OFFSET_SPREAD / size)
            earlier[station] = offsets[0]
        return float(np.logaddexp.reduce(total)) - log(len(total))

    def _direction_evidence(self, line: int, position: float) -> float:
        routes, wrong = self.routes, 0
        start, end, span = self._ends(line)
        ends = int(routes.start[line]), int(routes.end[line])
        for tag, own, from_line in self._directed:
            station = int(self.stations[tag])
            first = min(position + start[tag], span - position + end[tag])
            if own == line:
                along = position if station == ends[0] else span - position
            else:
                far = routes.tree(int(routes.start[own] + routes.end[own]) - station)[0]
                along = min(position + far[ends[0]], span - position + far[ends[1]]) + routes.span[own]
            lag = along - first
            # Between these limits two fronts come in together, and the direction could read either way.
            wrong += bool(lag > 3 * sqrt(self.variance[tag]) + 0.005 * first if from_line else lag < _TIE_US)
        return wrong * log(WRONG_DIRECTION_CHANCE)
