"""The thread that analyses and stores recordings, so that the receiving thread never waits for either."""

import itertools
import queue
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Self

import structlog

from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.edge.event_log import EventLog
from gateway.edge.recording import FINAL_REVISION, Recording
from gateway.edge.reporting import report_on
from gateway.records.writer import record_name, write_record

log = structlog.get_logger()

WAITING_PER_BAY = 6


class Analyst:
    """Turns recordings into reports and COMTRADE records. First reports go first: someone is waiting for them."""

    def __init__(
        self, grid: Grid, station: str, records: Path, send: Callable[[BayReport], None], events: EventLog | None = None
    ) -> None:
        self._grid, self._station, self._records, self._send = grid, station, records, send
        self._events = events
        room = WAITING_PER_BAY * max(len(grid.station(station).bays), 2)
        self._queue: queue.PriorityQueue[tuple[int, int, Recording | None]] = queue.PriorityQueue(room)
        self._order = itertools.count()
        self._thread = threading.Thread(target=self._run, name="analyst", daemon=True)
        self.dropped = 0
        self.failed = 0

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Finish what is waiting."""
        self._queue.put((FINAL_REVISION + 1, 0, None))
        self._thread.join()

    def put(self, recording: Recording) -> None:
        """Wait for room, as a replay can."""
        self._queue.put((recording.revision, next(self._order), recording))

    def offer(self, recording: Recording) -> None:
        """Never wait, as live capture must not. A recording that finds no room is counted and logged."""
        try:
            self._queue.put_nowait((recording.revision, next(self._order), recording))
        except queue.Full:
            self.dropped += 1
            log.error("analysis has fallen behind; a recording was dropped", bay=recording.bay.name)

    def _run(self) -> None:
        while recording := self._queue.get()[2]:
            try:
                self._work(recording)
            except Exception:  # One recording must not stop an unattended gateway.
                self.failed += 1
                log.exception("a recording could not be reported", bay=recording.bay.name)

    def _work(self, recording: Recording) -> None:
        record = self._save(recording) if recording.complete and len(recording.waveform) else ""
        report = report_on(recording, self._grid, record)
        try:
            self._send(report)
        finally:  # the console shows it even if the outbox cannot take it
            if self._events:
                self._events.add(report, recording)
        if recording.complete:
            log.info("disturbance", bay=report.bay, report_id=report.report_id, record=record)

    def _save(self, recording: Recording) -> str:
        name = record_name(recording.bay.name, recording.trigger_ns)
        try:
            write_record(
                self._records / name,
                recording.waveform,
                recording.traces,
                station=self._station,
                device=recording.bay.name,
                frequency_hz=self._grid.frequency_hz,
                trigger_ns=recording.trigger_ns,
            )
        except OSError as error:
            log.error("a record could not be saved", record=name, problem=str(error))
            return ""
        return name
