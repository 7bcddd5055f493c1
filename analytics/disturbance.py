"""What one bay's waveform says about a disturbance: its onset, its stages and their phasors."""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from analytics.arrays import Int64s
from analytics.conditioning import bridged, thinned
from analytics.detection.changes import first_change, later_changes
from analytics.detection.classify import Kind, Label
from analytics.detection.rules import decide
from analytics.detection.settings import Sensitivity
from analytics.detection.stages import Stage, follow
from analytics.detection.trigger import NOISE_FACTOR
from analytics.network import Rotation
from analytics.phasors.rotation import in_peak_order, renamed_phases, renamed_type, rotation_of_samples
from analytics.phasors.windows import PhasorFilter, PhasorRun, measure_frequency
from analytics.waveform import NS_PER_S, Waveform

MOST_WINDOWS = 160
_BEFORE_WINDOWS = 16
_EARLIER_WINDOWS = 12  # a fault may have been growing for some time
_CLOSE_WINDOWS = 32
_FAR_WINDOWS = 24
_QUIET_CYCLES = 1.5
LEAST_CYCLES = 1.6
_LEAST_SAMPLES_PER_CYCLE = 4


@dataclass(frozen=True, eq=False)
class Disturbance:
    """`stages` is empty where the samples show no change. Phases have the utility's names in either rotation."""

    onset_ns: int
    nominal_hz: float
    frequency_hz: float | None
    stages: tuple[Stage, ...]
    phasors: PhasorRun
    rotation: Rotation = Rotation.ABC

    @property
    def slip_hz(self) -> float:
        return 0.0 if self.frequency_hz is None else self.frequency_hz - self.nominal_hz

    def before(self, stage: Stage) -> PhasorRun:
        """The phasors of the last healthy state before a stage."""
        for earlier in reversed(self.stages):
            if earlier.end_ns <= stage.start_ns and earlier.label.kind in (Kind.RESTORED, Kind.LOAD_CHANGE):
                lasted = earlier.end_ns - earlier.start_ns > 5 * NS_PER_S / self.nominal_hz
                if lasted and len(run := self.during(earlier)):
                    return run.take(slice(-4, None))
        return self.phasors.within(0, self.onset_ns).take(slice(-_BEFORE_WINDOWS, None))

    def during(self, stage: Stage) -> PhasorRun:
        return self.phasors.within(stage.start_ns, stage.end_ns)


def _window_starts(estimator: PhasorFilter, onset: int, stages: list[Stage]) -> Int64s:
    """Windows for the report: close together where a fault begins, and few where nothing is to be located."""
    waveform, period = estimator.waveform, estimator.period

    def ending_at(first: int, stop: int, most: int) -> Int64s:
        stop -= max(round(period / 8), 1)
        return first + stop - estimator.length - estimator.starts(first, stop, 0.5, most)

    chosen = [ending_at(0, onset, _BEFORE_WINDOWS)]
    if len(chosen[0]) == _BEFORE_WINDOWS:
        chosen.append(chosen[0].min() - np.round(period * np.arange(1, _EARLIER_WINDOWS + 1)).astype(np.int64))
        chosen[1] = chosen[1][chosen[1] >= 0]
    for index, stage in enumerate(stages):
        first, stop = round(waveform.position(stage.start_ns)), round(waveform.position(stage.end_ns)) + 1
        if index == 0 or stage.label.kind is Kind.FAULT:
            close = estimator.starts(first, stop, 0.125, _CLOSE_WINDOWS if index == 0 else _CLOSE_WINDOWS // 2)
            chosen.append(close)
            if index == 0 and len(close):
                chosen.append(estimator.starts(int(close[-1]), stop, 0.5, _FAR_WINDOWS))
        if stage.label.kind is not Kind.FAULT:
            chosen.append(ending_at(first, stop, 4 if stage.label.kind is not Kind.POLES_OPEN else 1))
    return np.unique(np.concatenate(chosen))[:MOST_WINDOWS]


def _relabelled(stage: Stage, label: Label) -> Stage:
    """The published method gives no direction, so a fault keeps the one that its phasors show."""
    return replace(stage, label=replace(label, direction=stage.label.direction) if label.kind is Kind.FAULT else label)


def _renamed(stage: Stage, rotation: Rotation) -> Stage:
    fault_type = stage.label.fault_type and renamed_type(stage.label.fault_type, rotation)
    label = replace(stage.label, fault_type=fault_type, open_poles=renamed_phases(stage.label.open_poles, rotation))
    return replace(stage, label=label, saturated_phases=renamed_phases(stage.saturated_phases, rotation))


def _rotation(waveform: Waveform, sensitivity: Sensitivity, trigger_ns: int) -> Rotation:
    if not len(waveform):
        return sensitivity.rotation or Rotation.ABC
    period = waveform.rate_hz / sensitivity.nominal_hz
    quiet = _QUIET_CYCLES * period
    if 0 < (trigger := waveform.position(trigger_ns)) < quiet:  # as in a wave record
        quiet = trigger
    return rotation_of_samples(waveform.samples, period, round(quiet), sensitivity.rotation)


def analyse(waveform: Waveform, sensitivity: Sensitivity, fallback_onset_ns: int) -> Disturbance:
    """Analyse a waveform that begins at least one and a half cycles before its disturbance.

    `fallback_onset_ns` stands in for the onset where the samples show no change.
    """
    rotation = _rotation(waveform, sensitivity, fallback_onset_ns)
    ordered = replace(waveform, samples=in_peak_order(waveform.samples, rotation, axis=0))
    found = _analyse_abc(ordered, sensitivity, fallback_onset_ns)
    return replace(
        found,
        stages=tuple(_renamed(stage, rotation) for stage in found.stages),
        phasors=replace(found.phasors, values=in_peak_order(found.phasors.values, rotation)),
        rotation=rotation,
    )


def _analyse_abc(waveform: Waveform, sensitivity: Sensitivity, fallback_onset_ns: int) -> Disturbance:
    nominal_hz, floors = sensitivity.nominal_hz, sensitivity.floors
    recorded, per_cycle = waveform, waveform.rate_hz / nominal_hz
    if len(waveform) < LEAST_CYCLES * per_cycle or per_cycle < _LEAST_SAMPLES_PER_CYCLE:
        nothing = PhasorRun(0, np.empty(0, np.int64), np.empty((0, 6), np.complex128))
        return Disturbance(fallback_onset_ns, nominal_hz, None, (), nothing)
    waveform = thinned(waveform, nominal_hz)
    rate_hz = waveform.rate_hz
    # Changes are sought in the samples as they came: a bridged gap must not look like one.
    whole = bridged(waveform, nominal_hz)
    early_hz = measure_frequency(whole, nominal_hz, min(round(2.4 * rate_hz / nominal_hz), len(whole)), floors)
    onset, noise = first_change(waveform.samples, rate_hz / (early_hz or nominal_hz), floors)
    decision = None
    if sensitivity.methods.detection == "published":
        decision = decide(recorded.samples, round(per_cycle), floors)
        onset = min(round(waveform.position(recorded.time_ns(decision.onset))), len(whole) - 1) if decision else None
    quiet_until = onset if onset is not None else int(np.clip(whole.position(fallback_onset_ns), 0, len(whole)))
    frequency_hz = measure_frequency(whole, nominal_hz, quiet_until - round(rate_hz / nominal_hz / 8), floors)
    estimator = PhasorFilter(whole, nominal_hz, frequency_hz or nominal_hz)

    stages: list[Stage] = []
    if onset is not None:
        floors_peak = np.maximum(floors * sqrt(2), NOISE_FACTOR * noise)
        boundaries = later_changes(whole.samples, onset, estimator.period, rate_hz, floors_peak)
        stages = follow(estimator, onset, boundaries, sensitivity)
    if decision:
        stages[0] = _relabelled(stages[0], decision.label)
    onset_ns = fallback_onset_ns if onset is None else waveform.time_ns(onset)
    phasors = estimator.run(_window_starts(estimator, quiet_until, stages))
    return Disturbance(onset_ns, nominal_hz, frequency_hz, tuple(stages), phasors)
