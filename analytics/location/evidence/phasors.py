"""Decides from the phasors at a line's ends whether the fault is on that line, and where."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from analytics.detection.classify import Direction
from analytics.detection.stages import Stage
from analytics.estimate import ErrorBudget, Estimate
from analytics.impedance.single_ended import locate_stage
from analytics.impedance.two_ended import TwoEnded, Zone, locate_from_both_ends
from analytics.location.evidence.line import LineEvidence, best_ends, clock_notes, judge_by_reach
from analytics.location.evidence.model_uncertainty import widened
from analytics.location.evidence.slow_faults import locate_slow_fault
from analytics.location.grouping import SAME_INSTANT_NS
from analytics.location.system import PowerSystem
from analytics.location.terminal_events import TerminalEvent, strongest_of
from analytics.network import Line

_MOST_STATES = 3
_SLOW_FAULT_SHARE = 0.25  # of `fault_current_a`: a growing single-phase differential current is a fault from this size


def weigh_phasors(name: str, events: list[TerminalEvent], system: PowerSystem) -> LineEvidence:
    line, budget = system.network.line(name), system.budget_of(name)
    ends = best_ends(line, events)
    strongest = strongest_of(ends)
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
        judge_by_reach(evidence)
    return evidence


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
    evidence.notes += [*both.notes, *clock_notes([near, far])]
    if both.zone is Zone.INTERNAL:
        evidence.fault_type = both.fault_type
        evidence.estimates += both.estimates
        evidence.alignment = both.clock_angle and (near, far, *both.clock_angle)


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
