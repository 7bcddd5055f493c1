"""Hands small copies of a bay's present state from the receiving thread to the console, while someone looks."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from analytics.arrays import Float32s
from analytics.rings import Records
from analytics.waveform import NS_PER_S, Trace
from gateway.edge.pipeline.station import SILENCE_NS, Pipeline

CYCLES = 4
COPY_EVERY_S = 0.2
INTEREST_S = 2.0
SIGNALS_FOR_S = 60


@dataclass(frozen=True, eq=False)
class BaySnapshot:
    taken_s: float  # monotonic
    sampling: bool
    rate_hz: int
    first: int  # the number of the first sample
    samples: Float32s | None  # [lane, sample]; None until the bay has had a stream for long enough
    readings: Records
    traces: tuple[Trace, ...]


class LiveView:
    """The threads share only single assignments, so the receiving thread never waits for a lock."""

    def __init__(self, bays: Sequence[str], nominal_hz: float) -> None:
        self._indexes = {bay: index for index, bay in enumerate(bays)}
        self._nominal_hz = nominal_hz
        self._wanted_until_s = [0.0] * len(bays)
        self._any_wanted_until_s = self._due_s = 0.0
        self._latest: list[BaySnapshot | None] = [None] * len(bays)

    def look(self, bay: str) -> BaySnapshot | None:
        """The latest copy, however old. Fresh ones are made for the next INTEREST_S."""
        index = self._indexes[bay]
        self._wanted_until_s[index] = self._any_wanted_until_s = time.monotonic() + INTEREST_S
        return self._latest[index]

    def offer(self, pipeline: Pipeline, now_s: float) -> None:
        """Call this on the thread that feeds the pipeline."""
        if self._due_s <= now_s < self._any_wanted_until_s:
            self._due_s = now_s + COPY_EVERY_S
            for index, until_s in enumerate(self._wanted_until_s):
                if now_s < until_s:
                    self._latest[index] = self._copy(pipeline, index, now_s)

    def _copy(self, pipeline: Pipeline, bay: int, now_s: float) -> BaySnapshot:
        monitor = pipeline.monitor
        rate_hz, stop = int(monitor.rings.layout["rate_hz"][bay]), monitor.cursor(bay)
        first = stop - round(CYCLES * rate_hz / self._nominal_hz)
        return BaySnapshot(
            now_s,
            pipeline.now_ns - pipeline.assembly.last_arrival_ns(bay) < SILENCE_NS,
            rate_hz,
            first,
            monitor.rings.copy(bay, first, stop) if rate_hz and first >= monitor.first_sample(bay) else None,
            monitor.readings(bay),
            pipeline.recorders[bay].signals.traces(pipeline.now_ns - SIGNALS_FOR_S * NS_PER_S, 1 << 62),
        )
