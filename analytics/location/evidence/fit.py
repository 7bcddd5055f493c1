"""Adds the fit to the samples to the evidence of a zone's phasors. Where it fits, it overrules them."""

from collections.abc import Sequence
from dataclasses import replace

from analytics.estimate import Estimate
from analytics.fault_types import FaultType
from analytics.fit import ZoneFit
from analytics.impedance.two_ended import Zone
from analytics.location.evidence.excerpts import fit_events, impossible_voltages
from analytics.location.evidence.line import LineEvidence, best_ends, clock_notes, judge_by_reach
from analytics.location.evidence.model_uncertainty import widened
from analytics.location.memo import Memo
from analytics.location.system import PowerSystem
from analytics.location.terminal_events import TerminalEvent
from analytics.network import ProtectedZone
from analytics.waveform import NS_PER_S
from analytics.waves.tee import route_km
from analytics.wide_area.arrivals import Candidate

_METHODS = ("single_ended_fit", "two_ended_fit", "multi_ended_fit")
_DOUBTFUL_LEG = 0.1  # the chance that the fault is on another leg, from which none is named


def with_fit(
    zone: ProtectedZone, legs: list[LineEvidence], parallel: Sequence[TerminalEvent], system: PowerSystem, memo: Memo
) -> list[LineEvidence]:
    """`legs` are those with events. `parallel` holds the events on the other circuits of the zone's towers."""
    events = [event for leg in legs for event in leg.events]
    if reason := impossible_voltages(events, system):
        return [LineEvidence(leg.line, leg.events, unusable=reason) for leg in legs]
    fit = fit_events(zone, events, parallel, system, memo)
    side = _side(fit, legs[0].zone if legs[0].certain else Zone.UNKNOWN) if fit else Zone.UNKNOWN
    if fit is None or side is Zone.UNKNOWN:
        return legs
    notes = [*fit.notes, *clock_notes([end for leg in legs for end in best_ends(leg.line, leg.events)])]
    by_name = {leg.line.name: leg for leg in legs}
    if side is Zone.EXTERNAL:
        seen = (by_name.get(leg.name) or LineEvidence(leg, []) for leg in zone.legs)
        return [LineEvidence(each.line, each.events, side, True, each.fault_type, notes=notes) for each in seen]
    place, own = fit.places[0], by_name.get(fit.places[0].line)
    elsewhere = sum(each.probability for each in fit.places[1:] if _lie_apart(zone, place, each))
    if elsewhere > _DOUBTFUL_LEG or (own is None and len(fit.bays) == 1):
        first = LineEvidence(legs[0].line, legs[0].events, fault_type=fit.fault_type, notes=notes, places=fit.places)
        return [first, *(LineEvidence(leg.line, leg.events) for leg in legs[1:])]
    return [_faulted(fit, own or LineEvidence(system.network.line(place.line), []), events, notes, system)]


def _side(fit: ZoneFit, by_phasors: Zone) -> Zone:
    """Whether the fault is in the zone. UNKNOWN leaves the decision with the phasors."""
    if not fit.places or (by_phasors is Zone.UNKNOWN and fit.lacks_a_current and fit.looks_reverse):
        # A fault that grew before the trigger is in the phasors, and not in the excerpt's change.
        grew_slowly = by_phasors is Zone.INTERNAL and not fit.corrected
        return Zone.EXTERNAL if fit.fits and not grew_slowly else Zone.UNKNOWN
    return Zone.UNKNOWN if by_phasors is Zone.EXTERNAL and (fit.lacks_a_current or not fit.fits) else Zone.INTERNAL


def _faulted(
    fit: ZoneFit, own: LineEvidence, events: list[TerminalEvent], notes: list[str], system: PowerSystem
) -> LineEvidence:
    """`own` is what the phasors say of the fitted leg, and `events` are those of the whole zone."""
    place, method = fit.places[0], _METHODS[min(len(fit.bays), 3) - 1]
    found = Estimate(method, place.distance_km, place.uncertainty_km, fit.bays, fit.resistance_ohm)
    found = widened(replace(found, speaks_for_family=fit.fits), own.line)
    if len(fit.bays) == 1 and not (fit.corrected or fit.closed_on_to):  # the phasors assume infeed and right data
        found, notes = _checked_by_phasors(found, own.estimates, notes)
    evidence = LineEvidence(
        own.line,
        events,
        fault_type=_fault_type(fit, own.fault_type),
        estimates=[found, *(_beside_fit(each, found, fit) for each in own.estimates)],
        notes=notes if fit.fits else list(dict.fromkeys([*notes, *own.notes])),
        alignment=None if fit.corrected else own.alignment,
        places=fit.places[1:],
    )
    if len(fit.bays) == 1:
        judge_by_reach(evidence)
        return evidence
    evidence.zone, evidence.certain = Zone.INTERNAL, True
    if fit.after_onset_ns * system.frequency_hz > NS_PER_S and any(event.is_fault for event in events):
        evidence.spread_after_ns = fit.after_onset_ns
    return evidence


def _checked_by_phasors(fitted: Estimate, others: Sequence[Estimate], notes: list[str]) -> tuple[Estimate, list[str]]:
    """One end has few equations to spare, so a close fit proves too little to overrule the phasors."""
    other = min((each for each in others if not each.set_aside), key=lambda each: each.uncertainty_km, default=None)
    if other is None or (gap_km := abs(other.distance_km - fitted.distance_km)) <= (
        other.uncertainty_km + fitted.uncertainty_km
    ):
        return fitted, notes
    note = f"The phasors give {other.distance_km:.2f} km, against the fit. The interval was widened to hold both."
    return replace(fitted, uncertainty_km=gap_km + other.uncertainty_km), [*notes, note]


def _beside_fit(estimate: Estimate, fitted: Estimate, fit: ZoneFit) -> Estimate:
    """A phasor estimate, set aside if the fit shows that it cannot be trusted."""
    reason = ""
    if fit.corrected:
        reason = "It takes the data as they came, without the fit's correction."
    elif not fit.fits and len(estimate.bays) < len(fit.bays):
        reason = "The ends' samples contradict the line's data, which one end alone cannot check."
    elif not fit.fits and abs(estimate.distance_km - fitted.distance_km) > fitted.uncertainty_km:
        reason = "The samples contradict the line's data, and the fit to them does not allow this distance."
    return replace(estimate, set_aside=estimate.set_aside or reason)


def _fault_type(fit: ZoneFit, by_phasors: FaultType | None) -> FaultType | None:
    """A saturated CT makes up a residual current. The phasor methods then tell earth faults by the voltages."""
    if not (by_phasors and fit.fault_type):
        return fit.fault_type
    saturated = fit.lacks_a_current and len(fit.bays) > 1 and len(fit.fault_type.phases) > 1
    return by_phasors if saturated or not fit.fits else fit.fault_type


def _lie_apart(zone: ProtectedZone, one: Candidate, other: Candidate) -> bool:
    """False for places on either side of a junction that are one place to a crew."""
    legs = [next(leg for leg in zone.legs if leg.name == each.line) for each in (one, other)]
    apart_km = min(
        abs(one.distance_km - start_km) + route_km(zone, legs[1], other.distance_km, end)
        for start_km, end in ((0.0, legs[0].from_station), (legs[0].length_km, legs[0].to_station))
    )
    return apart_km > 2 * one.uncertainty_km
