"""Tries the places and the explanations of one fault, and gives each combination its cost."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analytics.arrays import Floats
from analytics.fit import unknowns as at
from analytics.fit.alignment import Aligned, ZoneRecords
from analytics.fit.equations import Equations, Evidence, equations_at
from analytics.fit.explanations import GENERATION, Explanation, generation, of_data, of_priors
from analytics.fit.least_squares import Solution, linearise, settle, settle_robustly, solve
from analytics.fit.zone_model import Prior, Role, Stretch

_MOST_ROUNDS = 4
_MOST_REWIRED, _MOST_IN_FULL = 3, 2  # explanations that get a rough fit, and a full one, in one round
_DOUBTFUL_MISFIT, _DOUBTFUL_STRAIN = 2.0, 70.0
_ROUGH_MISFIT = 4.0  # what sound data leave in a rough fit, which holds the instruments' errors at zero
_GROSS_MISMATCH = 4.0  # before the fault
_RIVAL_COST = 25.0  # by which a rough fit may trail and still be worth a full one
_LEAST_EXPORT_A = 30.0  # more than the CTs' errors can feign
_CLEAN_MISFIT = 0.6  # waveforms that fit this well are not distorted
_NEAR = 0.015  # of the zone's length
_OFF_THE_END_COST = 20.0
_ROUGH_SIGMA, _LEAST_SIGMA = 0.005, 0.0005  # of the zone's length: what a rough fit leaves out, and a full one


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
    def misfit(self) -> float:
        return max(self.solution.misfits)

    @property
    def is_inside(self) -> bool:
        return self.solution.equations.phases.fault_type is not None

    def has(self, explanation: Explanation) -> bool:
        return any(each.name == explanation.name for each in self.explanations)


def search(records: ZoneRecords) -> list[Trial]:
    """Every full trial that was made, best first. Explanations are added one at a time, for as long as one helps.

    A rough fit has only the few unknowns of which little is known beforehand. It picks what is worth a full one.
    """
    aligned = records.aligned()
    if aligned is None:
        return []
    search = _Search(records, aligned)
    rough = search.rough(aligned, ())
    if not rough or (rough[0].misfit < _ROUGH_MISFIT and not any(trial.is_inside for trial in rough)):
        return rough[:1]
    if aligned.mismatch > _GROSS_MISMATCH:
        rough = _ranked([*rough, *search.corrected(rough[0], pre_fault=True)])
    trials = search.in_full(rough)
    if trials and Role.TAP in aligned.model.roles:
        trials = _ranked([*trials, *search.with_generation(trials[0])])
    saturated = any(each.saturated_phases for each in records.records if each)
    for _ in range(_MOST_ROUNDS):
        best = trials[0]
        trials = _ranked([*trials, *search.loosened(best)])
        doubtful = saturated or best.misfit > _DOUBTFUL_MISFIT or best.solution.strain > _DOUBTFUL_STRAIN
        # A wrong ratio or impedance that seems to fit must also beat the mistakes that change the data.
        if doubtful if trials[0] is best else trials[0].explanations[-1].corrects:
            trials = _ranked([*trials, *search.in_full(search.corrected(best, loosening=trials[0] is best))])
        if trials[0] is best:
            break
    return _ranked([*trials, *search.elsewhere(trials)])


def _ranked(trials: Sequence[Trial]) -> list[Trial]:
    return sorted((trial for trial in trials if math.isfinite(trial.cost)), key=lambda trial: trial.cost)


class _Search:
    def __init__(self, records: ZoneRecords, aligned: Aligned) -> None:
        self._records, self._start = records, aligned
        looseners = of_priors(aligned.model, records.records, aligned.terminals, records.budget)
        self._looseners = [each for each in looseners if each.corrects or each.terminal not in aligned.free_clocks]
        self._evidence: dict[Aligned, Evidence | None] = {}
        self._tried: set[frozenset[str]] = set()

    def rough(self, aligned: Aligned, explanations: tuple[Explanation, ...]) -> list[Trial]:
        """On every stretch, best first."""
        if aligned not in self._evidence:
            self._evidence[aligned] = self._records.evidence(aligned)
        if (evidence := self._evidence[aligned]) is None:
            return []
        prior = self._records.prior(aligned, explanations)
        solutions = (_rough_fit(evidence, stretch, prior) for stretch in aligned.model.stretches())
        return _ranked([_trial(aligned, explanations, prior, solution) for solution in solutions])

    def in_full(self, rough: list[Trial]) -> list[Trial]:
        """Those of some rough trials that come close to the best. A fault outside needs only one stretch."""
        close = [trial for trial in rough if trial.cost <= rough[0].cost + _RIVAL_COST]
        kinds = list(dict.fromkeys(trial.explanations for trial in close))[:_MOST_IN_FULL]
        chosen = []
        for kind in kinds:
            alike = [trial for trial in close if trial.explanations == kind]
            chosen += [trial for trial in alike if trial.is_inside] or alike[:1]
        return _ranked([self._refitted(trial) for trial in chosen]) or rough[:1]

    def _refitted(self, trial: Trial) -> Trial:
        """With new weights, since the faulted phases and the fault's size may have been misjudged, and all slopes."""
        values, spread = trial.solution.values, self._spread(trial)
        equations = equations_at(trial.solution.equations.evidence, trial.stretch, values)
        solution = settle_robustly(linearise(equations, values, spread), trial.prior, spread)
        return _trial(trial.aligned, trial.explanations, trial.prior, solution)

    def _spread(self, trial: Trial) -> Floats:
        """Not zero for each unknown that any explanation may set free."""
        widest = trial.prior.copy()
        for each in self._looseners:
            if each.loosen:
                each.loosen(trial.aligned.model, widest)
        return np.maximum(widest.sigma, trial.prior.sigma)

    def _with_each_loosener(self, base: Trial) -> Iterator[tuple[tuple[Explanation, ...], Prior]]:
        for each in self._looseners:
            if each.loosen and not base.has(each):
                prior = base.prior.copy()
                each.loosen(base.aligned.model, prior)
                yield (*base.explanations, each), prior

    def loosened(self, base: Trial) -> list[Trial]:
        """One linear step from a full trial's slopes tries each looser prior. Only the best is followed up."""
        # Begun from a large misfit, a step would settle for that and never find the closer fit.
        linearised, misfits = base.solution.linearised, base.solution.misfits if base.misfit < 1 else (0.0, 0.0)
        trials = _ranked(
            [
                _trial(base.aligned, explanations, prior, solve(linearised, prior, misfits))
                for explanations, prior in self._with_each_loosener(base)
            ]
        )
        if not trials or trials[0].cost >= base.cost:
            return trials
        best = trials[0]
        best = _trial(
            best.aligned, best.explanations, best.prior, settle(linearised, best.prior, self._spread(best), misfits)
        )
        best = self._refitted(best) if best.explanations[-1].corrects else best
        # A step that was not followed up may promise more than it would keep.
        return [best, *(replace(trial, cost=max(trial.cost, best.cost + 1)) for trial in trials[1:])]

    def corrected(self, base: Trial, *, loosening: bool = True, pre_fault: bool = False) -> list[Trial]:
        """Rough trials of one more mistake, best first. The pre-fault state, which costs little, picks the wirings.

        `pre_fault` leaves out the mistakes that cannot explain that state.
        """
        if (tried := frozenset(each.name for each in base.explanations if each.corrects)) in self._tried:
            return []
        if not pre_fault:
            self._tried.add(tried)
        others = [
            each
            for each in of_data(base.aligned.model, self._records.records, base.aligned.terminals)
            if not (base.has(each) or (each.only_in_fault and (pre_fault or base.solution.misfits[1] < _CLEAN_MISFIT)))
        ]
        wirings = [each for each in others if each.wiring]
        mismatches = base.aligned.mismatches([(each.terminal, each.wiring) for each in wirings if each.wiring])
        possible = [pair for pair in zip(mismatches, wirings, strict=True) if pair[0] < base.aligned.mismatch + 1]
        possible.sort(key=lambda pair: 6 * math.log1p(pair[0]) - math.log(pair[1].probability))
        least = min((mismatch for mismatch, _ in possible), default=0.0)
        likely = [each for mismatch, each in possible if mismatch < 2 * least + 1.5][:_MOST_REWIRED]
        trials = self._altered(base, [*likely, *(each for each in others if not each.wiring and not each.rebuild)])
        if trials and trials[0].misfit < _ROUGH_MISFIT and trials[0].cost < base.cost - _RIVAL_COST:
            return trials
        equations, values = base.solution.equations, base.solution.values
        for explanations, prior in self._with_each_loosener(base):
            if loosening and explanations[-1].corrects:
                trials.append(_trial(base.aligned, explanations, prior, _settled_roughly(equations, values, prior)))
        if min((trial.misfit for trial in (base, *trials)), default=0) > _DOUBTFUL_MISFIT:
            trials += self._altered(base, [each for each in others if each.rebuild])
        return _ranked(trials)

    def _altered(self, base: Trial, candidates: Sequence[Explanation]) -> list[Trial]:
        trials = []
        for each in candidates:
            aligned = self._records.aligned((*base.explanations, each))
            if aligned and aligned.model.roles == self._start.model.roles:
                trials += self.rough(aligned, (*base.explanations, each))
        return _ranked(trials)

    def with_generation(self, base: Trial) -> list[Trial]:
        """A source is too unlike a load for one to be fitted from the other, so this starts afresh."""
        model = base.aligned.model
        taps = (block for block, role in zip(model.terminal_blocks, model.roles, strict=True) if role is Role.TAP)
        exported_a = -sum(base.solution.values[block + at.LOAD_G] for block in taps) * model.phase_v
        explanations = (*base.explanations, generation(model, exported_a > _LEAST_EXPORT_A))
        prior = self._records.prior(base.aligned, explanations)
        rough = _trial(
            base.aligned, explanations, prior, _rough_fit(base.solution.equations.evidence, base.stretch, prior)
        )
        return [self._refitted(rough)] if math.isfinite(rough.cost) else []

    def elsewhere(self, trials: list[Trial]) -> list[Trial]:
        """The best trial's explanations on the other stretches, where a rough fit may have passed them over.

        It may have for want of those explanations, or because it cannot tell the sides of a junction or joint.
        """
        best = trials[0]
        stretch, km, model = best.stretch, best.solution.distance_km, best.aligned.model
        done = {trial.stretch for trial in trials if trial.explanations == best.explanations}
        others = [each for each in model.stretches() if each not in done]
        reach_km = _NEAR * model.zone.length_km + 2 * best.solution.sigma_km
        near = [each for each in others if km < stretch.start_km + reach_km and each.touches(stretch, stretch.start_km)]
        near += [each for each in others if km > stretch.end_km - reach_km and each.touches(stretch, stretch.end_km)]
        if not best.is_inside or not (
            near or (others and any(each.corrects or each.name == GENERATION for each in best.explanations))
        ):
            return []
        rough = self.rough(best.aligned, best.explanations)
        worth = (trial for trial in rough if trial.stretch in near or trial.cost <= rough[0].cost + _RIVAL_COST)
        return [self._refitted(trial) for trial in worth if trial.is_inside and trial.stretch not in done]


def _rough_fit(evidence: Evidence, stretch: Stretch, prior: Prior) -> Solution:
    values = prior.mean.copy()
    values[at.DISTANCE] = (stretch.start_km + stretch.end_km) / 2
    equations = equations_at(evidence, stretch, values)
    solution = _settled_roughly(equations, values, prior)
    if not np.array_equal(evidence.model.route(stretch, solution.distance_km).constants, equations.route.constants):
        solution = _settled_roughly(equations_at(evidence, stretch, solution.values), solution.values, prior)
    return solution


def _settled_roughly(equations: Equations, values: Floats, prior: Prior) -> Solution:
    wide, spread = equations.evidence.model.wide, np.zeros(len(values))
    spread[wide] = prior.sigma[wide]
    return settle(linearise(equations, values, spread), prior, spread)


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
    share = _LEAST_SIGMA if len(solution.linearised.which) > len(model.wide) else _ROUGH_SIGMA
    sigma_km = math.hypot(solution.sigma_km, share * model.zone.length_km)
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
