"""A bay's binary signals: their recent edges, and recordings of them alone while the bay has no samples."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from analytics.waveform import NS_PER_S, Clock, Edge, Trace, Waveform
from gateway.config.grid import BayConfig
from gateway.edge.pipeline.recording import BEFORE_S, FINAL_REVISION, LONGEST_S, QUIET_S, SECOND_REPORT_S, Recording

_KEPT_EDGES = 256
_QUIET_NS, _LONGEST_NS = round(QUIET_S * NS_PER_S), round(LONGEST_S * NS_PER_S)


class SignalLog:
    """`values` holds each signal's present value."""

    def __init__(self, bay: BayConfig) -> None:
        self._edges: dict[str, deque[Edge]] = {
            name: deque(maxlen=_KEPT_EDGES) for block in bay.goose for name in block.signals
        }
        self.values: dict[str, bool | None] = dict.fromkeys(self._edges)

    def add(self, signal: str, edge: Edge) -> bool:
        """True if the signal switched, and did not merely become known or unknown."""
        switched = edge.value is not None and self.values[signal] not in (None, edge.value)
        self._edges[signal].append(edge)
        self.values[signal] = edge.value
        return switched

    def traces(self, start_ns: int, end_ns: int, shift_ns: int = 0) -> tuple[Trace, ...]:
        """The signals between two times on a clock that is `shift_ns` behind the edges'."""
        return tuple(_trace(name, edges, start_ns, end_ns, shift_ns) for name, edges in self._edges.items())


def _trace(name: str, log: deque[Edge], start_ns: int, end_ns: int, shift_ns: int) -> Trace:
    """The edges in the order of their delivery. A first value, timed by its arrival, yields to the edge after it."""
    edges: list[Edge] = []
    next_ns = 1 << 63
    for logged in reversed(log):
        next_ns = min(logged.time_ns - shift_ns, next_ns)
        if next_ns <= start_ns:
            return Trace(name, logged.value, tuple(reversed(edges)))
        if next_ns <= end_ns:
            edges.append(replace(logged, time_ns=next_ns))
    return Trace(name, None, tuple(reversed(edges)))


@dataclass
class _Open:
    first: Edge
    first_arrival_ns: int
    last_arrival_ns: int
    early: bool


class SignalRecorder:
    """Records a bay that has no samples, from any edge in its station: that its relay kept still is evidence too.

    It runs by the frames' arrival times.
    """

    def __init__(
        self, bay: BayConfig, log: SignalLog, deliver: Callable[[Recording], None], *, early_reports: bool
    ) -> None:
        self._bay, self._log, self._deliver, self._early_reports = bay, log, deliver, early_reports
        self._open: _Open | None = None

    @property
    def recording(self) -> bool:
        return self._open is not None

    def note_activity(self, edge: Edge, arrival_ns: int) -> None:
        if self._open:
            self._open.last_arrival_ns = arrival_ns
        elif any(value is not None for value in self._log.values.values()):
            self._open = _Open(edge, arrival_ns, arrival_ns, self._early_reports)

    def attend(self, now_ns: int) -> None:
        """Deliver what was due by now."""
        if (opened := self._open) is None:
            return
        early_ns = opened.first_arrival_ns + round(SECOND_REPORT_S * NS_PER_S)
        if opened.early and now_ns >= early_ns:
            opened.early = False
            self._deliver(self._recording(opened, FINAL_REVISION - 1, early_ns))
        end_ns = min(opened.last_arrival_ns + _QUIET_NS, opened.first_arrival_ns + _LONGEST_NS)
        if not opened.first_arrival_ns - NS_PER_S <= now_ns < end_ns:  # the host's clock may have stepped back
            self.close(end_ns)

    def close(self, now_ns: int) -> None:
        if opened := self._open:
            self._open = None
            self._deliver(self._recording(opened, FINAL_REVISION, now_ns))

    def _recording(self, opened: _Open, revision: int, until_ns: int) -> Recording:
        trigger_ns = opened.first.time_ns
        start_ns = trigger_ns - round(BEFORE_S * NS_PER_S)
        traces = self._log.traces(start_ns, trigger_ns + until_ns - opened.first_arrival_ns)
        clock = Clock.GLOBAL if opened.first.clock is Clock.GLOBAL else Clock.NONE
        return Recording(self._bay, trigger_ns, revision, Waveform(start_ns, 1, np.empty((6, 0)), clock), traces)
