"""Decides from the phasors and samples at a line's ends whether the fault is on that line, and where."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from analytics.detection.classify import Direction, Kind
from analytics.detection.stages import Stage
from analytics.estimate import ErrorBudget, Estimate
from analytics.fault_types import FaultType
from analytics.impedance.single_ended import locate_stage
from analytics.impedance.two_ended import TwoEnded, Zone, locate_from_both_ends
from analytics.location.fit_evidence import fit_events
from analytics.location.fusion import fuse
from analytics.location.grouping import SAME_INSTANT_NS, UNSYNCHRONISED_NS
from analytics.location.memo import Memo
from analytics.location.model_uncertainty import widened
from analytics.location.slow_faults import locate_slow_fault
from analytics.location.system import PowerSystem
from analytics.location.terminal_events import TerminalEvent, best_at
from analytics.network import Line, ProtectedZone
from analytics.waveform import NS_PER_S
from analytics.waves.tee import route_km
from analytics.wide_area.arrivals import Candidate

ZONE_FIT, SINGLE_ENDED_FIT = "zone_fit", "single_ended_fit"

_MOST_STATES = 3
_DOUBTFUL_LEG = 0.1  # the chance that the fault is on another leg, from which none is named
_SLOW_FAULT_SHARE = 0.25  # of `fault_current_a`: a growing single-phase differential current is a fault from this size


@dataclass(eq=False)
class LineEvidence:
    """All that is known of one line at one instant. `certain` means that both ends agree on `zone`."""

    line: Line
    events: list[TerminalEvent]
    zone: Zone = Zone.UNKNOWN
    certain: bool = False
    fault_type: FaultType | None = None
    estimates: list[Estimate] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # Both ends' events, the angle between their clocks from the pre-fault load flow, and its standard deviation.
    alignment: tuple[TerminalEvent, TerminalEvent, float, float] | None = None
    places: tuple[Candidate, ...] = ()  # on other legs of a tee that fit too; if this leg is not named, on all
    spread_after_ns: int = 0  # how long after the events' onset a fault outside spread on to the line

    def copy(self) -> "LineEvidence":
        """A copy that may be changed. The original may be in the memo, and must stay as it is."""
        return replace(self, estimates=list(self.estimates), notes=list(self.notes))

    @property
    def may_be_fault(self) -> bool:
        """False where phasors saw the disturbance and found it to be something else, such as a switching."""
        kinds = {event.stages[0].label.kind for event in self.events}
        return self.zone is Zone.INTERNAL or Kind.FAULT in kinds or kinds == {Kind.UNKNOWN}


def _closed_stages(event: TerminalEvent) -> list[Stage]:
    """The stages before any pole opened. After that, a VT on the bus no longer measures the line's voltage."""
    stages = []
    for stage, terminal in zip(event.stages, event.terminals, strict=True):
        if stage.label.open_poles:
            break
        if len(terminal.during):
            stages.append(stage)
    return stages


def _carries_current(event: TerminalEvent, system: PowerSystem) -> bool:
    stage, least_a = event.stages[0], system.sensitivities[event.report.bay].current_change_a / 4
    return stage.current_a > least_a or bool((np.abs(event.terminals[0].before.values[:, :3]) > least_a).any())


def _same_clock(near: TerminalEvent, far: TerminalEvent) -> bool:
    return near.synchronised and far.synchronised and abs(near.onset_ns - far.onset_ns) <= SAME_INSTANT_NS


def _from_both_ends(
    near: TerminalEvent, far: TerminalEvent, line: Line, system: PowerSystem, budget: ErrorBudget
) -> TwoEnded:
    """The zone and type from the first state that both ends saw, and the distance from the best."""
    synchronised = _same_clock(near, far)
    shift_ns = 0 if synchronised else near.onset_ns - far.onset_ns
    slips = [end.disturbance.slip_hz for end in (near, far) if end.disturbance.frequency_hz is not None]
    window_ns = near.disturbance.phasors.window_ns
    states = [
        (one, other)
        for one, other in product(_closed_stages(near), _closed_stages(far))
        if min(one.end_ns, other.end_ns + shift_ns) - max(one.start_ns, other.start_ns + shift_ns) > window_ns
    ]
    if not states and (near.stages[0].label.open_poles or far.stages[0].label.open_poles):
        return TwoEnded(Zone.UNKNOWN)
    results = [
        locate_from_both_ends(
            (near.terminals[near.stages.index(one)], far.terminals[far.stages.index(other)]),
            line,
            system.frequency_hz,
            sum(slips) / max(len(slips), 1),
            budget,
            synchronised=synchronised,
        )
        for one, other in states[:_MOST_STATES] or [(near.stages[0], far.stages[0])]
    ]
    internal = [result for result in results if result.zone is Zone.INTERNAL]
    if not internal:
        return next((result for result in results if result.zone is Zone.EXTERNAL), results[0])
    best = min(internal, key=lambda result: min((each.uncertainty_km for each in result.estimates), default=np.inf))
    return replace(best, fault_type=internal[0].fault_type)


def _from_one_end(event: TerminalEvent, line: Line, system: PowerSystem, budget: ErrorBudget) -> list[Estimate]:
    stages, report = _closed_stages(event), event.report
    if system.methods.impedance != "default":  # these variants need the samples, so only the gateway can run them
        first = event.stages[0] is event.disturbance.stages[0] if event.is_fault else False
        return list(report.estimates) if first else []
    return locate_stage(event.disturbance, stages[0], report.bay, line, report.station, budget) if stages else []


def _judge_by_direction(evidence: LineEvidence, ends: Sequence[TerminalEvent]) -> None:
    """Where no differential current can be formed, each end's direction may still decide."""
    directions = [end.direction for end in ends if end.is_fault]
    if Direction.REVERSE in directions:
        evidence.zone = Zone.EXTERNAL
    elif directions == [Direction.FORWARD] * 2:
        evidence.zone, evidence.certain = Zone.INTERNAL, True


def _judge_by_reach(evidence: LineEvidence) -> None:
    """One end names its line if its estimate falls short of the far end."""
    line = evidence.line
    if answer := fuse([replace(estimate, set_aside="") for estimate in evidence.estimates]):
        station = next(each.report.station for each in evidence.events if each.report.bay in answer.leading.bays)
        reach_km = answer.distance_km if station == line.from_station else line.length_km - answer.distance_km
        if reach_km - answer.uncertainty_km > line.length_km:
            evidence.zone = Zone.EXTERNAL
        elif reach_km + answer.uncertainty_km <= line.length_km:
            evidence.zone = Zone.INTERNAL
        elif reach_km < line.length_km and answer.uncertainty_km < line.length_km / 4:
            evidence.zone = Zone.INTERNAL
            evidence.notes.append(f"Seen from {station} alone, the fault may lie beyond {line.other_end(station)}.")


def _weigh_both_ends(
    evidence: LineEvidence, near: TerminalEvent, far: TerminalEvent, system: PowerSystem, budget: ErrorBudget
) -> None:
    line, faint = evidence.line, not (near.is_fault or far.is_fault)
    least_a = min(system.sensitivities[end.report.bay].fault_current_a for end in (near, far))
    both = _from_both_ends(near, far, line, system, budget)
    if faint and not (both.zone is Zone.INTERNAL and both.differential_a >= least_a):
        slow = locate_slow_fault(near, far, line, system.frequency_hz, budget) if _same_clock(near, far) else None
        if slow and slow.differential_a >= least_a * _SLOW_FAULT_SHARE:
            note = "The fault grew too slowly to trigger, and began before the time given. Its growth was located."
            both = replace(slow, notes=(*slow.notes, note))
            both = replace(both, estimates=tuple(replace(each, resistance_ohm=None) for each in both.estimates))
        elif both.zone is Zone.INTERNAL:
            both = replace(both, zone=Zone.UNKNOWN)
    evidence.zone, evidence.certain = both.zone, both.zone is not Zone.UNKNOWN
    evidence.notes += [*both.notes, *_clock_notes([near, far])]
    if both.zone is Zone.INTERNAL:
        evidence.fault_type = both.fault_type
        evidence.estimates += both.estimates
        evidence.alignment = both.clock_angle and (near, far, *both.clock_angle)


def weigh_lines(by_line: Mapping[str, list[TerminalEvent]], system: PowerSystem, memo: Memo) -> list[LineEvidence]:
    """Weigh the events of one instant, in order of line. A tee whose faulted leg is found is that leg alone.

    Each step runs over all lines before the next begins, which keeps its code in the processor's cache in a storm.
    """
    by_zone: dict[int, list[LineEvidence]] = defaultdict(list)
    for name in sorted(by_line):
        events = by_line[name]
        by_zone[id(system.network.zone_of(name))].append(memo.get(tuple(events), _by_phasors, name, events, system))
    lines = []
    for legs in by_zone.values():
        zone = system.network.zone_of(legs[0].line.name)
        parallel = [event for leg in zone.legs if leg.coupling for event in by_line.get(leg.coupling.line, ())]
        lines += memo.get((*legs, *parallel), _with_fit, zone, legs, parallel, system)
    return lines


def _by_phasors(name: str, events: list[TerminalEvent], system: PowerSystem) -> LineEvidence:
    line, budget = system.network.line(name), system.budget_of(name)
    ends = _best_ends(line, events)
    strongest = max(ends, key=lambda end: (end.is_fault, end.stages[0].current_a))
    evidence = LineEvidence(line, events, fault_type=strongest.stages[0].label.fault_type)
    # An end that never carried current has its breaker open, so its VT may measure the bus and not the line.
    if len(ends) == 2 and all(_carries_current(end, system) for end in ends):
        _weigh_both_ends(evidence, ends[0], ends[1], system, budget)
    if evidence.zone is not Zone.EXTERNAL:
        for end in ends:
            evidence.estimates += _from_one_end(end, line, system, budget)
    backwards = [end.report.station for end in ends if end.stages[0].label.direction is Direction.REVERSE]
    if evidence.zone is Zone.INTERNAL and backwards:
        reason = f"The network behind {backwards[0]} is not the inductive source that one end's methods assume."
        evidence.estimates = [replace(e, set_aside=reason) if len(e.bays) == 1 else e for e in evidence.estimates]
    evidence.estimates = [widened(estimate, line) for estimate in evidence.estimates]
    if evidence.zone is Zone.UNKNOWN:
        _judge_by_direction(evidence, ends)
    if evidence.zone is Zone.UNKNOWN:
        _judge_by_reach(evidence)
    return evidence


def _best_ends(line: Line, events: Sequence[TerminalEvent]) -> list[TerminalEvent]:
    return [end for station in (line.from_station, line.to_station) if (end := best_at(station, events))]


def _with_fit(
    zone: ProtectedZone, legs: list[LineEvidence], parallel: Sequence[TerminalEvent], system: PowerSystem
) -> list[LineEvidence]:
    """What the fit to the samples makes of the phasors' evidence. It overrules them where it fits."""
    events = [event for leg in legs for event in leg.events]
    fit = fit_events(zone, events, parallel, system)
    if fit is None:
        return legs
    inside = bool(fit.places)
    if (by_phasors := legs[0].zone if legs[0].certain else Zone.UNKNOWN) is Zone.UNKNOWN:
        inside &= not (fit.lacks_a_current and fit.looks_reverse)
    elif by_phasors is Zone.EXTERNAL and inside and (fit.lacks_a_current or not fit.fits):
        return legs
    elif by_phasors is Zone.INTERNAL and not inside and not fit.corrected:
        return legs  # a fault that grew before the trigger is in the phasors, and not in the excerpt
    notes = [*fit.notes, *_clock_notes([end for leg in legs for end in _best_ends(leg.line, leg.events)])]
    if not inside:
        outside = [LineEvidence(leg.line, leg.events, Zone.EXTERNAL, True, leg.fault_type, notes=notes) for leg in legs]
        return outside if fit.fits else legs
    place, rivals = fit.places[0], fit.places[1:]
    line = system.network.line(place.line)
    own = next((leg for leg in legs if leg.line is line), None)
    if sum(each.probability for each in rivals if _lie_apart(zone, place, each)) > _DOUBTFUL_LEG or (
        own is None and len(fit.bays) == 1
    ):
        first = LineEvidence(legs[0].line, legs[0].events, fault_type=fit.fault_type, notes=notes, places=fit.places)
        return [first, *(LineEvidence(leg.line, leg.events) for leg in legs[1:])]
    method = ZONE_FIT if len(fit.bays) > 1 else SINGLE_ENDED_FIT
    found = Estimate(
        method, place.distance_km, place.uncertainty_km, fit.bays, fit.resistance_ohm, speaks_for_family=fit.fits
    )
    others = own.estimates if own else []
    if fit.corrected:
        others = [
            replace(each, set_aside="It takes the data as they came, without the fit's correction.") for each in others
        ]
    evidence = LineEvidence(
        line,
        events,
        fault_type=fit.fault_type if fit.fits or not own else own.fault_type or fit.fault_type,
        estimates=[widened(found, line), *others],
        notes=notes if fit.fits or not own else [*notes, *own.notes],
        alignment=own.alignment if own and not fit.corrected else None,
        places=rivals,
    )
    if len(fit.bays) == 1:
        _judge_by_reach(evidence)
        return [evidence]
    evidence.zone, evidence.certain = Zone.INTERNAL, True
    if fit.after_onset_ns * system.frequency_hz > NS_PER_S and any(event.is_fault for event in events):
        evidence.spread_after_ns = fit.after_onset_ns
    return [evidence]


def _lie_apart(zone: ProtectedZone, one: Candidate, other: Candidate) -> bool:
    """False for places on either side of a junction that are one place to a crew."""
    legs = [next(leg for leg in zone.legs if leg.name == each.line) for each in (one, other)]
    apart_km = min(
        abs(one.distance_km - start_km) + route_km(zone, legs[1], other.distance_km, end)
        for start_km, end in ((0.0, legs[0].from_station), (legs[0].length_km, legs[0].to_station))
    )
    return apart_km > 2 * one.uncertainty_km


def _clock_notes(ends: Sequence[TerminalEvent]) -> list[str]:
    first, last = min(ends, key=lambda end: end.utc_ns), max(ends, key=lambda end: end.utc_ns)
    apart_ns, claim_utc = last.utc_ns - first.utc_ns, first.synchronised and last.synchronised
    if apart_ns <= (SAME_INSTANT_NS if claim_utc else UNSYNCHRONISED_NS):
        return []
    return [f"The ends' clocks are {apart_ns / NS_PER_S:.3f} s apart, so they were aligned by the fault's onset."]
