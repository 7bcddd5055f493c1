"""Follows one disturbance through inception, evolution, clearing and reclosing."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from analytics.arrays import Complexes
from analytics.detection.classify import History, Kind, Label, classify, phase_letters
from analytics.detection.distortion import WINDOW_CYCLES, State, harmonics, saturated
from analytics.detection.settings import Sensitivity
from analytics.fault_types import FaultType
from analytics.phasors.windows import PhasorFilter
from analytics.waveform import NS_PER_S

MOST_STAGES = 24
_LABEL_WINDOWS = 8
_LASTING_CYCLES = 5
_MOST_HARMONIC_WINDOWS = 64
_SETTLING_CYCLES = 0.4  # the quick offset of a resistive fault would pass for harmonics
_SHORT_CYCLES = 2.2  # with less, too few windows remain to average the offset and ringing out
_GUARD_CYCLES = 0.2  # a pole opens at a current zero, so its effect shows only about this much later


@dataclass(frozen=True)
class Stage:
    """The time between two abrupt changes. `shot` counts the reclosings before it."""

    start_ns: int
    end_ns: int
    label: Label
    shot: int = 0
    current_a: float = 0.0
    saturated_phases: str = ""


class _Follower:
    """Labels the stretches of one waveform in turn, and remembers what they showed."""

    def __init__(self, estimator: PhasorFilter, onset: int, sensitivity: Sensitivity, opening_settles: bool) -> None:
        self._opening_settles = opening_settles  # no abrupt change ends the first stretch
        self._estimator, self._onset, self._sensitivity = estimator, onset, sensitivity
        self._period, self._time_ns = estimator.period, estimator.waveform.time_ns
        self.stages: list[Stage] = []

    def _harmonics(self, first: int, stop: int) -> Complexes:
        last = stop - round(WINDOW_CYCLES * self._period)
        first = max(min(first + round(_SETTLING_CYCLES * self._period), last), first)
        starts = np.arange(first, last + 1, max(round(self._period / 4), 1))[:_MOST_HARMONIC_WINDOWS]
        return harmonics(self._estimator.waveform.samples, starts, self._period, self._onset)

    def state(self, first: int, stop: int, *, latest: bool = False) -> State | None:
        """The state between two samples, from the first windows that are whole, or the last."""
        estimator = self._estimator
        starts = estimator.starts(first, stop, 0.25, 40 * _LABEL_WINDOWS)
        chunks = [starts[n : n + _LABEL_WINDOWS] for n in range(0, len(starts), _LABEL_WINDOWS)]
        if latest:
            chunks = [starts[max(n - _LABEL_WINDOWS, 0) : n] for n in range(len(starts), 0, -_LABEL_WINDOWS)]
        for chunk in chunks:
            if len(run := estimator.run(chunk)):
                phasors = run.mean(estimator.frequency_hz - estimator.nominal_hz, self._time_ns(self._onset))
                return State(phasors, self._harmonics(int(chunk[0]), stop))
        return None

    def state_before(self, stop: int, first: int = 0) -> State | None:
        margin = max(round(self._period / 8), 1)
        return self.state(max(stop - round(8 * self._period), first), stop - margin, latest=True)

    def _guarded(self, first: int, stop: int) -> int:
        """An end that is safely before the next change, except in a stretch that has no window to spare."""
        if stop == len(self._estimator.waveform):
            return stop
        return min(
            max(stop - math.ceil(_GUARD_CYCLES * self._period), first + round(_SHORT_CYCLES * self._period)), stop
        )

    def cut_by_saturation(self, cut: int, stop: int, history: History) -> bool:
        """Whether a change that leaves the first stage no phasor was only a current transformer giving way."""
        if cut - self._onset >= self._estimator.length:
            return False
        state = self.state(self._onset, self._guarded(self._onset, stop))
        if state is None:
            return False
        currents = np.nan_to_num(np.abs(self._estimator.waveform.samples[:3]))
        flows_on = currents[:, stop - round(self._period) : stop].max() > np.abs(state.phasors[:3]).max() / 2
        return bool(flows_on and saturated(state, history.before, self._sensitivity).any())

    def _label(self, state: State, history: History, first: int, stop: int) -> Label:
        label = classify(state, history, self._sensitivity)
        if label.kind is Kind.LOAD_CHANGE and stop - first > _LASTING_CYCLES * self._period:
            # A fault can grow too slowly to make a change of its own. A drift of frequency adds no unbalance.
            late = self.state_before(min(stop, first + round(60 * self._period)), first)
            grown = classify(late, history, self._sensitivity) if late else label
            if grown.kind is Kind.FAULT and grown.fault_type is not FaultType.ABC:
                return grown
        return label

    def add(self, first: int, stop: int, abrupt: bool, history: History) -> History | None:
        """Take in one stretch. Returns the history after it, or None if it is too short for a phasor."""
        safe = self._guarded(first, stop)
        state = self.state(first, safe)
        if state is None:
            if first == self._onset:
                self.stages.append(Stage(self._time_ns(first), self._time_ns(stop - 1), Label(Kind.UNKNOWN)))
            return None
        label = self._label(state, history, first, safe)
        shot = 0
        if self.stages:
            reclosed = set(self.stages[-1].label.open_poles) - set(label.open_poles)
            shot = self.stages[-1].shot + bool(reclosed)
        if label.kind is Kind.LOAD_CHANGE and shot:
            label = Label(Kind.RESTORED)
        current = np.abs(state.phasors[:3])
        stage = Stage(self._time_ns(first), self._time_ns(stop - 1), label, shot, float(np.nan_to_num(current).max()))
        if label.kind is not Kind.INRUSH:  # inrush dies away without a pole opening
            history = replace(history, carried=history.carried | (current > 2 * self._sensitivity.open_pole_a))
        if label.kind is Kind.FAULT:
            phases = phase_letters(saturated(state, history.before, self._sensitivity))
            stage = replace(stage, end_ns=self._time_ns(safe - 1), saturated_phases=phases)
            change_a = float(np.nan_to_num(np.abs(state.phasors - history.before.phasors)[:3]).max())
            history = replace(history, fault_a=max(history.fault_a, change_a, 1.0))
        elif label.kind is Kind.RESTORED and stop - first > _LASTING_CYCLES * self._period:
            # Whatever happens next is measured from the load that flows now.
            history = replace(history, before=self.state_before(stop, first) or history.before, fault_a=0.0)
        self._append(stage, abrupt)
        return history

    def _append(self, stage: Stage, abrupt: bool) -> None:
        previous = self.stages[-1] if self.stages else None
        if previous and len(self.stages) == 1 and self._led_into(previous, stage):
            self.stages[0] = replace(stage, start_ns=previous.start_ns)
        elif previous and _continues(previous, stage, abrupt):
            self.stages[-1] = replace(previous, end_ns=stage.end_ns)
        else:
            self.stages.append(stage)

    def _led_into(self, opening: Stage, stage: Stage) -> bool:
        """Whether the first stage was only the start of the second: poles moving in turn, ringing, or growth."""
        if (
            opening.label.kind is Kind.UNKNOWN
            and opening.end_ns - opening.start_ns < NS_PER_S / self._estimator.nominal_hz
        ):
            return True
        faint = opening.label.kind in (Kind.UNKNOWN, Kind.LOAD_CHANGE)
        return faint and stage.label.kind in (Kind.FAULT, Kind.INRUSH) and self._opening_settles


def follow(
    estimator: PhasorFilter, onset: int, boundaries: list[tuple[int, bool]], sensitivity: Sensitivity
) -> list[Stage]:
    """Label the stretches between `boundaries`. One too short for a phasor is a transition, and is left out."""
    waveform = estimator.waveform
    follower = _Follower(estimator, onset, sensitivity, opening_settles=not (boundaries and boundaries[0][1]))
    before = follower.state_before(onset)
    if before is None:
        return [Stage(waveform.time_ns(onset), waveform.end_ns, Label(Kind.UNKNOWN))]
    history = History(before, np.abs(before.phasors[:3]) > 2 * sensitivity.open_pole_a)
    if len(boundaries) > 1 and follower.cut_by_saturation(boundaries[0][0], boundaries[1][0], history):
        boundaries = boundaries[1:]
    abrupt = False
    for (first, abrupt_start), (stop, _) in pairwise([(onset, False), *boundaries, (len(waveform), True)]):
        abrupt |= abrupt_start
        if after := follower.add(first, stop, abrupt, history):
            history, abrupt = after, False
        if len(follower.stages) > MOST_STAGES:
            break
    return follower.stages[:MOST_STAGES]


def _continues(previous: Stage, stage: Stage, abrupt: bool) -> bool:
    """Two fault stages stay apart after a switching, because location needs windows of one state."""
    if (previous.label, previous.shot) != (stage.label, stage.shot):
        return False
    return stage.label.kind is not Kind.FAULT or (not abrupt and previous.saturated_phases == stage.saturated_phases)
