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
from gateway.config.grid import Grid
from gateway.edge.analyst import Analyst
from gateway.edge.fetching import Fetcher
from gateway.edge.health import health_without_bus, problems, take_health
from gateway.edge.outbox import Outbox
from gateway.edge.phasor_feed import OFFER_EVERY_S, PhasorFeed
from gateway.edge.pipeline import Pipeline
from gateway.edge.uplink import Uplink
from gateway.edge.warm_up import warm_up
from gateway.edge.watched import FolderWatch

log = structlog.get_logger()

HEALTH_EVERY_S = 1.0
_SILENT_BUS_S = 0.1
_SETTLING_S = 3.0  # by then every GOOSE publisher has repeated itself


class Gateway:
    """Use it as a context manager, and call `listen` or `replay` inside. `stopping` ends either from outside."""

    def __init__(
        self, grid: Grid, station: str, locator: str, data: Path, *, test_mode: bool = False, watch: Sequence[Path] = ()
    ) -> None:
        self._grid, self._station, self._test_mode = grid, grid.station(station), test_mode
        self._locator, self._data = locator, data
        self._watch = tuple(watch)
        self._phasors = PhasorFeed([bay.name for bay in self._station.bays])
        self._fetcher = Fetcher(grid, self._station.name, data, self._send)
        self._health = Heartbeat()
        self._problems: set[tuple[str, str]] = set()
        self.stopping = threading.Event()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._outbox = stack.enter_context(Outbox(self._data / "outbox.sqlite"))
            self._uplink = Uplink(
                self._locator, self._station.name, self._outbox, self._heartbeat, phasors=self._phasors
            )
            self._uplink.start()
            stack.callback(self._uplink.stop)
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    def listen(self, interfaces: Sequence[str]) -> None:
        """Capture, watch the folders and fetch records until stopped, then finish the disturbances that are open."""
        if interfaces:
            LiveCapture(interfaces, ring_bytes=1 << 20).close()  # to fail before a long compilation, not after
        else:
            self._health = health_without_bus(self._station.bays)
        with ExitStack() as stack:
            stack.enter_context(self._fetcher)
            if self._watch:
                stack.enter_context(FolderWatch(self._grid, self._station.name, self._watch, self._data, self._send))
            if interfaces:
                self._capture(interfaces)
            else:
                self.stopping.wait()

    def _capture(self, interfaces: Sequence[str]) -> None:
        warm_up()
        with LiveCapture(interfaces) as capture, self._analyst() as analyst:
            pipeline = Pipeline(self._grid, self._station.bays, analyst.offer, test_mode=self._test_mode)
            log.info("listening", station=self._station.name, interfaces=list(interfaces))
            started = due = phasors_due = time.monotonic()
            while not self.stopping.is_set():
                before_ns = time.time_ns()
                if (block := capture.read(_SILENT_BUS_S)) is None:
                    pipeline.idle(before_ns)
                else:
                    pipeline.receive(block)
                if (now := time.monotonic()) >= phasors_due:
                    phasors_due = now + OFFER_EVERY_S
                    self._phasors.offer(pipeline.monitor.readings)
                if now >= due:
                    due = now + HEALTH_EVERY_S
                    self._take_health(pipeline, capture.kernel_drops, settled=now - started > _SETTLING_S)
            pipeline.finish()
            self._take_health(pipeline, capture.kernel_drops, settled=False)

    def replay(self, path: Path, progress: Callable[[float], None]) -> bool:
        """Work through a capture, then wait for the locator. False if a result was lost, refused or left waiting."""
        with CaptureFile(path) as capture, self._analyst() as analyst:
            pipeline = Pipeline(self._grid, self._station.bays, analyst.put, test_mode=self._test_mode)
            for block in capture.blocks():
                pipeline.receive(block)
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
        return Analyst(self._grid, self._station.name, self._data / "records", self._send)

    def _send(self, report: BayReport) -> None:
        self._outbox.put(report)
        self._fetcher.expect_records()

    def _heartbeat(self) -> Heartbeat:
        heartbeat = Heartbeat()
        heartbeat.CopyFrom(self._health)
        for bay in heartbeat.bays:
            bay.mms.extend(self._fetcher.health(bay.bay))
        return heartbeat

    def _take_health(self, pipeline: Pipeline, kernel_drops: int, *, settled: bool) -> None:
        if kernel_drops > self._health.kernel_drops:
            log.warning("the kernel dropped frames", frames=kernel_drops - self._health.kernel_drops)
        self._health = take_health(pipeline, kernel_drops)
        if settled:
            now = problems(self._health)
            for stream, problem in sorted(now - self._problems):
                log.warning("stream problem", stream=stream, problem=problem)
            for stream in sorted({stream for stream, _ in self._problems} - {stream for stream, _ in now}):
                log.info("stream recovered", stream=stream)
            self._problems = now
