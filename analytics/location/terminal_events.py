"""Splits a report into the changes that its bay saw."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytics.detection.classify import Direction, Kind, Label
from analytics.detection.stages import Stage
from analytics.disturbance import Disturbance
from analytics.impedance.terminal import Terminal, terminal_of
from analytics.report import Report
from analytics.waves.tags import Waves

SHARP_RATE_HZ = 9600  # from this sample rate up, the first front stands apart from the line's ringing


@dataclass(frozen=True, eq=False)
class TerminalEvent:
    """One change as one line terminal saw it: consecutive fault stages, or a single stage that may be a faint fault.

    `disturbance` is the report's, with any correction applied.
    """

    report: Report
    disturbance: Disturbance
    stages: tuple[Stage, ...]
    waves: Waves | None = None

    @property
    def onset_ns(self) -> int:
        return self.stages[0].start_ns

    @cached_property
    def utc_ns(self) -> int:
        return self.onset_ns + self.report.clock_correction_ns

    @cached_property
    def terminals(self) -> tuple[Terminal, ...]:
        """The phasors before and during each stage."""
        return tuple(terminal_of(self.disturbance, stage, self.report.bay, self.onset_ns) for stage in self.stages)

    @property
    def synchronised(self) -> bool:
        return self.report.synchronised

    @property
    def is_fault(self) -> bool:
        return self.stages[0].label.kind is Kind.FAULT

    @property
    def has_phasors(self) -> bool:
        """False for a wave record, which is too short to say what happened at power frequency."""
        return self.stages[0].label.kind is not Kind.UNKNOWN

    @property
    def direction(self) -> Direction | None:
        """None if a sharp first front contradicts the phasors, which can point the wrong way at a series capacitor."""
        by_phasors, waves = self.stages[0].label.direction, self.waves
        by_front = waves.first.direction if waves and not waves.first.weak and waves.rate_hz >= SHARP_RATE_HZ else None
        return by_phasors if by_front in (None, by_phasors) else None

    def continues_as(self, later: "TerminalEvent") -> bool:
        """Whether the same bay saw `later` with no return to normal in between, as after closing on to a fault."""
        between = (stage for stage in self.disturbance.stages if self.onset_ns < stage.start_ns < later.onset_ns)
        return later.report is self.report and all(stage.label.kind is not Kind.RESTORED for stage in between)


def events_in(report: Report) -> list[TerminalEvent]:
    if not report.line:
        return []
    disturbance, waves = report.disturbance, report.waves
    runs: list[list[Stage]] = []
    for stage in disturbance.stages:
        if runs and stage.label.kind is Kind.FAULT and runs[-1][-1].label.kind is Kind.FAULT:
            runs[-1].append(stage)
        else:
            runs.append([stage])
    if waves and not runs and not len(disturbance.phasors.within(disturbance.onset_ns, 1 << 62)):
        runs.append([Stage(disturbance.onset_ns, disturbance.onset_ns, Label(Kind.UNKNOWN))])
    # The first change counts even if it is a breaker opening: that may have cleared a fault too faint to trigger.
    return [
        TerminalEvent(report, disturbance, tuple(run), waves if run is runs[0] else None)
        for run in runs
        if run is runs[0] or run[0].label.kind not in (Kind.POLES_OPEN, Kind.RESTORED)
    ]


def best_at(station: str, events: Sequence[TerminalEvent]) -> TerminalEvent | None:
    """Of several records from one end, prefer one with a fault, then all six channels, then the most phasors."""

    def merit(event: TerminalEvent) -> tuple[bool, bool, int]:
        run = event.terminals[0].during
        return event.is_fault, bool(len(run) and np.isfinite(run.values).all()), len(run)

    views = [each for each in events if each.report.station == station]
    return views[0] if len(views) == 1 else max(views, key=merit, default=None)


def strongest_of(events: Sequence[TerminalEvent]) -> TerminalEvent:
    """A fault before any other change, and then the largest current."""
    return max(events, key=lambda event: (event.is_fault, event.stages[0].current_a))
