"""Tries the places and the explanations of one fault, and gives each combination its cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analytics.arrays import Floats
from analytics.fit import unknowns as at
from analytics.fit.alignment import Aligned, ZoneRecords
from analytics.fit.equations import Evidence, equations_at
from analytics.fit.explanations import Explanation, of_data, of_priors
from analytics.fit.least_squares import Solution, linearise, settle, solve
from analytics.fit.zone_model import Prior, Role, Stretch

_MOST_EXPLANATIONS = 4
_MOST_REFITTED = 2  # of the explanations that loosen a prior, in one round
_MOST_ALTERED = 5  # of those that change the data
_DOUBTFUL_MISFIT, _DOUBTFUL_STRAIN = 2.5, 70.0
_ROUGH_MISFIT = 4.0  # under this, a rough fit is enough to show that the fault was outside
_RIVAL_COST = 25.0  # by which a rough fit may trail and still be worth a full one
_OFF_THE_END_COST = 20.0
_LEAST_SIGMA = 0.001  # of the zone's length


@dataclass(frozen=True, eq=False)
class Trial:
    """One place and one set of explanations. The likelihood of each goes as `exp(-cost / 2)`."""

    aligned: Aligned
    explanations: tuple[Explanation, ...]
    prior: Prior
    solution: Solution
    cost: float

    @property
    def stretch(self) -> Stretch:
        return self.solution.equations.stretch

    @property
    def is_rough(self) -> bool:
        return len(self.solution.linearised.which) <= len(self.aligned.model.wide)

    @property
    def doubtful(self) -> bool:
        return max(self.solution.misfits) > _DOUBTFUL_MISFIT or self.solution.strain > _DOUBTFUL_STRAIN


def search(records: ZoneRecords) -> list[Trial]:
    """Every trial that was made, best first. Explanations are added one at a time, for as long as one helps."""
    aligned = records.aligned()
    if aligned is None:
        return []
    arguments = aligned.model, records.records, aligned.terminals
    search = _Search(
        records,
        [
            each
            for each in of_priors(*arguments, records.budget)
            if each.terminal not in aligned.free_clocks or each.corrects
        ],
    )
    trials = search.places(aligned, ())
    if not trials or trials[0].is_rough:
        return trials
    best = _best(trials)
    for _ in range(_MOST_EXPLANATIONS):
        found = search.loosened(best)
        leader = _best([best, *found])
        if leader.doubtful or (leader is not best and leader.explanations[-1].corrects):
            found += search.altered(best, list(of_data(*arguments)))
        trials += found
        if _best(trials) is best:
            break
        best = _best(trials)
    if best.explanations and not best.explanations[-1].changes_data:
        trials += search.places(best.aligned, best.explanations, but=best.stretch)
    return sorted(trials, key=lambda trial: trial.cost)


def _best(trials: Sequence[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.cost)


class _Search:
    def __init__(self, records: ZoneRecords, looseners: list[Explanation]) -> None:
        self._records, self._looseners = records, looseners
        self._rough: dict[tuple[Aligned, Stretch], Solution] = {}
        self._full: dict[tuple[Aligned, Stretch], Solution] = {}
        self._evidence: dict[Aligned, Evidence | None] = {}

    def places(
        self, aligned: Aligned, explanations: tuple[Explanation, ...], but: Stretch | None = None
    ) -> list[Trial]:
        """A rough fit on every stretch, and a full one on those that come close to the best."""
        prior = self._records.prior(aligned, explanations)
        rough = self._rough_trials(aligned, explanations, prior)
        limit = min((trial.cost for trial in rough), default=0.0) + _RIVAL_COST
        internal = [trial for trial in rough if trial.solution.equations.phases.fault_type]
        if not (internal or explanations) and rough and max(rough[0].solution.misfits) < _ROUGH_MISFIT:
            return rough[:1]
        chosen = [trial for trial in internal if trial.cost <= limit] or rough[:1]
        return [self._in_full(trial) for trial in chosen if trial.stretch != but]

    def _rough_trials(self, aligned: Aligned, explanations: tuple[Explanation, ...], prior: Prior) -> list[Trial]:
        if aligned not in self._evidence:
            self._evidence[aligned] = self._records.evidence(aligned)
        if (evidence := self._evidence[aligned]) is None:
            return []
        trials = []
        for stretch in aligned.model.stretches():
            if (aligned, stretch) not in self._rough:
                self._rough[aligned, stretch] = _rough_fit(evidence, stretch, prior)
            trials.append(_trial(aligned, explanations, prior, self._rough[aligned, stretch]))
        return [trial for trial in trials if math.isfinite(trial.cost)]

    def _in_full(self, rough: Trial) -> Trial:
        key, prior, start = (rough.aligned, rough.stretch), rough.prior, rough.solution
        spread = self._spread(rough.aligned, prior)
        if key in self._full:
            linearised = self._full[key].linearised
        else:
            linearised = linearise(
                equations_at(start.equations.evidence, rough.stretch, start.values), start.values, spread
            )
        self._full[key] = settle(linearised, prior, spread)
        return _trial(rough.aligned, rough.explanations, prior, self._full[key])

    def _spread(self, aligned: Aligned, prior: Prior) -> Floats:
        """Not zero for each unknown that any explanation may set free."""
        widest = prior.copy()
        for each in self._looseners:
            if each.loosen:
                each.loosen(aligned.model, widest)
        return np.maximum(widest.sigma, prior.sigma)

    def loosened(self, base: Trial) -> list[Trial]:
        trials = []
        for each in self._looseners:
            if each.loosen and each.name not in (other.name for other in base.explanations):
                prior = base.prior.copy()
                each.loosen(base.aligned.model, prior)
                solution = solve(base.solution.linearised, prior, base.solution.misfits)
                trials.append(_trial(base.aligned, (*base.explanations, each), prior, solution))
        trials.sort(key=lambda trial: trial.cost)
        better = [trial for trial in trials if trial.cost < base.cost]
        count = _MOST_REFITTED if any(trial.explanations[-1].corrects for trial in better[:1]) else 1
        refitted = [self._refitted(trial) for trial in better[:count]]
        # A step that was not followed up may promise more than it would keep.
        least = min((trial.cost for trial in refitted), default=-math.inf)
        return refitted + [trial for trial in trials[len(refitted) :] if trial.cost > least]

    def _refitted(self, trial: Trial) -> Trial:
        spread, linearised = self._spread(trial.aligned, trial.prior), trial.solution.linearised
        solution = settle(linearised, trial.prior, spread, trial.solution.misfits)
        if trial.explanations[-1].corrects:  # the weights and the faulted phases rested on the wrong data
            equations = equations_at(linearised.equations.evidence, trial.stretch, solution.values)
            solution = settle(linearise(equations, solution.values, spread), trial.prior, spread)
        return _trial(trial.aligned, trial.explanations, trial.prior, solution)

    def altered(self, base: Trial, candidates: list[Explanation]) -> list[Trial]:
        """The pre-fault state, which costs little to check, picks those that are worth a fit."""
        kept = tuple(each for each in base.explanations if each.changes_data or not each.corrects)
        screened = []
        for each in candidates:
            if any(other.changes_data and other.name == each.name for other in kept):
                continue
            explanations = (*(other for other in kept if other.name != each.name), each)
            aligned = self._records.aligned(explanations)
            if not aligned or aligned.model.roles != base.aligned.model.roles:
                continue
            if each.rebuild or aligned.mismatch < 1.2 * base.aligned.mismatch + 1:
                mismatch = min(aligned.mismatch, base.aligned.mismatch)
                screened.append((6 * math.log1p(mismatch) - math.log(each.probability), aligned, explanations))
        screened.sort(key=lambda each: each[0])
        rough = []
        for _, aligned, explanations in screened[:_MOST_ALTERED]:
            if trials := self._rough_trials(aligned, explanations, self._records.prior(aligned, explanations)):
                rough.append(_best(trials))
        rough.sort(key=lambda trial: trial.cost)
        close = [trial for trial in rough[:_MOST_REFITTED] if trial.cost <= rough[0].cost + _RIVAL_COST]
        return [each for trial in close for each in self.places(trial.aligned, trial.explanations)]


def _rough_fit(evidence: Evidence, stretch: Stretch, prior: Prior) -> Solution:
    """With only the few unknowns of which little is known beforehand."""
    values, spread = prior.mean.copy(), np.zeros(len(prior.sigma))
    values[at.DISTANCE] = (stretch.start_km + stretch.end_km) / 2
    spread[evidence.model.wide] = prior.sigma[evidence.model.wide]
    solution = settle(linearise(equations_at(evidence, stretch, values), values, spread), prior, spread)
    if len(stretch.leg.sections) > 1 or set(evidence.model.roles) != {Role.MEASURED}:
        values = solution.values
        solution = settle(linearise(equations_at(evidence, stretch, values), values, spread), prior, spread)
    return solution


def _trial(aligned: Aligned, explanations: tuple[Explanation, ...], prior: Prior, solution: Solution) -> Trial:
    cost = solution.cost + sum(2 * math.log(1 / each.probability - 1) for each in explanations)
    cost += _cost_of_place(solution)
    return Trial(aligned, explanations, prior, solution, cost if math.isfinite(cost) else math.inf)


def _cost_of_place(solution: Solution) -> float:
    """-2 ln of the chance that the fitted distance lies on its stretch, or beyond an end that has no record."""
    equations = solution.equations
    stretch, model = equations.stretch, equations.evidence.model
    if equations.phases.fault_type is None:
        return 0.0
    sigma_km = math.hypot(solution.sigma_km, _LEAST_SIGMA * model.zone.length_km)
    roles = {station: role for (_, station), role in zip(model.zone.terminals, model.roles, strict=True)}
    cost = 0.0
    for beyond_km, at_end, station in (
        (stretch.start_km - solution.distance_km, stretch.start_km == 0, stretch.leg.from_station),
        (solution.distance_km - stretch.end_km, stretch.end_km == stretch.leg.length_km, stretch.leg.to_station),
    ):
        role = roles.get(station) if at_end else None
        if role not in (Role.SOURCE, Role.OPEN):
            deviations = beyond_km / sigma_km
            here = -2 * math.log(math.erfc(deviations / math.sqrt(2)) / 2) if deviations < 30 else deviations**2 + 9
            cost += min(here, _OFF_THE_END_COST) if role else here
    return cost
