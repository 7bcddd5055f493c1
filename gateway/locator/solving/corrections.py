"""What the two ends of a line, or a parallel circuit, show to be amiss in a bay's phasors before they are used."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analytics.arrays import Floats
from analytics.detection.classify import Direction, Kind, Label, phase_letters
from analytics.detection.stages import Stage
from analytics.impedance.coupling import compensated
from analytics.impedance.polarity import reversed_phases
from analytics.network import Line
from gateway.locator.solving.grouping import Sighting

_OPPOSITE = {Direction.FORWARD: Direction.REVERSE, Direction.REVERSE: Direction.FORWARD, None: None}
_CREEP_WINDOWS = 3


def _with_signs(sighting: Sighting, signs: Floats) -> Sighting:
    """With one or two currents reversed, the bay's own direction was computed from nonsense."""

    def corrected(stage: Stage) -> Stage:
        direction = _OPPOSITE[stage.label.direction] if (signs < 0).all() else None
        return replace(stage, label=replace(stage.label, direction=direction))

    run = sighting.disturbance.phasors
    run = replace(run, values=run.values * np.concatenate([signs, np.ones(3)]))
    disturbance = replace(sighting.disturbance, phasors=run)
    return replace(sighting, disturbance=disturbance, stages=tuple(map(corrected, sighting.stages)), waves=None)


def with_true_polarity(ends: Sequence[Sighting], line: Line, nominal_hz: float) -> tuple[list[Sighting], list[str]]:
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


def as_creeping_fault(sighting: Sighting) -> Sighting | None:
    """The time before the onset as a fault that grew too slowly to trigger, measured from its first windows."""
    run = sighting.disturbance.phasors.within(0, sighting.onset_ns)
    if sighting.stages[0] != sighting.disturbance.stages[0] or len(run) < 4 * _CREEP_WINDOWS:
        return None
    half_ns = run.window_ns // 2
    stage = Stage(int(run.centres_ns[len(run) // 2]) - half_ns, sighting.onset_ns, Label(Kind.LOAD_CHANGE))
    onset_ns = int(run.centres_ns[_CREEP_WINDOWS - 1]) + half_ns
    return replace(
        sighting, disturbance=replace(sighting.disturbance, onset_ns=onset_ns, stages=(stage,)), stages=(stage,)
    )


def uncoupled(line: Line, sighting: Sighting, group: Sequence[Sighting]) -> Line:
    """The line as one end should see it, if the parallel circuit's bay at the same station saw the fault too."""
    stage, station = sighting.stages[0], sighting.report.station
    if line.coupling is None or not sighting.synchronised:
        return line
    for other in group:
        if (other.report.line, other.report.station, other.synchronised) == (line.coupling.line, station, True):
            runs = [each.disturbance.phasors.within(stage.start_ns, stage.end_ns) for each in (sighting, other)]
            if all(map(len, runs)):
                own_a, parallel_a = (run.mean(sighting.disturbance.slip_hz, stage.start_ns)[:3].mean() for run in runs)
                return compensated(line, own_a, parallel_a) if np.isfinite(own_a * parallel_a) and own_a else line
    return line
