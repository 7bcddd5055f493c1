"""Makes one answer of a fault's trials: the leg, the distance, its interval, and what was wrong with the data."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analytics.estimate import COVERAGE
from analytics.fault_types import FaultType
from analytics.fit import unknowns as at
from analytics.fit.alignment import ZoneRecords
from analytics.fit.search import Trial, search
from analytics.fit.zone_model import Role
from analytics.waveform import NS_PER_S
from analytics.wide_area.arrivals import Candidate

_WORST_MISFIT = 3.0
_UNMODELLED = 0.0002  # of the zone's length: the standard deviation of what the model leaves out where it fits
_PER_MISFIT = 0.003  # and what each unit of misfit adds to that
_CLEAR, _POSSIBLE = 0.9, 0.1  # how likely an explanation must be to be named as found, and as possible
_LEAST_LISTED = 0.02


@dataclass(frozen=True)
class ZoneFit:
    """`places` holds the best distance on each leg that is possible, likeliest first. It is empty if no current left
    the zone between its terminals, which with a record from every end means that the fault was outside."""

    bays: tuple[str, ...]
    misfit: float  # 1 is what the tolerances expect
    places: tuple[Candidate, ...] = ()
    fault_type: FaultType | None = None
    resistance_ohm: float | None = None
    differential_a: float = 0.0
    after_onset_ns: int = 0  # when current began to leave the zone
    notes: tuple[str, ...] = ()
    corrected: bool = False  # the data were wrong, so that methods which take them as they come are wrong too
    all_terminals: bool = True  # every terminal of the zone has a record
    closed_on_to: bool = False  # a breaker closed on to the fault
    lacks_a_current: bool = False  # so the differential current does not prove that the fault was inside
    looks_reverse: bool = False  # from one of the terminals

    @property
    def fits(self) -> bool:
        return self.misfit <= _WORST_MISFIT


def fit_zone(records: ZoneRecords) -> ZoneFit | None:
    """None if the excerpts hold too little to fit: no voltages, no pre-fault cycle, or under half a cycle of fault."""
    with np.errstate(all="ignore"):
        try:
            trials = [trial for trial in search(records) if math.isfinite(trial.cost)]
        except np.linalg.LinAlgError:  # samples so wild that no covariance can be made of them
            return None
    if not trials:
        return None
    best = trials[0]
    phases, misfit = best.solution.equations.phases, max(best.solution.misfits)
    # The worse the best trial fits, the less its lead over the others means.
    weights = np.exp(-np.array([trial.cost - best.cost for trial in trials]) / (2 * max(misfit, 1.0)))
    likely = [each for each in zip(trials, (weights / weights.sum()).tolist(), strict=True) if each[1] > 1e-4]
    notes, corrected = _findings(likely) if misfit <= _WORST_MISFIT else ([], False)
    if misfit > _WORST_MISFIT:
        notes.append(
            f"The samples miss the model of the line by {misfit:.0f} times what its tolerances allow, and no known "
            "mistake explains it, so the interval was widened. Check the line's data."
        )
    bays = tuple(
        record.bay for record, used in zip(records.records, best.aligned.terminals, strict=True) if record and used
    )
    return ZoneFit(
        bays,
        misfit,
        _places([(trial, weight) for trial, weight in likely if trial.solution.equations.phases.fault_type])
        if phases.fault_type
        else (),
        phases.fault_type,
        _resistance_ohm(best),
        phases.current_a,
        round(phases.start * NS_PER_S / records.nominal_hz),
        tuple(notes),
        corrected,
        len(bays) == len(records.records),
        not best.aligned.superimposed,
        _lacks_currents(best),
        best.aligned.superimposed and any(each.is_reverse for each in best.aligned.terminals if each),
    )


def _lacks_currents(trial: Trial) -> bool:
    recorded = [each for each in trial.aligned.terminals if each]
    return len(recorded) == 1 or any(not each.usable[:3, -1].all() for each in recorded)


def _findings(likely: Sequence[tuple[Trial, float]]) -> tuple[list[str], bool]:
    """A sentence for each explanation that is likely or possible, and whether one of them corrects the data."""
    chances: dict[str, float] = defaultdict(float)
    texts: dict[str, tuple[str, bool]] = {}
    for trial, weight in likely:
        for each in trial.explanations:
            chances[each.name] += weight
            if each.name not in texts:
                texts[each.name] = (
                    each.says(trial.aligned.model, trial.aligned.with_whole_clocks(trial.solution.values)),
                    each.corrects,
                )
    notes, corrected = [], False
    for name, (text, corrects) in texts.items():
        if text and chances[name] > _CLEAR:
            notes.append(f"{text} The distance allows for this.")
        elif text and chances[name] > _POSSIBLE and corrects:
            notes.append(f"Possible, and allowed for in the interval: {text}")
        corrected |= corrects and chances[name] > 0.5
    return notes, corrected


def _sigma_km(trial: Trial) -> float:
    solution, model = trial.solution, trial.aligned.model
    excess = max(max(solution.misfits) - 0.7, 0.0)
    share = math.hypot(_UNMODELLED + _PER_MISFIT * excess, *(each.unmodelled for each in trial.explanations))
    return math.hypot(solution.sigma_km, share * model.zone.length_km)


def _places(likely: Sequence[tuple[Trial, float]]) -> tuple[Candidate, ...]:
    by_leg: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
    for trial, weight in likely:
        by_leg[trial.stretch.leg.name].append((weight, trial.solution.distance_km, _sigma_km(trial)))
    total = sum(weight for _, weight in likely)
    places = [Candidate(leg, *_mixed(parts), sum(part[0] for part in parts) / total) for leg, parts in by_leg.items()]
    places.sort(key=lambda place: -place.probability)
    return tuple(place for place in places if place.probability > _LEAST_LISTED)


def _mixed(parts: Sequence[tuple[float, float, float]]) -> tuple[float, float]:
    """The mean of a mixture of normal distributions, and the half-width round it that holds 95 %."""
    total = sum(weight for weight, _, _ in parts)
    mean_km = sum(weight * km for weight, km, _ in parts) / total
    low_km, high_km = 0.0, max(abs(km - mean_km) + COVERAGE * sigma_km for _, km, sigma_km in parts)
    for _ in range(14):
        half_km = (low_km + high_km) / 2
        held = sum(
            weight * math.erf((half_km + side * (km - mean_km)) / (math.sqrt(2) * sigma_km)) / 2
            for weight, km, sigma_km in parts
            for side in (-1, 1)
        )
        low_km, high_km = (half_km, high_km) if held < 0.95 * total else (low_km, half_km)
    return mean_km, high_km


def _resistance_ohm(trial: Trial) -> float | None:
    """Of the fault's first steady state, arc included: to earth for one phase, else of each phase."""
    equations = trial.solution.equations
    arcing, kinds = equations.phases.arcing, equations.weights.resistance
    if not arcing.any() or Role.SOURCE in trial.aligned.model.roles:
        return None
    kind = kinds[np.argmax(arcing.any(axis=1))]
    used = arcing & (kinds == kind)[:, None]
    current, values = equations.differential * used, trial.solution.values
    voltage = values[kind] * current + values[at.ARC] * equations.weights.arc
    if kind == at.RESISTANCE_BETWEEN_PHASES:
        voltage *= 1 + values[at.UNEQUAL_ARCS : at.UNEQUAL_ARCS + 3]
        # Only the loops were fitted, and not what lies between the star point and earth.
        current -= used * current.sum(axis=1, keepdims=True) / np.maximum(used.sum(axis=1, keepdims=True), 1)
    squares = float((current**2).sum())
    return max(float((current * voltage).sum()) / squares, 0.0) if squares > 1 else None
