"""Decides where a bay's disturbance begins and ends, and cuts it out of the ring with its signals."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from analytics.arrays import Float32s, Floats
from analytics.monitor import ON_TRIGGER, Monitor
from analytics.rings import CLOCK_LANE, DELAY_LANE
from analytics.waveform import NS_PER_S, Clock, Waveform
from gateway.config.grid import BayConfig
from gateway.edge.pipeline.assembly import CLOCK_CODES
from gateway.edge.pipeline.recording import (
    BEFORE_S,
    FINAL_REVISION,
    FIRST_REPORT_CYCLES,
    LONGEST_S,
    QUIET_S,
    SECOND_REPORT_S,
    Recording,
)
from gateway.edge.pipeline.signals import SignalLog

_COPY_EVERY_S = 0.2


@dataclass
class _Open:
    """All in sample numbers."""

    first: int
    trigger: int
    last_edge: int
    copied: int
    early: list[tuple[int, int]]  # the revisions still to come, and when
    pieces: list[Float32s] = field(default_factory=list)


class Recorder:
    """One bay's recorder. A transient or a signal's edge starts it, and it runs until both have been quiet."""

    def __init__(
        self,
        bay: BayConfig,
        index: int,
        monitor: Monitor,
        nominal_hz: float,
        deliver: Callable[[Recording], None],
        *,
        early_reports: bool,
    ) -> None:
        self._bay, self._index, self._monitor, self._nominal_hz = bay, index, monitor, nominal_hz
        self._deliver, self._early_reports = deliver, early_reports
        self._open: _Open | None = None
        self.signals = SignalLog(bay)
        self.last_disturbance_ns: int | None = None

    @property
    def recording(self) -> bool:
        return self._open is not None

    @property
    def first_report_due(self) -> bool:
        return self._open is not None and len(self._open.early) > 1

    @property
    def _rate_hz(self) -> int:
        return int(self._monitor.rings.layout["rate_hz"][self._index])

    def note_edge(self) -> None:
        """A signal has switched, which starts or prolongs a recording."""
        now = self._monitor.cursor(self._index)
        (self._open or self._start(now)).last_edge = now
        self.attend()

    def attend(self) -> None:
        """Do what is due at the monitor's cursor, and ask to be woken for what is next."""
        monitor, index, rate_hz = self._monitor, self._index, self._rate_hz
        now, last_trigger = monitor.cursor(index), monitor.last_trigger(index)
        opened = self._open or self._start(last_trigger)
        end = min(max(last_trigger, opened.last_edge) + QUIET_S * rate_hz, opened.first + LONGEST_S * rate_hz)
        if now >= end:
            self.close()
            return
        self._copy(opened, now)
        if opened.early and now >= opened.early[0][1]:
            self._deliver(self._recording(opened, opened.early.pop(0)[0]))
        monitor.wake_at(index, round(min(end, now + _COPY_EVERY_S * rate_hz, *(due for _, due in opened.early))))

    def close(self) -> None:
        """Finish the open recording, if there is one, with the samples that have come."""
        if opened := self._open:
            self._copy(opened, self._monitor.cursor(self._index))
            self._open = None
            self._monitor.wake_at(self._index, ON_TRIGGER)
            if opened.pieces:
                self._deliver(self._recording(opened, FINAL_REVISION))

    def _start(self, trigger: int) -> _Open:
        rate_hz = self._rate_hz
        first = max(trigger - round(BEFORE_S * rate_hz), self._monitor.first_sample(self._index))
        delays_s = (FIRST_REPORT_CYCLES / self._nominal_hz, SECOND_REPORT_S) if self._early_reports else ()
        early = [(revision, trigger + round(delay_s * rate_hz)) for revision, delay_s in enumerate(delays_s, 1)]
        self._open = _Open(first, trigger, trigger, first, early)
        self.last_disturbance_ns = _time_ns(trigger, rate_hz)
        return self._open

    def _copy(self, opened: _Open, stop: int) -> None:
        if stop > opened.copied:
            opened.pieces.append(self._monitor.rings.copy(self._index, opened.copied, stop))
            opened.copied = stop

    def _recording(self, opened: _Open, revision: int) -> Recording:
        rate_hz, lanes = self._rate_hz, np.concatenate(opened.pieces, axis=1)
        clock = CLOCK_CODES[int(np.nan_to_num(np.fmin.reduce(lanes[CLOCK_LANE])))]
        correction_ns = 0
        if clock is not Clock.GLOBAL:  # the sample that came soonest says most about the offset
            delays_s = lanes[DELAY_LANE, lanes[CLOCK_LANE] < CLOCK_CODES.index(Clock.GLOBAL)]
            correction_ns = round(float(np.nan_to_num(np.fmin.reduce(delays_s, initial=np.nan))) * NS_PER_S)
        # Single precision until `Recording.widened`. A copy, so that what waits does not keep the other lanes alive.
        samples = cast(Floats, lanes[:6].copy())
        waveform = Waveform(_time_ns(opened.first, rate_hz), rate_hz, samples, clock)
        # A station clock that the merging unit follows is the relays' too.
        shift_ns = correction_ns if clock is Clock.NONE or abs(correction_ns) > NS_PER_S // 5 else 0
        traces = self.signals.traces(waveform.start_ns, waveform.end_ns, shift_ns)
        return Recording(self._bay, _time_ns(opened.trigger, rate_hz), revision, waveform, traces, correction_ns)


def _time_ns(number: int, rate_hz: int) -> int:
    return (2 * number * NS_PER_S + rate_hz) // (2 * rate_hz)
