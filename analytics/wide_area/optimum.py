"""The fewest recorders that locate whatever recorders at every station would: a set cover, solved with lazy cuts."""

import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from analytics.network import Network
from analytics.wide_area.coverage import CONTRAST_KM, Survey
from analytics.wide_area.routes import Mask

_CUTS_PER_BATCH = 64


@dataclass(frozen=True)
class Placement:
    stations: tuple[str, ...]
    proven_optimal: bool
    irreplaceable: tuple[str, ...] = ()  # with `survive_loss`: recorders that no other station can back up


def place_optimally(
    network: Network,
    *,
    keep: Collection[str] = (),
    range_km: float | None = None,
    survive_loss: bool = False,
    time_limit_s: float = 30.0,
) -> Placement:
    """Past the time limit the set is completed greedily: it still does the job, but may not be the smallest."""
    deadline = time.monotonic() + time_limit_s
    survey = Survey(network, range_km)
    names = survey.routes.stations
    possible = survey.enclosed(np.ones(len(names), bool))
    # Each row is a set of stations, of which `needed` must have a recorder.
    rows = _distinct(np.vstack([survey.via_start[possible], survey.via_end[possible]]))
    needed = np.minimum(rows.sum(axis=1), 1 + survive_loss)
    alone = rows[rows.sum(axis=1) == 1].any(axis=0) & survive_loss
    kept = np.array([name in keep for name in names])
    chosen, proven = kept, True
    while True:
        if proven and len(rows):
            result = milp(
                np.ones(len(names)),
                integrality=np.ones(len(names)),
                bounds=Bounds(kept.astype(float), 1),
                constraints=LinearConstraint(rows.astype(float), lb=needed),
                options={"time_limit": max(deadline - time.monotonic(), 1e-3)},
            )
            proven = result.status == 0
            chosen = chosen if result.x is None else result.x > 0.5
        chosen = chosen.copy()
        while (short := rows[:, chosen].sum(axis=1) < needed).any():
            chosen[np.argmax(rows[short].sum(axis=0) * ~chosen)] = True
        losses = [None, *np.flatnonzero(chosen).tolist()] if survive_loss else [None]
        cuts = _distinct(np.vstack([rows[:0], *(cut for lost in losses for cut in _cuts(survey, chosen, lost))]))
        if not len(cuts):
            stations, irreplaceable = (tuple(names[k] for k in np.flatnonzero(mask)) for mask in (chosen, alone))
            return Placement(stations, proven, irreplaceable)
        rows, needed = np.vstack([rows, cuts]), np.append(needed, np.ones(len(cuts), int))
        proven = proven and time.monotonic() < deadline


def _distinct(rows: Mask) -> Mask:
    return rows[np.unique(np.packbits(rows, axis=1), axis=0, return_index=True)[1]]


def _cuts(survey: Survey, chosen: Mask, lost: int | None) -> Iterator[Mask]:
    """For pairs of points that look alike, the stations of which one more is needed to tell them apart."""
    available = np.arange(len(chosen)) != lost
    for p, q in survey.look_alikes(chosen & available):
        shifts = survey.distance_km[p] - survey.distance_km[q]
        useful = survey.seen[p] & available
        low = shifts.min(axis=1, where=useful & chosen, initial=np.inf)
        high = shifts.max(axis=1, where=useful & chosen, initial=-np.inf)
        # Any set that separates the pair has a member outside this window, which holds the present set.
        margin = (CONTRAST_KM - (high - low)) / 2 * (1 - 1e-6)
        outside = useful & ((shifts < (low - margin)[:, None]) | (shifts > (high + margin)[:, None]))
        best = shifts.max(axis=1, where=useful, initial=-np.inf) - shifts.min(axis=1, where=useful, initial=np.inf)
        cuts = _distinct(outside[(best >= CONTRAST_KM) & outside.any(axis=1)])
        yield cuts[np.argsort(cuts.sum(axis=1), kind="stable")[:_CUTS_PER_BATCH]]
