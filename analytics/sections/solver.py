"""Finds every optimum of a programme: by a short exact search where that suffices, and else with HiGHS."""

import time
from dataclasses import dataclass

from analytics.sections.programme import Programme

MOST_OPTIMA = 16
SEARCH_STEPS = 20_000  # clause evaluations: about the cost of one call of HiGHS


@dataclass(frozen=True)
class Solution:
    cost: int
    optima: list[frozenset[str]]
    margin: int  # to the next solution, at most the window
    proven: bool = True
    truncated: bool = False


def _solution(found: dict[frozenset[str], int], window: int, proven: bool = True, truncated: bool = False) -> Solution:
    best, *others = sorted(found.values())
    optima = sorted((chosen for chosen, cost in found.items() if cost == best), key=sorted)
    return Solution(best, optima, min(others[0] - best, window) if others else window, proven, truncated)


def search(programme: Programme, window: int) -> Solution | None:
    """Branch and bound over all solutions less than `window` above the optimum. None if that takes too long.

    A branch is cut only by a true lower bound: the cost of its variables, which can only grow, plus that of the
    clauses that no variable still open to it could meet. So an answer is exact.
    """
    gains, costs = programme.gains(), programme.costs
    order = sorted(costs, key=lambda name: costs[name] - gains[name])
    rank = {name: index for index, name in enumerate(order)}
    wanted = [(max(map(rank.__getitem__, c.sections), default=-1), c) for c in programme.clauses if c.if_not]
    none = frozenset[str]()
    best = programme.cost(none)
    found = {none: best}
    steps = 0
    pending = [(none, 0, 0)]  # the variables set, their cost, and the first variable still open
    while pending:
        chosen, spent, start = pending.pop()
        for index in range(start, len(order)):
            steps += 1
            if (own := spent + costs[order[index]]) >= best + window:
                continue
            steps += len(programme.clauses)
            if steps > SEARCH_STEPS:
                return None
            lost = sum(c.if_not for last, c in wanted if last < index and chosen.isdisjoint(c.sections))
            if spent + lost >= best + window:
                break
            if own + lost < best + window:
                child = chosen | {order[index]}
                found[child] = programme.cost(child)
                best = min(best, found[child])
                pending += [(chosen, spent, index + 1), (child, own, index + 1)]
                break
    return _solution(found, window)


class Highs:
    """Solves programmes with HiGHS, all within one time limit."""

    def __init__(self, time_limit_s: float) -> None:
        self._left_s = time_limit_s

    def solve(self, programme: Programme, window: int) -> Solution:
        found: dict[frozenset[str], int] = {}
        try:
            while len(found) <= MOST_OPTIMA:
                if (chosen := self._best(programme, list(found))) is None:
                    return _solution(found, window)
                found[chosen] = programme.cost(chosen)
                if found[chosen] > min(found.values()):
                    return _solution(found, window)
            # What the listed optima share need not be common to the unlisted ones.
            for name in sorted(frozenset.intersection(*found)):
                if (chosen := self._best(programme, [], without=name)) is not None:
                    found[chosen] = programme.cost(chosen)
            return _solution(found, window, truncated=True)
        except _UnfinishedError as error:
            found[error.incumbent] = programme.cost(error.incumbent)
            return _solution(found, window, proven=False)

    def _best(self, programme: Programme, cuts: list[frozenset[str]], without: str = "") -> frozenset[str] | None:
        if self._left_s <= 0:
            raise _UnfinishedError(frozenset())
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import coo_array

        began_s = time.monotonic()
        column = {name: index for index, name in enumerate(programme.costs)}
        objective = list(programme.costs.values())
        rows: list[tuple[dict[int, int], int]] = []  # coefficients, and the bound above their sum
        for clause in programme.clauses:
            expected = len(objective)
            objective.append(clause.if_expected - clause.if_not)
            sections = sorted(column[name] for name in clause.sections)
            # The objective pushes each expected state one way, so only the bounds on that side can bind.
            if objective[-1] > 0:
                excuse = {column[clause.veto]: -1} if clause.veto else {}
                rows += [({section: 1, expected: -1} | excuse, 0) for section in sections]
            else:
                rows.append(({expected: 1} | dict.fromkeys(sections, -1), 0))
                if clause.veto:
                    rows.append(({expected: 1, column[clause.veto]: 1}, 1))
        rows += [({index: 1 if name in cut else -1 for name, index in column.items()}, len(cut) - 1) for cut in cuts]
        rows.append(({column[without]: 1} if without else {0: 0}, 0))
        at, columns, values = zip(*((n, *item) for n, (row, _) in enumerate(rows) for item in row.items()), strict=True)
        matrix = coo_array((values, (at, columns)), shape=(len(rows), len(objective)), dtype=float)
        result = milp(
            objective,
            integrality=1,
            bounds=Bounds(0, 1),
            constraints=LinearConstraint(matrix, ub=[bound for _, bound in rows]),
            options={"mip_rel_gap": 0, "time_limit": self._left_s},  # the default gap can hide a difference of 1
        )
        self._left_s -= time.monotonic() - began_s
        if result.status == 2:  # infeasible: the cuts leave nothing
            return None
        chosen = frozenset(name for name, index in column.items() if result.x is not None and result.x[index] > 0.5)
        if result.status != 0:
            raise _UnfinishedError(chosen)
        return chosen


class _UnfinishedError(Exception):
    def __init__(self, incumbent: frozenset[str]) -> None:
        self.incumbent = incumbent
