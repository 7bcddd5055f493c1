"""A small typed client of the locator's fault service. It needs only grpcio and protobuf."""

import contextlib
import logging
import re
import threading
from collections.abc import Generator, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, Self

import grpc
from google.protobuf.wrappers_pb2 import Int32Value, StringValue

from bayward._access import Access
from bayward._channel import open_channel
from bayward._errors import InputError
from bayward.v1 import fault_service_pb2 as api
from bayward.v1.fault_pb2 import Fault
from bayward.v1.fault_service_pb2_grpc import FaultServiceStub
from bayward.v1.phasors_pb2 import PhasorFrame
from bayward.v1.relay_pb2 import RelayCheck
from bayward.v1.report_pb2 import BayReport

__all__ = ["InputError", "LocatorClient", "LocatorError", "RecordFiles"]

# Programs that use `gateway.client` set its logging up by that name.
_log = logging.getLogger("gateway.client")

_RECONNECT_PAUSE_S = 0.25
_SERVING = 1  # in grpc.health.v1
_UNREACHABLE = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)
# How a stream may end when the locator stops or the connection breaks under it.
_INTERRUPTED = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED, grpc.StatusCode.INTERNAL)


class LocatorError(InputError):
    """A call failed. `code` is its gRPC status."""

    def __init__(self, message: str, code: grpc.StatusCode) -> None:
        super().__init__(message)
        self.code = code

    def __reduce__(self) -> tuple[type[Self], tuple[str, grpc.StatusCode]]:
        return type(self), (str(self), self.code)  # so that it can cross to another process


class RecordFiles(NamedTuple):
    """A COMTRADE record: the content of its two files, and their name without the extension."""

    name: str
    cfg: bytes
    dat: bytes

    @classmethod
    def joined(cls, parts: Sequence[api.GetRecordResponse]) -> Self:
        # The name comes from a gateway, and callers will make paths of it.
        name = re.sub(r"[^A-Za-z0-9_-]", "_", "".join(part.name for part in parts))
        return cls(name, b"".join(part.cfg for part in parts), b"".join(part.dat for part in parts))


def _limit_times(
    request: api.ListFaultsRequest | api.ListRelayChecksRequest, start: datetime | None, end: datetime | None
) -> None:
    if start is not None:
        request.start_time.FromDatetime(start)
    if end is not None:
        request.end_time.FromDatetime(end)


class LocatorClient:
    """Calls raise LocatorError if they fail or take longer than `timeout_s`. Threads may share a client.

    `tls` is a folder with `ca.pem`, `cert.pem` and `key.pem`. Off loopback it is needed, unless `insecure` is set.
    """

    def __init__(
        self, address: str, *, tls: Path | str | None = None, insecure: bool = False, timeout_s: float = 5.0
    ) -> None:
        self._address = address
        self._timeout_s = timeout_s
        self._channel = open_channel(address, Access(Path(tls) if tls else None, insecure))
        self._stub = FaultServiceStub(self._channel)
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect. Any `follow` or `phasors` ends, on whichever thread it runs."""
        self._closed.set()
        self._channel.close()

    def wait_until_ready(self, timeout_s: float) -> None:
        """Wait for a locator that may still be starting."""
        # On the wire, a health check's request and answer are these wrappers, which spares a dependency.
        check = self._channel.unary_unary(
            "/grpc.health.v1.Health/Check", StringValue.SerializeToString, Int32Value.FromString
        )
        with self._explained():
            answer = check(StringValue(value="bayward.v1.FaultService"), timeout=timeout_s, wait_for_ready=True)
        if answer.value != _SERVING:
            raise LocatorError(f"The locator at {self._address} is stopping.", grpc.StatusCode.UNAVAILABLE)

    def faults(self, *, start: datetime | None = None, end: datetime | None = None, line: str = "") -> list[Fault]:
        """The faults that began from `start` and before `end`, oldest first. A time with no zone is UTC."""
        return self.snapshot(start=start, end=end, line=line)[0]

    def snapshot(
        self, *, start: datetime | None = None, end: datetime | None = None, line: str = ""
    ) -> tuple[list[Fault], str]:
        """As `faults`, with the cursor from which `follow` continues without a gap."""
        request = api.ListFaultsRequest(line=line, page_size=1000)
        _limit_times(request, start, end)
        # By id, because a fault that is timed anew between two pages can appear on both.
        faults: dict[str, Fault] = {}
        while True:
            with self._explained():
                page = self._stub.ListFaults(request, timeout=self._timeout_s)
            for fault in page.faults:
                faults.pop(fault.fault_id, None)
                faults[fault.fault_id] = fault
            if not page.next_page_token:
                return list(faults.values()), page.cursor
            request.page_token = page.next_page_token

    def fault(self, fault_id: str) -> Fault:
        """The latest revision of a fault, withdrawn or not."""
        with self._explained():
            return self._stub.GetFault(api.GetFaultRequest(fault_id=fault_id), timeout=self._timeout_s).fault

    def reports(self, fault_id: str) -> list[BayReport]:
        """The reports that a fault rests on."""
        request = api.GetFaultRequest(fault_id=fault_id, include_reports=True)
        with self._explained():
            return list(self._stub.GetFault(request, timeout=self._timeout_s).reports)

    def report(self, report_id: str) -> BayReport:
        """The latest revision of one bay's report."""
        with self._explained():
            return self._stub.GetReport(api.GetReportRequest(report_id=report_id), timeout=self._timeout_s).report

    def record(self, report_id: str, *, timeout_s: float = 300.0) -> RecordFiles:
        """A report's waveforms, which the locator fetches from the gateway."""
        with self._explained():
            parts = self._stub.GetRecord(api.GetRecordRequest(report_id=report_id), timeout=timeout_s)
            return RecordFiles.joined(list(parts))

    def relay_checks(
        self, *, start: datetime | None = None, end: datetime | None = None, bay: str = ""
    ) -> list[RelayCheck]:
        """The verdicts on relays from `start` and before `end`, oldest first."""
        request = api.ListRelayChecksRequest(bay=bay, page_size=1000)
        _limit_times(request, start, end)
        checks: list[RelayCheck] = []
        while True:
            with self._explained():
                page = self._stub.ListRelayChecks(request, timeout=self._timeout_s)
            checks += page.relay_checks
            if not page.next_page_token:
                return checks
            request.page_token = page.next_page_token

    def follow(
        self, cursor: str = "", *, relay_checks: bool = False
    ) -> Generator[api.FollowFaultsResponse, None, None]:
        """Each change after `cursor`, or from the first, as `.fault` and `.cursor`. Outages are waited out.

        With `relay_checks`, some changes hold `.relay_check` in place of `.fault`.
        """
        with self._explained():
            while not self._closed.is_set():
                try:
                    request = api.FollowFaultsRequest(cursor=cursor, include_relay_checks=relay_checks)
                    call = self._stub.FollowFaults(request, wait_for_ready=True)
                    try:
                        for change in call:
                            cursor = change.cursor
                            yield change
                    finally:
                        call.cancel()
                except (grpc.RpcError, ValueError) as error:  # ValueError is a call on a closed channel.
                    if self._closed.is_set():
                        return
                    if not isinstance(error, grpc.RpcError) or error.code() not in _INTERRUPTED:
                        raise
                    _log.warning("lost the locator at %s; waiting to resume", self._address)
                self._closed.wait(_RECONNECT_PAUSE_S)

    def phasors(self, bay: str, rate_hz: int) -> Generator[PhasorFrame, None, None]:
        """A bay's live frames, `rate_hz` a second. Raises LocatorError if the locator or the gateway is gone."""
        if not (0 <= rate_hz < 1 << 32 and rate_hz == int(rate_hz)):
            message = f"rate_hz must be a whole number from 1 to twice the nominal frequency, not {rate_hz}."
            raise LocatorError(message, grpc.StatusCode.INVALID_ARGUMENT)
        with self._explained():
            call = self._stub.StreamPhasors(api.StreamPhasorsRequest(bay=bay, rate_hz=int(rate_hz)))
            try:
                for response in call:
                    yield response.frame
            except grpc.RpcError:
                if not self._closed.is_set():
                    raise
            finally:
                call.cancel()

    def bays(self, station: str = "") -> list[api.BayStatus]:
        """Every bay of the grid, or of one station, with its health."""
        return list(self.health(station).bays)

    def gateways(self) -> list[api.GatewayStatus]:
        """Every station's gateway, with its health."""
        return list(self.health().gateways)

    def health(self, station: str = "") -> api.ListBaysResponse:
        """The `.gateways` and `.bays` of one moment."""
        with self._explained():
            return self._stub.ListBays(api.ListBaysRequest(station=station), timeout=self._timeout_s)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            if not self._closed.is_set():
                raise
            raise LocatorError("The client is closed.", grpc.StatusCode.CANCELLED) from error
        except grpc.RpcError as error:
            if error.code() in _UNREACHABLE:
                message = f"No answer from a locator at {self._address}. Is it running there, with the same TLS?"
                message += f" ({error.details()})"
            elif error.code() == grpc.StatusCode.UNIMPLEMENTED:
                message = f"The server at {self._address} is not a Bayward locator."
            else:
                message = f"The locator at {self._address} says: {error.details()}"
            raise LocatorError(message, error.code()) from error
