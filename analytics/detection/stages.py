"""Follows one disturbance through inception, evolution, clearing and reclosing."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from analytics.detection.classify import Kind, Label, State, classify, saturated_phases
from analytics.detection.settings import Sensitivity
from analytics.phasors.windows import PhasorFilter

MOST_STAGES = 24
_LABEL_WINDOWS = 8
_LASTING_CYCLES = 5


@dataclass(frozen=True)
class Stage:
    """The time between two abrupt changes. `shot` counts the reclosings before it."""

    start_ns: int
    end_ns: int
    label: Label
    shot: int = 0
    current_a: float = 0.0
    saturated_phases: str = ""


def _state(estimator: PhasorFilter, first: int, stop: int, reference_ns: int, *, latest: bool = False) -> State | None:
    """The state between two samples, from the first windows that are whole, or the last."""
    starts = estimator.starts(first, stop, 0.25, 40 * _LABEL_WINDOWS)
    chunks = [starts[n : n + _LABEL_WINDOWS] for n in range(0, len(starts), _LABEL_WINDOWS)]
    if latest:
        chunks = [starts[max(n - _LABEL_WINDOWS, 0) : n] for n in range(len(starts), 0, -_LABEL_WINDOWS)]
    for chunk in chunks:
        if len(run := estimator.run(chunk)):
            second, third = (np.nan_to_num(np.fmax.reduce(estimator.harmonic(chunk, h))) for h in (2, 3))
            return State(run.mean(estimator.frequency_hz - estimator.nominal_hz, reference_ns), second, third)
    return None


def follow(
    estimator: PhasorFilter, onset: int, boundaries: list[tuple[int, bool]], sensitivity: Sensitivity
) -> list[Stage]:
    """Label the stretches between `boundaries`. One too short for a phasor is a transition, and is left out."""
    waveform, period = estimator.waveform, estimator.period
    onset_ns = waveform.time_ns(onset)
    margin = max(round(period / 8), 1)
    before = _state(estimator, max(onset - round(8 * period), 0), onset - margin, onset_ns, latest=True)
    if before is None:
        return [Stage(onset_ns, waveform.end_ns, Label(Kind.UNKNOWN))]

    stages: list[Stage] = []
    carried = np.abs(before.phasors[:3]) > 2 * sensitivity.open_pole_a
    fault_a, shot, abrupt = 0.0, 0, True
    for (first, abrupt_start), (stop, _) in pairwise([(onset, True), *boundaries, (len(waveform), True)]):
        abrupt |= abrupt_start
        start_ns, end_ns = waveform.time_ns(first), waveform.time_ns(stop - 1)
        state = _state(estimator, first, stop, onset_ns)
        if state is None:
            if first == onset:
                stages.append(Stage(start_ns, end_ns, Label(Kind.UNKNOWN)))
            continue
        label = classify(state, before, carried, fault_a, sensitivity)
        previous = stages[-1] if stages else None
        if previous and set(previous.label.open_poles) - set(label.open_poles):
            shot += 1
        if label.kind is Kind.LOAD_CHANGE and shot:
            label = Label(Kind.RESTORED)
        current = np.abs(state.phasors[:3])
        saturated = saturated_phases(state, before, sensitivity) if label.kind is Kind.FAULT else ""
        stage = Stage(start_ns, end_ns, label, shot, float(np.nan_to_num(current).max()), saturated)
        if previous and previous.label.kind is Kind.UNKNOWN and previous.end_ns - onset_ns < 1e9 / estimator.nominal_hz:
            stages[-1] = replace(stage, start_ns=onset_ns)  # poles that move one after another make one change
        elif previous and _continues(previous, stage, abrupt):
            stages[-1] = replace(previous, end_ns=end_ns)
        elif len(stages) < MOST_STAGES:
            stages.append(stage)
        else:
            break
        abrupt = False
        carried |= current > 2 * sensitivity.open_pole_a
        if label.kind is Kind.FAULT:
            fault_a = max(fault_a, float(np.nan_to_num(np.abs(state.phasors - before.phasors)[:3]).max()), 1.0)
        elif label.kind is Kind.RESTORED and stop - first > _LASTING_CYCLES * period:
            # Whatever happens next is measured from the load that flows now.
            recent = max(first, stop - round(8 * period))
            before, fault_a = _state(estimator, recent, stop - margin, onset_ns, latest=True) or before, 0.0
    return stages


def _continues(previous: Stage, stage: Stage, abrupt: bool) -> bool:
    """Two fault stages stay apart after a switching, because location needs windows of one state."""
    if (previous.label, previous.shot) != (stage.label, stage.shot):
        return False
    return stage.label.kind is not Kind.FAULT or (not abrupt and previous.saturated_phases == stage.saturated_phases)
