"""The gateway's stream to the locator: it empties the outbox, and sends heartbeats and what is asked for."""

import threading
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import grpc
import structlog
import tenacity
from google.protobuf.message import DecodeError

from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.ingest_service_pb2 import ExchangeRequest, ExchangeResponse, Hello, ReadRecord
from bayward.v1.ingest_service_pb2_grpc import IngestServiceStub
from bayward.v1.report_pb2 import BayReport
from gateway.edge.pipeline.phasor_feed import PhasorFeed
from gateway.edge.storage.outbox import Outbox
from gateway.edge.uplink.record_chunks import read_chunk
from gateway.security.access import PLAIN, Access
from gateway.wire.transport import MAX_REQUEST_BYTES, open_channel, split_address

log = structlog.get_logger()

# Reports in flight: enough to fill a slow link, few enough that heartbeats get through a backlog.
WINDOW = 128
# Readings in flight. On a slow link they are all that can stand ahead of a new report.
READINGS_WINDOW_BYTES = 16_000
# Far more than a locator keeps unanswered.
MAX_WAITING_READS = 64
LISTED_REFUSALS = 10


@dataclass
class _Stream:
    """One connection's progress. The next connection starts again from the oldest report."""

    position: int = 0
    in_flight: dict[tuple[str, int], list[int]] = field(default_factory=dict)
    readings_bytes: deque[int] = field(default_factory=deque)
    reads: deque[ReadRecord] = field(default_factory=lambda: deque(maxlen=MAX_WAITING_READS))
    owed_since_s: float = field(default_factory=time.monotonic)  # the last answer, or the question after a lull
    stalled: bool = False
    welcomed: bool = False
    closed: bool = False
    wake: threading.Event = field(default_factory=threading.Event)


def locator_addresses(given: str | Sequence[str]) -> list[str]:
    """Each distinct address. An entry may hold several, with commas between."""
    entries = ",".join([given] if isinstance(given, str) else given).split(",")
    addresses = list(dict.fromkeys(filter(None, map(str.strip, entries)))) or [""]
    for address in addresses:
        split_address(address)
    return addresses


class Uplink:
    """Delivers each report of an outbox at least once, from a background thread that reconnects until stopped.

    `heartbeat` is called on another thread, at each connection, every `heartbeat_interval_s` and at the stop.
    The uplink fills in the time, the interval, `stopping` and the outbox's counts. The locator may read the COMTRADE
    records in the folder `records`.

    Of several addresses, the station's name picks the first, which spreads gateways over replicas. The next is tried
    whenever a stream ends, or an answer has been owed for `patience_s`.
    """

    def __init__(
        self,
        address: str | Sequence[str],
        station: str,
        outbox: Outbox,
        heartbeat: Callable[[], Heartbeat],
        *,
        access: Access = PLAIN,
        phasors: PhasorFeed | None = None,
        records: Path | None = None,
        heartbeat_interval_s: float = 2.0,
        max_backoff_s: float = 5.0,
        patience_s: float = 20.0,
    ) -> None:
        self._addresses = deque(locator_addresses(address))
        for each in self._addresses:
            access.require_protection(split_address(each)[0], "the locator at")
        self._addresses.rotate(zlib.crc32(station.encode()) % len(self._addresses))
        self._access, self._patience_s = access, patience_s
        self._logged: dict[str, str] = {}
        self._hello = Hello(station=station, version=version("bayward"))
        self._outbox = outbox
        self._heartbeat = heartbeat
        self._records = records
        self._interval_s = heartbeat_interval_s
        self._max_backoff_s = max_backoff_s
        self._stream = _Stream()
        self._problem = "not connected yet"
        self._stopping = threading.Event()
        self._answered = threading.Condition()
        self._channel_lock = threading.Lock()
        self._channel: grpc.Channel | None = None
        self._abandoned = False
        self._thread = threading.Thread(target=self._run, name="uplink", daemon=True)
        self._phasors = phasors or PhasorFeed()
        self._phasors.on_offer = lambda: self._stream.wake.set()
        outbox.watch(lambda: self._stream.wake.set())

    @property
    def problem(self) -> str:
        """Why there is no stream to the locator. Empty while there is one."""
        return self._problem

    @property
    def address(self) -> str:
        """The locator in use, or being tried."""
        return self._addresses[0]

    def start(self) -> None:
        self._thread.start()

    def stop(self, timeout_s: float = 3.0) -> None:
        """Send a last heartbeat and wait up to `timeout_s` for answers. What is unanswered stays in the outbox."""
        self._stopping.set()
        self._stream.wake.set()
        if not self._thread.is_alive():
            return
        self._thread.join(timeout_s)
        with self._channel_lock:
            self._abandoned = True
            if self._channel is not None:
                self._channel.close()
        self._thread.join()

    def wait_drained(self, timeout_s: float | None = None) -> bool:
        """Whether every report was acknowledged or refused in time."""
        with self._answered:
            return self._answered.wait_for(lambda: self._outbox.depth() == 0, timeout_s)

    def _run(self) -> None:
        # Each pass ends with a stream that had worked, so that the backoff starts again from its shortest.
        while True:
            tenacity.Retrying(
                retry=tenacity.retry_if_result(lambda worked: not worked),
                wait=tenacity.wait_random_exponential(multiplier=0.05, max=self._max_backoff_s),
                stop=tenacity.stop_when_event_set(self._stopping),
                sleep=tenacity.sleep_using_event(self._stopping),
                retry_error_callback=lambda state: False,
            )(lambda: any(self._attempt() for _ in range(len(self._addresses))))
            if self._stopping.is_set():
                return

    def _attempt(self) -> bool:
        """Hold one stream until it ends. True if it lasted, which one that fails at its first report does not."""
        stream = self._stream = _Stream()
        started = time.monotonic()
        problem = "the stream was closed"
        try:
            with self._channel_lock:
                if self._abandoned:
                    return False
                channel = self._channel = open_channel(self.address, self._access)
            if len(self._addresses) > 1:
                threading.Thread(target=self._end_if_stalled, args=(stream, channel), daemon=True).start()
            with channel:
                for response in IngestServiceStub(channel).Exchange(self._requests(stream)):
                    self._receive(stream, response)
        except grpc.RpcError as error:
            problem = f"{error.code().name}: {error.details()}"
        except Exception as error:  # Whatever went wrong, an unattended gateway must try again.
            problem = f"{type(error).__name__}: {error}"
        self._phasors.watch(())
        stream.closed = True
        stream.wake.set()
        if stream.stalled:
            problem = f"no answer for {self._patience_s:g} s"
        if problem != self._logged.get(self.address) and not self._stopping.is_set():
            log.warning("no stream to the locator; reports wait in the outbox", locator=self.address, problem=problem)
        self._problem = self._logged[self.address] = problem
        self._addresses.rotate(-1)
        if self._stopping.is_set():
            return stream.welcomed
        return stream.welcomed and time.monotonic() - started > self._max_backoff_s

    def _end_if_stalled(self, stream: _Stream, channel: grpc.Channel) -> None:
        """A replica whose database hangs still answers pings."""
        while not stream.closed:
            if (stream.in_flight or not stream.welcomed) and time.monotonic() - stream.owed_since_s > self._patience_s:
                stream.stalled = True
                channel.close()
                return
            time.sleep(min(1.0, self._patience_s / 4))

    def _receive(self, stream: _Stream, response: ExchangeResponse) -> None:
        kind = response.WhichOneof("kind")
        if kind == "welcome":
            stream.welcomed = True
            self._problem = self._logged[self.address] = ""
            log.info("connected to the locator", locator=self.address, version=response.welcome.version)
        elif kind == "request" and response.request.HasField("watch_phasors"):
            self._phasors.watch(response.request.watch_phasors.bays)
        elif kind == "request" and response.request.HasField("read_record"):
            stream.reads.append(response.request.read_record)
            stream.wake.set()
        elif kind == "readings_receipt" and stream.readings_bytes:
            stream.readings_bytes.popleft()
            stream.wake.set()
        elif kind in ("acknowledgement", "refusal"):
            answer = response.refusal if kind == "refusal" else response.acknowledgement
            with self._answered:
                positions = stream.in_flight.get((answer.report_id, answer.revision))
                if not positions:
                    return
                position = positions.pop(0)
                stream.owed_since_s = time.monotonic()
                if not positions:
                    del stream.in_flight[answer.report_id, answer.revision]
            if kind == "refusal":
                self._set_aside(position, response.refusal.reason, report_id=answer.report_id)
            else:
                self._outbox.remove(position)
                self._announce()
            stream.wake.set()

    def _set_aside(self, position: int, reason: str, **context: str) -> None:
        log.error("report set aside", reason=reason, **context)
        self._outbox.set_aside(position, reason)
        self._announce()

    def _announce(self) -> None:
        with self._answered:
            self._answered.notify_all()

    def _requests(self, stream: _Stream) -> Iterator[ExchangeRequest]:
        """What to send. gRPC draws from this on a thread of its own."""
        yield ExchangeRequest(hello=self._hello)
        heartbeat_due = time.monotonic()
        while True:
            # Cleared before anything is looked at, so that no wake-up falls between the look and the wait.
            stream.wake.clear()
            if stream.closed:
                return
            stopping = self._stopping.is_set()
            position = stream.position
            yield from self._reports(stream)
            if stopping or time.monotonic() >= heartbeat_due:
                yield ExchangeRequest(heartbeat=self._take_heartbeat(stopping))
                heartbeat_due = time.monotonic() + self._interval_s
            if stopping:
                return
            if stream.position != position:
                continue
            # One message a pass, so that the outbox is looked at again before the next.
            if sum(stream.readings_bytes.copy()) < READINGS_WINDOW_BYTES and (readings := self._phasors.take()):
                stream.readings_bytes.append(readings.ByteSize())
                yield ExchangeRequest(readings=readings)
            elif stream.reads:
                yield ExchangeRequest(record_chunk=read_chunk(self._records, stream.reads.popleft()))
            else:
                stream.wake.wait(heartbeat_due - time.monotonic())

    def _reports(self, stream: _Stream) -> Iterator[ExchangeRequest]:
        for position, body in self._outbox.waiting(stream.position, max(0, WINDOW - len(stream.in_flight))):
            stream.position = position
            try:
                report = BayReport.FromString(body)
            except DecodeError:
                self._set_aside(position, "It was damaged on the gateway's disk.")
                continue
            with self._answered:
                if not stream.in_flight:
                    stream.owed_since_s = time.monotonic()
                stream.in_flight.setdefault((report.report_id, report.revision), []).append(position)
            yield ExchangeRequest(report=report)

    def _take_heartbeat(self, stopping: bool) -> Heartbeat:
        # A bad heartbeat must not break the stream that carries the reports.
        heartbeat = Heartbeat()
        try:
            heartbeat.CopyFrom(self._heartbeat())
        except Exception:
            log.exception("could not take the gateway's health")
        for part in ("unmatched_streams", "bays"):
            if heartbeat.ByteSize() > MAX_REQUEST_BYTES - 16_384:
                log.warning("the heartbeat is too large", left_out=part)
                heartbeat.ClearField(part)
        heartbeat.time_ns = time.time_ns()
        heartbeat.interval_ms = round(self._interval_s * 1000)
        heartbeat.stopping = stopping
        heartbeat.outbox_depth = self._outbox.depth()
        heartbeat.outbox_age_s = self._outbox.age_s()
        refusals = list(self._outbox.refusals().items())
        heartbeat.refused_reports = len(refusals)
        for report_id, reason in refusals[-LISTED_REFUSALS:]:
            heartbeat.refusals.add(report_id=report_id[:64], reason=reason[:300])
        return heartbeat
