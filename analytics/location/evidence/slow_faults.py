"""Locates an earth fault whose current grew too slowly to trigger, as through a tree."""

from dataclasses import replace

from analytics.detection.classify import Kind, Label
from analytics.detection.stages import Stage
from analytics.estimate import ErrorBudget
from analytics.impedance.terminal import terminal_of
from analytics.impedance.two_ended import TwoEnded, Zone, locate_from_both_ends
from analytics.location.terminal_events import TerminalEvent
from analytics.network import Line

_REFERENCE_WINDOWS = 3


def _as_slow_fault(event: TerminalEvent) -> TerminalEvent | None:
    """Treat the pre-trigger data as a slowly growing fault, with the record's first phasors as the pre-fault state."""
    run = event.disturbance.phasors.within(0, event.onset_ns)
    if event.stages[0] != event.disturbance.stages[0] or len(run) < 4 * _REFERENCE_WINDOWS:
        return None
    half_ns = run.window_ns // 2
    stage = Stage(int(run.centres_ns[len(run) // 2]) - half_ns, event.onset_ns, Label(Kind.LOAD_CHANGE))
    onset_ns = int(run.centres_ns[_REFERENCE_WINDOWS - 1]) + half_ns
    return replace(event, disturbance=replace(event.disturbance, onset_ns=onset_ns, stages=(stage,)), stages=(stage,))


def locate_slow_fault(
    near: TerminalEvent, far: TerminalEvent, line: Line, nominal_hz: float, budget: ErrorBudget
) -> TwoEnded | None:
    """The two events must share a clock."""
    start, end = _as_slow_fault(near), _as_slow_fault(far)
    if start is None or end is None:
        return None
    # The two records may hold different lengths of pre-fault data.
    onset_ns = max(start.disturbance.onset_ns, end.disturbance.onset_ns)
    terminals = [
        terminal_of(replace(each.disturbance, onset_ns=onset_ns), each.stages[0], each.report.bay)
        for each in (start, end)
    ]
    slip_hz = (start.disturbance.slip_hz + end.disturbance.slip_hz) / 2
    found = locate_from_both_ends((terminals[0], terminals[1]), line, nominal_hz, slip_hz, budget, synchronised=True)
    return found if found.zone is Zone.INTERNAL and found.fault_type and len(found.fault_type.phases) == 1 else None
