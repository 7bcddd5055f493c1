"""A station's gateway: ties a source of frames to the pipeline, the analyst, the outbox and the uplink."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import structlog

from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.report_pb2 import BayReport
from gateway.bus.capture_file import CaptureFile
from gateway.bus.live import LiveCapture
from gateway.config.digest import grid_digest
from gateway.config.grid import Grid
from gateway.edge.analyst import Analyst
from gateway.edge.event_log import EventLog
from gateway.edge.fetching import Fetcher
from gateway.edge.glimpses import Glimpses
from gateway.edge.health import health_without_bus, problems, take_health
from gateway.edge.outbox import Outbox
from gateway.edge.phasor_feed import OFFER_EVERY_S, PhasorFeed
from gateway.edge.pipeline import Pipeline
from gateway.edge.uplink import Uplink
from gateway.edge.warm_up import warm_up
from gateway.edge.watched import FolderWatch
from gateway.security.access import PLAIN, Access

log = structlog.get_logger()

HEALTH_EVERY_S = 1.0
_SILENT_BUS_S = 0.1
_SETTLING_S = 3.0  # by then every GOOSE publisher has repeated itself


class Gateway:
    """Use it as a context manager, and call `listen` or `replay` inside. `stopping` ends either from outside."""

    def __init__(
        self,
        grid: Grid,
        station: str,
        locator: str | Sequence[str],
        data: Path,
        *,
        test_mode: bool = False,
        watch: Sequence[Path] = (),
        access: Access = PLAIN,
    ) -> None:
        self.grid, self.station, self.test_mode = grid, grid.station(station), test_mode
        self._locator, self._data = locator, data
        self.access = access
        self._digest = grid_digest(grid)
        self._watch = tuple(watch)
        self._phasors = PhasorFeed([bay.name for bay in self.station.bays])
        self._fetcher = Fetcher(grid, self.station.name, data, self._send_imported)
        self.events = EventLog(data / "records")
        self.glimpses = Glimpses([bay.name for bay in self.station.bays], grid.frequency_hz)
        self._health = Heartbeat()
        self._health_taken_s: float | None = None
        self._health_due_s = 0.0
        self._problems: set[tuple[str, str]] = set()
        self.stopping = threading.Event()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._outbox = stack.enter_context(Outbox(self._data / "outbox.sqlite"))
            self._uplink = Uplink(
                self._locator,
                self.station.name,
                self._outbox,
                self.heartbeat,
                access=self.access,
                phasors=self._phasors,
                records=self.events.records,
            )
            self._uplink.start()
            stack.callback(self._uplink.stop)
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    @property
    def health_age_s(self) -> float | None:
        """Since the process bus was last looked at. None before the first look, and without a bus."""
        return None if self._health_taken_s is None else time.monotonic() - self._health_taken_s

    def locator_status(self) -> dict[str, str | int]:
        return {
            "address": self._uplink.address,
            "problem": self._uplink.problem,
            "waiting": self._outbox.depth(),
            "refused": len(self._outbox.refusals()),
        }

    def listen(self, interfaces: Sequence[str]) -> None:
        """Capture, watch the folders and fetch records until stopped, then finish the disturbances that are open."""
        if interfaces:
            LiveCapture(interfaces, ring_bytes=1 << 20).close()  # to fail before a long compilation, not after
        else:
            self._health = health_without_bus(self.station.bays)
        with ExitStack() as stack:
            stack.enter_context(self._fetcher)
            if self._watch:
                stack.enter_context(
                    FolderWatch(self.grid, self.station.name, self._watch, self._data, self._send_imported)
                )
            if interfaces:
                self._capture(interfaces)
            else:
                self.stopping.wait()

    def _capture(self, interfaces: Sequence[str]) -> None:
        warm_up()
        with LiveCapture(interfaces) as capture, self._analyst() as analyst:
            pipeline = Pipeline(self.grid, self.station.bays, analyst.offer, test_mode=self.test_mode)
            log.info("listening", station=self.station.name, interfaces=list(interfaces))
            started = phasors_due = time.monotonic()
            while not self.stopping.is_set():
                before_ns = time.time_ns()
                if (block := capture.read(_SILENT_BUS_S)) is None:
                    pipeline.idle(before_ns)
                else:
                    pipeline.receive(block)
                if (now := time.monotonic()) >= phasors_due:
                    phasors_due = now + OFFER_EVERY_S
                    self._phasors.offer(pipeline.monitor.readings)
                self.glimpses.offer(pipeline, now)
                if now >= self._health_due_s:
                    self._take_health(pipeline, capture.kernel_drops, settled=now - started > _SETTLING_S)
            pipeline.finish()
            self._take_health(pipeline, capture.kernel_drops, settled=False)

    def replay(self, path: Path, progress: Callable[[float], None]) -> bool:
        """Work through a capture, then wait for the locator. False if a result was lost, refused or left waiting."""
        if path.is_fifo():  # it may be fed in real time, to someone who waits for each verdict
            warm_up()
        with CaptureFile(path) as capture, self._analyst() as analyst:
            pipeline = Pipeline(self.grid, self.station.bays, analyst.put, test_mode=self.test_mode)
            started = time.monotonic()
            for block in capture.blocks():
                pipeline.receive(block)
                self.glimpses.offer(pipeline, now := time.monotonic())
                if now >= self._health_due_s:
                    self._take_health(pipeline, 0, settled=now - started > _SETTLING_S)
                progress(capture.position_bytes)
                if self.stopping.is_set():
                    break
            pipeline.finish()
            self._take_health(pipeline, 0, settled=True)
        for warning in capture.warnings + pipeline.sampled_values.warnings:
            log.warning(warning, file=str(path))
        while not self._uplink.wait_drained(0.2):
            if self.stopping.is_set():
                return False
        return not (analyst.failed or self._outbox.refusals())

    def _analyst(self) -> Analyst:
        return Analyst(self.grid, self.station.name, self.events.records, self._send, self.events)

    def _send(self, report: BayReport) -> None:
        self._outbox.put(report)
        self._fetcher.expect_records()

    def _send_imported(self, report: BayReport) -> None:
        self._send(report)
        self.events.add(report)

    def heartbeat(self) -> Heartbeat:
        """The latest health. Any thread may call this."""
        heartbeat = Heartbeat()
        heartbeat.CopyFrom(self._health)
        heartbeat.grid_digest = self._digest
        for bay in heartbeat.bays:
            bay.mms.extend(self._fetcher.health(bay.bay))
        return heartbeat

    def _take_health(self, pipeline: Pipeline, kernel_drops: int, *, settled: bool) -> None:
        if kernel_drops > self._health.kernel_drops:
            log.warning("the kernel dropped frames", frames=kernel_drops - self._health.kernel_drops)
        self._health = take_health(pipeline, kernel_drops)
        self._health_taken_s = time.monotonic()
        self._health_due_s = self._health_taken_s + HEALTH_EVERY_S
        if settled:
            now = problems(self._health)
            for stream, problem in sorted(now - self._problems):
                log.warning("stream problem", stream=stream, problem=problem)
            for stream in sorted({stream for stream, _ in self._problems} - {stream for stream, _ in now}):
                log.info("stream recovered", stream=stream)
            self._problems = now
