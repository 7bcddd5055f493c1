"""When each relay and recorder is visited: on a timer, after events, and with backoff while it is absent."""

import math
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

import structlog

from bayward.v1.heartbeat_pb2 import DeviceHealth
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import BayConfig, Grid
from gateway.config.mms import MmsConfig
from gateway.edge.devices.imported import bays_of
from gateway.edge.devices.seen_records import SeenRecords
from gateway.edge.devices.visit import DeviceRecords
from gateway.records.comtrade.record import Record
from gateway.records.mms.session import DeviceError
from gateway.runtime.errors import InputError
from gateway.runtime.text import printable

log = structlog.get_logger()

AFTER_EVENT_S = (5.0, 20.0, 60.0)  # devices need some seconds to write a record, and some a minute
REST_S = 1.0
FIRST_BACKOFF_S = 2.0
MAX_BACKOFF_S = 300.0
_PROBLEM_LENGTH = 500


class Fetcher:
    """A context manager with a thread for each device. `send` must have stored the report when it returns."""

    def __init__(self, grid: Grid, station: str, data: Path, send: Callable[[BayReport], None]) -> None:
        self._grid, self._data, self._send = grid, data, send
        self._scratch = data / "fetching"
        self._stopping = threading.Event()
        users: dict[tuple[str, int, str], list[tuple[BayConfig, MmsConfig]]] = {}
        for bay in grid.station(station).bays:
            for config in bay.mms:
                users.setdefault((config.host.lower(), config.port, config.folder), []).append((bay, config))
        self._devices = [_Device(grid, station, pairs, self._scratch, self._stopping) for pairs in users.values()]
        self._running: list[_Device] = []

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self._devices:
                shutil.rmtree(self._scratch, ignore_errors=True)  # what a power cut left
            seen = [
                stack.enter_context(closing(SeenRecords(self._grid, self._data, self._send))) for _ in self._devices
            ]
            for device, seen_records in zip(self._devices, seen, strict=True):
                self._scratch.mkdir(exist_ok=True)
                thread = threading.Thread(target=device.run, args=(seen_records,), name="mms", daemon=True)
                thread.start()
                stack.callback(thread.join)
                stack.callback(self._stop)
            self._exit = stack.pop_all()
        self._running = self._devices
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    def _stop(self) -> None:
        self._stopping.set()
        for device in self._devices:
            device.woken.set()

    def expect_records(self) -> None:
        """Something happened in the station. Any thread may call this."""
        for device in self._devices:
            device.expect_records()

    def health(self, bay: str) -> list[DeviceHealth]:
        return [device.health() for device in self._running if bay in device.bays]


class _Device:
    def __init__(
        self,
        grid: Grid,
        station: str,
        users: list[tuple[BayConfig, MmsConfig]],
        scratch: Path,
        stopping: threading.Event,
    ) -> None:
        self._grid, self._station, self._stopping = grid, station, stopping
        self.bays = {bay.name: bay for bay, _ in users}
        configs = [config for _, config in users]
        self._interval_s = min(config.interval_s for config in configs)
        config = next((config for config in configs if config.password_file or config.password_env), configs[0])
        self._records = DeviceRecords(config, self._bays_of, scratch, stopping)
        self._problem = "it has not answered yet"
        self._expected: set[float] = set()
        self._lock = threading.Lock()
        self.woken = threading.Event()

    def _bays_of(self, record: Record) -> list[BayConfig]:
        """A recorder that serves several bays may keep separate records for each."""
        try:
            named = [bay for bay in bays_of(record, self._grid, self._station) if bay.name in self.bays]
        except InputError:
            named = []
        return named or list(self.bays.values())

    def health(self) -> DeviceHealth:
        records = self._records
        problem = printable(self._problem)[:_PROBLEM_LENGTH]
        return DeviceHealth(
            id=records.name, last_contact_ns=records.last_contact_ns, records=records.fetched, problem=problem
        )

    def expect_records(self) -> None:
        # On a grid of times, so that a storm of events cannot become a storm of visits.
        now, step_s = time.monotonic(), AFTER_EVENT_S[0]
        with self._lock:
            self._expected |= {math.ceil((now + delay_s) / step_s) * step_s for delay_s in AFTER_EVENT_S}
        self.woken.set()

    def run(self, seen_records: SeenRecords) -> None:
        backoff_s = FIRST_BACKOFF_S
        while not self._stopping.is_set():
            try:
                due = min(self._records.visit(seen_records), time.monotonic() + self._interval_s)
                problem, backoff_s = self._records.problem, FIRST_BACKOFF_S
            except Exception as error:  # No device may stop an unattended gateway.
                if self._stopping.is_set():
                    return
                if not isinstance(error, DeviceError):
                    log.exception("a device could not be visited", device=self._records.name)
                problem, due = str(error) or type(error).__name__, time.monotonic() + backoff_s
                backoff_s = min(2 * backoff_s, MAX_BACKOFF_S)
            if problem and problem != self._problem:
                log.warning("device problem", device=self._records.name, problem=printable(problem))
            elif self._problem and not problem:
                log.info("device in order", device=self._records.name)
            self._problem = problem
            self._stopping.wait(REST_S)
            self._wait(due)

    def _wait(self, due: float) -> None:
        while True:
            self.woken.clear()
            with self._lock:
                now = time.monotonic()
                wait_s = min((due, *self._expected)) - now
                self._expected = {expected for expected in self._expected if expected > now}
            if wait_s <= 0 or self._stopping.is_set():
                return
            self.woken.wait(wait_s)
