"""Corrections to a bay's phasors before location: reversed CTs, slowly growing faults and mutual coupling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analytics.arrays import Floats
from analytics.detection.classify import Direction, Kind, Label, phase_letters
from analytics.detection.stages import Stage
from analytics.impedance.coupling import compensated
from analytics.impedance.polarity import reversed_phases
from analytics.location.terminal_events import TerminalEvent
from analytics.network import Line

_OPPOSITE = {Direction.FORWARD: Direction.REVERSE, Direction.REVERSE: Direction.FORWARD, None: None}
_REFERENCE_WINDOWS = 3


def _with_signs(event: TerminalEvent, signs: Floats) -> TerminalEvent:
    """If only one or two currents are reversed, the direction that the bay measured is meaningless and is dropped."""

    def corrected(stage: Stage) -> Stage:
        direction = _OPPOSITE[stage.label.direction] if (signs < 0).all() else None
        return replace(stage, label=replace(stage.label, direction=direction))

    run = event.disturbance.phasors
    run = replace(run, values=run.values * np.concatenate([signs, np.ones(3)]))
    disturbance = replace(event.disturbance, phasors=run)
    return replace(event, disturbance=disturbance, stages=tuple(map(corrected, event.stages)), waves=None)


def with_true_polarity(
    ends: Sequence[TerminalEvent], line: Line, nominal_hz: float
) -> tuple[list[TerminalEvent], list[str]]:
    """Both ends with any reversed current turned round, and a note for each."""
    runs = [end.terminals[0].before for end in ends]
    if not all(map(len, runs)):
        return list(ends), []
    backwards = [index for index, end in enumerate(ends) if end.stages[0].label.direction is Direction.REVERSE]
    before = np.array([run.mean(end.disturbance.slip_hz, end.onset_ns) for run, end in zip(runs, ends, strict=True)])
    signs = reversed_phases(before, line, nominal_hz, backwards[0] if len(backwards) == 1 else None)
    corrected, notes = list(ends), []
    for index in np.flatnonzero((signs < 0).any(axis=1)).tolist():
        corrected[index] = _with_signs(ends[index], signs[index])
        notes.append(
            f"The load flow shows that the current of {ends[index].report.bay} is reversed in phase "
            f"{phase_letters(signs[index] < 0)}. It was turned round; correct the wiring or the grid file."
        )
    return corrected, notes


def as_slow_fault(event: TerminalEvent) -> TerminalEvent | None:
    """Treat the pre-trigger data as a slowly growing fault, with the record's first phasors as the pre-fault state."""
    run = event.disturbance.phasors.within(0, event.onset_ns)
    if event.stages[0] != event.disturbance.stages[0] or len(run) < 4 * _REFERENCE_WINDOWS:
        return None
    half_ns = run.window_ns // 2
    stage = Stage(int(run.centres_ns[len(run) // 2]) - half_ns, event.onset_ns, Label(Kind.LOAD_CHANGE))
    onset_ns = int(run.centres_ns[_REFERENCE_WINDOWS - 1]) + half_ns
    return replace(event, disturbance=replace(event.disturbance, onset_ns=onset_ns, stages=(stage,)), stages=(stage,))


def mutually_compensated(line: Line, event: TerminalEvent, group: Sequence[TerminalEvent]) -> Line:
    """The line with Z0 compensated for the parallel circuit's residual current, if this station measured that."""
    stage, station = event.stages[0], event.report.station
    if line.coupling is None or not event.synchronised:
        return line
    for other in group:
        if (other.report.line, other.report.station, other.synchronised) == (line.coupling.line, station, True):
            runs = [each.disturbance.phasors.within(stage.start_ns, stage.end_ns) for each in (event, other)]
            if all(map(len, runs)):
                own_a, parallel_a = (run.mean(event.disturbance.slip_hz, stage.start_ns)[:3].mean() for run in runs)
                return compensated(line, own_a, parallel_a) if np.isfinite(own_a * parallel_a) and own_a else line
    return line
