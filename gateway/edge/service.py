"""A station's gateway: ties a source of frames to the pipeline, the analyst, the outbox and the uplink."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import structlog

from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.report_pb2 import BayReport
from gateway.bus.capture.files import CaptureFile
from gateway.bus.capture.live import LiveCapture
from gateway.config.digest import grid_digest
from gateway.config.grid import Grid
from gateway.config.reader import read_grid
from gateway.edge.analysis.analyst import Analyst
from gateway.edge.analysis.report_limit import StormGate
from gateway.edge.analysis.warm_up import warm_up
from gateway.edge.devices.fetching import Fetcher
from gateway.edge.devices.watched import FolderWatch
from gateway.edge.pipeline.health import health_without_bus, problems, take_health
from gateway.edge.pipeline.live_view import LiveView
from gateway.edge.pipeline.phasor_feed import OFFER_EVERY_S, PhasorFeed
from gateway.edge.pipeline.recording import LONGEST_S
from gateway.edge.pipeline.station import Pipeline
from gateway.edge.storage.event_log import EventLog
from gateway.edge.storage.known_interfaces import known_interfaces, remember_interfaces
from gateway.edge.storage.outbox import Outbox
from gateway.edge.storage.record_store import DiskRules, RecordStore
from gateway.edge.uplink.stream import Uplink
from gateway.runtime.memory import settle
from gateway.runtime.text import printable
from gateway.runtime.watchdog import Watchdog
from gateway.security.access import PLAIN, Access

log = structlog.get_logger()

HEALTH_EVERY_S = 1.0
_SILENT_BUS_S = 0.1
_SETTLING_S = 3.0  # by then every GOOSE publisher has repeated itself
_DRAIN_S = 2.0
_ALARM_LENGTH = 500


@dataclass
class _Change:
    """A new grid, on its way to the thread that listens."""

    grid: Grid
    digest: str
    pipeline: Pipeline
    latest_s: float
    made: threading.Event = field(default_factory=threading.Event)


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
        disk: DiskRules | None = None,
    ) -> None:
        self.grid, self.station, self.test_mode = grid, grid.station(station), test_mode
        self._locator, self._data = locator, data
        self.access = access
        self._digest = grid_digest(grid)
        self._watch = tuple(watch)
        self._phasors = PhasorFeed([bay.name for bay in self.station.bays])
        self._fetcher = Fetcher(grid, self.station.name, data, self._send_imported)
        self._importing = ExitStack()
        self._records = RecordStore(data / "records", disk)
        self.events = EventLog(self._records.folder, self._records)
        self._gate = StormGate()
        self._analyst: Analyst | None = None
        self._watchdog = Watchdog()
        self._change: _Change | None = None
        self._reloading = threading.Lock()
        self.listening = threading.Event()
        self._reload_alarms: list[str] = []
        self._bus_alarms: list[str] = []
        self._phasors_due_s = 0.0
        self.on_reload: Callable[[], None] = lambda: None
        """Called once a new grid is in force, on the thread that called `reload`."""
        self.live_view = LiveView([bay.name for bay in self.station.bays], grid.frequency_hz)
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
            closed = threading.Event()
            upkeep = threading.Thread(target=self._keep_up, args=(closed,), name="upkeep", daemon=True)
            upkeep.start()
            stack.callback(upkeep.join)
            stack.callback(closed.set)
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._exit:
            if not self._uplink.problem:
                self._uplink.wait_drained(_DRAIN_S)

    @property
    def health_age_s(self) -> float | None:
        """Since the process bus was last looked at. None before the first look, and without a bus."""
        return None if self._health_taken_s is None else time.monotonic() - self._health_taken_s

    @property
    def outbox_age_s(self) -> float:
        return self._outbox.age_s()

    def locator_status(self) -> dict[str, str | int]:
        return {
            "address": self._uplink.address,
            "problem": self._uplink.problem,
            "waiting": self._outbox.depth(),
            "refused": len(self._outbox.refusals()),
        }

    def listen(self, interfaces: Sequence[str]) -> None:
        """Capture, watch the folders and fetch records until stopped, then finish the disturbances that are open."""
        known = known_interfaces(self._data)
        if interfaces:  # to fail before a long compilation, not after
            LiveCapture(interfaces, ring_bytes=1 << 20, may_be_absent=known).close()
            remember_interfaces(self._data, interfaces)
        else:
            self._health = health_without_bus(self.station.bays)
        try:
            with self._reloading:
                self._start_importing()
                self.listening.set()
            if interfaces:
                self._capture(interfaces)
            else:
                self._stand_by()
        finally:
            self.listening.clear()
            with self._reloading:
                self._importing.close()

    def reload(self, path: Path) -> bool:
        """Put a grid file in force, or raise an alarm and keep the old. Call it from another thread than `listen`."""
        with self._reloading:
            if not self.listening.is_set():
                return False
            try:
                grid = read_grid(path)
                pipeline = self._live_pipeline(grid)
            except Exception as error:  # No file may stop an unattended gateway.
                self._reload_alarms = [f"The grid file was not reloaded, and the old one stays in force: {error}"]
                return False
            change = self._change = _Change(grid, grid_digest(grid), pipeline, time.monotonic() + LONGEST_S)
            while not change.made.wait(_SILENT_BUS_S):
                if not self.listening.is_set():
                    return False
            self._reload_alarms = []
            for follow in (self._outbox.offer_again, self._restart_importing, self.on_reload):
                try:
                    follow()
                except Exception as error:
                    self._reload_alarms.append(f"The gateway needs a restart to follow the new grid file: {error}")
            log.info("the grid file was reloaded", digest=self._digest)
            return True

    def _start_importing(self) -> None:
        self._importing.enter_context(self._fetcher)
        if self._watch:
            watch = FolderWatch(self.grid, self.station.name, self._watch, self._data, self._send_imported)
            self._importing.enter_context(watch)

    def _restart_importing(self) -> None:
        self._importing.close()
        self._fetcher = Fetcher(self.grid, self.station.name, self._data, self._send_imported)
        self._start_importing()

    def _adopt(self, change: _Change) -> None:
        self._change = None
        self.grid, self.station, self._digest = change.grid, change.grid.station(self.station.name), change.digest
        names = [bay.name for bay in self.station.bays]
        self._phasors.set_bays(names)
        self.live_view = LiveView(names, self.grid.frequency_hz)
        if self._analyst:
            self._analyst.grid = self.grid
        change.made.set()

    def _live_pipeline(self, grid: Grid) -> Pipeline:
        return Pipeline(
            grid,
            grid.station(self.station.name).bays,
            lambda recording: self._analyst.offer(recording) if self._analyst else None,
            test_mode=self.test_mode,
        )

    def _stand_by(self) -> None:
        settle()
        self._watchdog.ready()
        while not self.stopping.is_set():
            if change := self._change:
                self._adopt(change)
                self._health = health_without_bus(self.station.bays)
            self._watchdog.beat()
            time.sleep(_SILENT_BUS_S / 2)  # a wait on `stopping` would hold the lock that a signal's handler needs

    def _capture(self, interfaces: Sequence[str]) -> None:
        warm_up()
        settle()
        with LiveCapture(interfaces, may_be_absent=interfaces) as capture, self._new_analyst(self._gate) as analyst:
            pipeline = self._live_pipeline(self.grid)
            log.info("listening", station=self.station.name, interfaces=list(interfaces))
            self._watchdog.ready()
            started, lag_ns = time.monotonic(), 0
            while not self.stopping.is_set():
                before_ns = time.time_ns()
                if (block := capture.read(_SILENT_BUS_S)) is None:
                    pipeline.idle(before_ns)
                else:
                    lag_ns = max(lag_ns, time.time_ns() - int(block.arrival_ns[0]))
                    pipeline.receive(block)
                analyst.expect_first_report(any(recorder.first_report_due for recorder in pipeline.recorders))
                self._share(pipeline, analyst, now := time.monotonic())
                if now >= self._health_due_s:
                    pipeline.follow_host_clock()
                    self._bus_alarms = capture.alarms()
                    self._take_health(
                        pipeline, capture.kernel_drops, settled=now - started > _SETTLING_S, lag_s=lag_ns / 1e9
                    )
                    lag_ns = 0
                # An open disturbance ends first, unless the bus is never quiet.
                if (change := self._change) and (not pipeline.recording or now >= change.latest_s):
                    pipeline.finish()
                    pipeline, started = change.pipeline, now
                    self._adopt(change)
            pipeline.finish()
            self._take_health(pipeline, capture.kernel_drops, settled=False)

    def _share(self, pipeline: Pipeline, analyst: Analyst, now_s: float) -> None:
        """What the receiving thread tells others after each block. None of it waits."""
        if now_s >= self._phasors_due_s:
            self._phasors_due_s = now_s + OFFER_EVERY_S
            self._phasors.offer(pipeline.monitor.readings)
        self.live_view.offer(pipeline, now_s)
        if analyst.working:
            self._watchdog.beat()

    def _keep_up(self, closed: threading.Event) -> None:
        """Tend the disk, and log each alarm as it comes and goes."""
        raised: set[str] = set()
        while True:
            try:
                self._records.make_room()
                self._outbox.flush()
                alarms = set(self._alarms())
                for alarm in sorted(alarms - raised):
                    log.error("alarm", alarm=alarm)
                for alarm in sorted(raised - alarms):
                    log.info("alarm cleared", alarm=alarm)
                raised = alarms
            except Exception:
                log.exception("the data folder could not be tended")
            if closed.wait(HEALTH_EVERY_S):
                return

    def _alarms(self) -> list[str]:
        alarms = self._bus_alarms + self._reload_alarms + self._records.alarms() + self._outbox.alarms()
        alarms += self._gate.alarms() + (self._analyst.alarms() if self._analyst else [])
        return [printable(" ".join(alarm.split()))[:_ALARM_LENGTH] for alarm in alarms]

    def replay(self, path: Path, progress: Callable[[float], None]) -> bool:
        """Work through a capture, then wait for the locator. False if a result was lost, refused or left waiting."""
        if path.is_fifo():  # it may be fed in real time, to someone who waits for each verdict
            warm_up()
        settle()
        with CaptureFile(path) as capture, self._new_analyst(None) as analyst:
            pipeline = Pipeline(self.grid, self.station.bays, analyst.put, test_mode=self.test_mode)
            self._watchdog.ready()
            started = time.monotonic()
            for block in capture.blocks():
                pipeline.receive(block)
                self._share(pipeline, analyst, now := time.monotonic())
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
            self._watchdog.beat()
            if self.stopping.is_set():
                return False
        return not (analyst.failed or self._outbox.refusals())

    def _new_analyst(self, gate: StormGate | None) -> Analyst:
        self._analyst = Analyst(self.grid, self.station.name, self._records, self._send, self.events, gate)
        return self._analyst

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
        heartbeat.alarms.extend(self._alarms())
        heartbeat.dropped_recordings = self._analyst.dropped + self._analyst.failed if self._analyst else 0
        heartbeat.suppressed_recordings = self._gate.suppressed
        heartbeat.records_bytes = self._records.used_bytes
        if (free_bytes := self._records.free_bytes) is not None:
            heartbeat.free_disk_bytes = free_bytes
        for bay in heartbeat.bays:
            bay.mms.extend(self._fetcher.health(bay.bay))
        return heartbeat

    def _take_health(self, pipeline: Pipeline, kernel_drops: int, *, settled: bool, lag_s: float | None = None) -> None:
        if kernel_drops > self._health.kernel_drops:
            log.warning("the kernel dropped frames", frames=kernel_drops - self._health.kernel_drops)
        health = take_health(pipeline, kernel_drops)
        if lag_s is not None:
            health.receive_lag_s = lag_s
        self._health = health
        self._health_taken_s = time.monotonic()
        self._health_due_s = self._health_taken_s + HEALTH_EVERY_S
        if settled:
            now = problems(self._health)
            for stream, problem in sorted(now - self._problems):
                log.warning("stream problem", stream=stream, problem=problem)
            for stream in sorted({stream for stream, _ in self._problems} - {stream for stream, _ in now}):
                log.info("stream recovered", stream=stream)
            self._problems = now
