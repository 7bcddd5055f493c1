"""Where each station stands in the grid diagram."""

from collections import deque

import numpy as np

from analytics.arrays import Floats
from gateway.config.grid import Grid

_ROUNDS = 300
_SETTLED = 1e-3  # of a line's length


def positions_of(grid: Grid) -> dict[str, tuple[float, float]]:
    """Given positions stay. The others are chosen so that stations lie as far apart as the hops between them.

    This is stress majorisation from a start by classical scaling, and gives one picture for one grid file.
    """
    names = list(dict.fromkeys((*grid.network().stations, *(station.name for station in grid.stations))))
    given = {each.name: (each.position.x, each.position.y) for each in grid.stations if each.position}
    if len(given) == len(names):
        return given
    hops = _hops(grid, names)
    fixed = np.array([name in given for name in names])
    known = np.array([given[name] for name in names if name in given]).reshape(-1, 2)
    points = _first_guess(hops)
    unit, origin = 1.0, known.mean(axis=0) if given else np.zeros(2)
    if len(given) > 1:
        unit = float(_distances(known).sum() / hops[np.ix_(fixed, fixed)].sum()) or 1.0
    anchors = (known - origin) / unit
    if given:  # Turn the guess to face the given positions.
        points -= points[fixed].mean(axis=0)
        left, _, right = np.linalg.svd(points[fixed].T @ anchors)
        points = points @ left @ right
        points[fixed] = anchors
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    for _ in range(_ROUNDS):
        push = weights * hops / np.maximum(_distances(points), 1e-9)
        wanted = ((weights - push) @ points + push.sum(axis=1)[:, None] * points) / weights.sum(axis=1)[:, None]
        step = 0.8 * (wanted - points) * ~fixed[:, None]  # whole steps would swing back and forth
        points += step
        if np.abs(step).max() < _SETTLED:
            break
    placed = points * unit + origin
    return {name: (float(x), float(y)) for name, (x, y) in zip(names, placed, strict=True)} | given


def _distances(points: Floats) -> Floats:
    places = points[:, 0] + 1j * points[:, 1]
    distances: Floats = np.abs(places[:, None] - places)
    return distances


def _hops(grid: Grid, names: list[str]) -> Floats:
    """Islands count as about half the widest one apart, which keeps them close but clear of each other."""
    neighbours = grid.network().neighbours
    hops = np.empty((len(names), len(names)))
    for row, start in zip(hops, names, strict=True):
        reached, waiting = {start: 0}, deque([start])
        while waiting:
            here = waiting.popleft()
            for there in neighbours.get(here, ()):
                if there not in reached:
                    reached[there] = reached[here] + 1
                    waiting.append(there)
        row[:] = [reached.get(name, -1) for name in names]
    return np.where(hops < 0, 0.6 * hops.max() + 1, hops)


def _first_guess(hops: Floats) -> Floats:
    squares = hops**2
    values, vectors = np.linalg.eigh(
        (squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares - squares.mean()) / 2
    )
    points: Floats = vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0))
    points *= np.where(points[0] > 0, -1, 1)  # the first station goes to the left
    # Stations with the same neighbours would otherwise stay on one spot.
    return points + np.random.default_rng(0).normal(0, 0.002, points.shape)
