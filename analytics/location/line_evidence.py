"""Decides from the phasors at a line's ends whether the fault is on that line, and where."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from analytics.detection.classify import Direction, Kind
from analytics.detection.stages import Stage
from analytics.estimate import ErrorBudget, Estimate
from analytics.fault_types import FaultType
from analytics.impedance.single_ended import locate_stage
from analytics.impedance.terminal import terminal_of
from analytics.impedance.two_ended import TwoEnded, Zone, locate_from_both_ends
from analytics.location.corrections import as_slow_fault, mutually_compensated, with_true_polarity
from analytics.location.fusion import fuse
from analytics.location.grouping import SAME_INSTANT_NS
from analytics.location.memo import Memo
from analytics.location.model_uncertainty import widened
from analytics.location.system import PowerSystem
from analytics.location.terminal_events import TerminalEvent
from analytics.network import Line
from analytics.waveform import NS_PER_S

_MOST_STATES = 3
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

    def copy(self) -> "LineEvidence":
        """A copy that may be changed. The original may be in the memo, and must stay as it is."""
        return replace(self, estimates=list(self.estimates), notes=list(self.notes))

    @property
    def may_be_fault(self) -> bool:
        """False where phasors saw the disturbance and found it to be something else, such as a switching."""
        kinds = {event.stages[0].label.kind for event in self.events}
        return self.zone is Zone.INTERNAL or Kind.FAULT in kinds or kinds == {Kind.UNKNOWN}


@dataclass(frozen=True, eq=False)
class _Ends:
    """The best event at each end of a line that has one. They are `paired` if they can be compared."""

    line: Line
    events: list[TerminalEvent]
    best: list[TerminalEvent]
    notes: list[str]
    paired: bool


def _closed_stages(event: TerminalEvent) -> list[Stage]:
    """The stages before any pole opened. After that, a VT on the bus no longer measures the line's voltage."""
    stages = []
    for stage, terminal in zip(event.stages, event.terminals, strict=True):
        if stage.label.open_poles:
            break
        if len(terminal.during):
            stages.append(stage)
    return stages


def _best_at(station: str, events: Sequence[TerminalEvent]) -> TerminalEvent | None:
    """Of several records from one end, prefer one with a fault, then all six channels, then the most phasors."""

    def merit(event: TerminalEvent) -> tuple[bool, bool, int]:
        run = event.terminals[0].during
        return event.is_fault, bool(len(run) and np.isfinite(run.values).all()), len(run)

    views = [each for each in events if each.report.station == station]
    return views[0] if len(views) == 1 else max(views, key=merit, default=None)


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


def _judge_by_each_end(evidence: LineEvidence, ends: Sequence[TerminalEvent]) -> None:
    """Where no differential current can be formed, decide by each end's direction and reach."""
    line = evidence.line
    directions = [end.direction for end in ends if end.is_fault]
    if Direction.REVERSE in directions:
        evidence.zone = Zone.EXTERNAL
    elif directions == [Direction.FORWARD] * 2:
        evidence.zone, evidence.certain = Zone.INTERNAL, True
    elif answer := fuse([replace(estimate, set_aside="") for estimate in evidence.estimates]):
        station = next(end.report.station for end in ends if end.report.bay in answer.leading.bays)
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
        slow = _slow_fault(near, far, line, system, budget)
        if slow and slow.differential_a >= least_a * _SLOW_FAULT_SHARE:
            note = "The fault grew too slowly to trigger, and began before the time given. Its growth was located."
            both = replace(slow, notes=(*slow.notes, note))
            both = replace(both, estimates=tuple(replace(each, resistance_ohm=None) for each in both.estimates))
        elif both.zone is Zone.INTERNAL:
            both = replace(both, zone=Zone.UNKNOWN)
    evidence.zone, evidence.certain = both.zone, both.zone is not Zone.UNKNOWN
    evidence.notes += both.notes
    if not _same_clock(near, far) and near.synchronised and far.synchronised:
        apart_s = abs(near.onset_ns - far.onset_ns) / NS_PER_S
        evidence.notes.append(f"The ends' clocks are {apart_s:.3f} s apart, so they were aligned by the fault's onset.")
    if both.zone is Zone.INTERNAL:
        evidence.fault_type = both.fault_type
        evidence.estimates += both.estimates
        evidence.alignment = both.clock_angle and (near, far, *both.clock_angle)


def _slow_fault(
    near: TerminalEvent, far: TerminalEvent, line: Line, system: PowerSystem, budget: ErrorBudget
) -> TwoEnded | None:
    """Locate an earth fault whose current grew slowly before the trigger, as through a tree."""
    start, end = as_slow_fault(near), as_slow_fault(far)
    if start is None or end is None or not _same_clock(near, far):
        return None
    # The two records may hold different lengths of pre-fault data.
    onset_ns = max(start.disturbance.onset_ns, end.disturbance.onset_ns)
    terminals = [
        terminal_of(replace(each.disturbance, onset_ns=onset_ns), each.stages[0], each.report.bay)
        for each in (start, end)
    ]
    slip_hz = (start.disturbance.slip_hz + end.disturbance.slip_hz) / 2
    found = locate_from_both_ends(
        (terminals[0], terminals[1]), line, system.frequency_hz, slip_hz, budget, synchronised=True
    )
    return found if found.zone is Zone.INTERNAL and found.fault_type and len(found.fault_type.phases) == 1 else None


def weigh_lines(by_line: Mapping[str, list[TerminalEvent]], system: PowerSystem, memo: Memo) -> list[LineEvidence]:
    """Weigh the events of one instant, in order of line.

    Each step runs over all lines before the next begins, which keeps its code in the processor's cache in a storm.
    """
    ends = [memo.get(tuple(by_line[name]), _ends_of, name, by_line[name], system) for name in sorted(by_line)]
    by_both = [memo.get(each, _by_both_ends, each, system) for each in ends]
    lines = []
    for each, evidence in zip(ends, by_both, strict=True):
        parallel = by_line.get(each.line.coupling.line, []) if each.line.coupling else []
        lines.append(memo.get((evidence, *parallel), _with_each_end, evidence, each.best, parallel, system, memo))
    return lines


def _ends_of(name: str, events: list[TerminalEvent], system: PowerSystem) -> _Ends:
    line = system.network.line(name)
    ends = [end for station in (line.from_station, line.to_station) if (end := _best_at(station, events))]
    # An end that never carried current has its breaker open, so its VT may measure the bus and not the line.
    if len(ends) == 2 and all(_carries_current(end, system) for end in ends):
        return _Ends(line, events, *with_true_polarity(ends, line, system.frequency_hz), paired=True)
    return _Ends(line, events, ends, [], paired=False)


def _by_both_ends(ends: _Ends, system: PowerSystem) -> LineEvidence:
    line, strongest = ends.line, max(ends.best, key=lambda end: (end.is_fault, end.stages[0].current_a))
    evidence = LineEvidence(line, ends.events, fault_type=strongest.stages[0].label.fault_type, notes=list(ends.notes))
    if ends.paired:
        _weigh_both_ends(evidence, ends.best[0], ends.best[1], system, system.budget_of(line.name))
    return evidence


def _with_each_end(
    by_both: LineEvidence, ends: list[TerminalEvent], parallel: Sequence[TerminalEvent], system: PowerSystem, memo: Memo
) -> LineEvidence:
    """`parallel` holds the events on the line's other circuit."""
    evidence, line = by_both.copy(), by_both.line
    budget = system.budget_of(line.name)
    if evidence.zone is not Zone.EXTERNAL:
        for end in ends:
            seen = mutually_compensated(line, end, parallel)
            evidence.estimates += memo.get((end, seen), _from_one_end, end, seen, system, budget)
    backwards = [end.report.station for end in ends if end.stages[0].label.direction is Direction.REVERSE]
    if evidence.zone is Zone.INTERNAL and backwards:
        reason = f"The network behind {backwards[0]} is not the inductive source that one end's methods assume."
        evidence.estimates = [replace(e, set_aside=reason) if len(e.bays) == 1 else e for e in evidence.estimates]
    evidence.estimates = [widened(estimate, line) for estimate in evidence.estimates]
    if evidence.zone is Zone.UNKNOWN:
        _judge_by_each_end(evidence, ends)
    return evidence
