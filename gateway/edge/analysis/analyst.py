"""The thread that analyses and stores recordings, so that the receiving thread never waits for either."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Self

import structlog

from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.edge.analysis.report_limit import StormGate
from gateway.edge.analysis.reporting import report_on
from gateway.edge.pipeline.recording import Recording
from gateway.edge.storage.event_log import EventLog
from gateway.edge.storage.record_store import RecordStore
from gateway.records.comtrade.writer import record_name
from gateway.runtime.memory import give_back

log = structlog.get_logger()

WAITING_PER_BAY = 6
STUCK_S = 60.0
_ALARM_S = 600.0
_LONGEST_HOLD_S = 0.1


class Analyst:
    """Turns recordings into reports and COMTRADE records. First reports go first: someone is waiting for them.

    A recording is analysed by the `grid` that was set when it was queued.
    """

    def __init__(
        self,
        grid: Grid,
        station: str,
        records: Path | RecordStore,
        send: Callable[[BayReport], None],
        events: EventLog | None = None,
        gate: StormGate | None = None,
    ) -> None:
        self.grid, self._station, self._send = grid, station, send
        self._records = records if isinstance(records, RecordStore) else RecordStore(records)
        self._events, self._gate = events, gate
        self._waiting: list[tuple[Recording, Grid]] = []
        self._changed = threading.Condition()
        self._closing = self._first_due = False
        self._busy_since_s: float | None = None
        self._lost_s: float | None = None
        self._thread = threading.Thread(target=self._run, name="analyst", daemon=True)
        self.dropped = 0
        """Final recordings that found no room."""
        self.failed = 0
        """Final recordings that could not be reported."""

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Finish what is waiting."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()

    @property
    def working(self) -> bool:
        """False if the thread has died, or is stuck on one recording."""
        since_s = self._busy_since_s
        return self._thread.is_alive() and (since_s is None or time.monotonic() - since_s < STUCK_S)

    def alarms(self) -> list[str]:
        alarms = [] if self.working or self._closing or not self._thread.ident else ["Analysis has stopped."]
        if self._lost_s is not None and time.monotonic() - self._lost_s < _ALARM_S:
            alarms.append("A disturbance was lost in the last 10 minutes. The gateway's log says why.")
        return alarms

    def put(self, recording: Recording) -> None:
        """Wait for room, as a replay can."""
        with self._changed:
            self._changed.wait_for(lambda: len(self._waiting) < self._room)
            self.offer(recording)

    def offer(self, recording: Recording) -> None:
        """Never wait, as live capture must not. Early revisions give way first, then the busiest bay's newest."""
        with self._changed:
            self._waiting.append((recording, self.grid))
            self._changed.notify_all()
            if len(self._waiting) <= self._room:
                return
            load = Counter(each.bay.name for each, _ in self._waiting)
            loser = max(
                reversed(self._waiting), key=lambda job: (not job[0].complete, load[job[0].bay.name], job[0].revision)
            )
            self._waiting.remove(loser)
        if loser[0].complete:
            self.dropped += 1
            self._lost_s = time.monotonic()
            log.error("analysis has fallen behind; a recording was dropped", bay=loser[0].bay.name)

    def expect_first_report(self, due: bool) -> None:
        """While one is due, longer work is not begun, because it could not be interrupted."""
        if due != self._first_due:
            with self._changed:
                self._first_due = due
                self._changed.notify_all()

    def _may_begin(self) -> bool:
        pressing = self._closing or len(self._waiting) > self._room // 2
        return not self._first_due or pressing or any(recording.revision == 1 for recording, _ in self._waiting)

    @property
    def _room(self) -> int:
        return WAITING_PER_BAY * max(len(self.grid.station(self._station).bays), 2)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._busy_since_s = None
                self._changed.wait_for(lambda: self._waiting or self._closing)
                if not self._waiting:
                    return
                self._changed.wait_for(self._may_begin, _LONGEST_HOLD_S)
                recording, grid = job = min(self._waiting, key=lambda job: job[0].revision)
                self._waiting.remove(job)
                self._busy_since_s = time.monotonic()
                self._changed.notify_all()
            try:
                self._work(recording.widened(), grid)
            except Exception:  # One recording must not stop an unattended gateway.
                if recording.complete:
                    self.failed += 1
                    self._lost_s = time.monotonic()
                log.exception("a recording could not be reported", bay=recording.bay.name)
            if recording.complete and not self._waiting:
                give_back()

    def _work(self, recording: Recording, grid: Grid) -> None:
        keep = recording.complete and len(recording.waveform)
        name = record_name(recording.bay.name, recording.trigger_ns) if keep else ""
        try:
            report = report_on(recording, grid, name)
        except Exception:
            if name:  # the samples are all that is left of it
                self._records.save(name, recording, self._station, grid.frequency_hz)
            raise
        if self._gate and not self._gate.admits(report):
            return
        if name and not self._records.save(name, recording, self._station, grid.frequency_hz):
            report.record = ""
        try:
            self._send(report)
        finally:  # the console shows it even if the outbox cannot take it
            if self._events:
                self._events.add(report, recording)
        if recording.complete:
            log.info("disturbance", bay=report.bay, report_id=report.report_id, record=report.record)
