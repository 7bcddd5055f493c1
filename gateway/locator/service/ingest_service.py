"""The gRPC service that gateways call."""

import asyncio
from collections.abc import AsyncIterator
from importlib.metadata import version

import grpc
import structlog

from bayward.v1.ingest_service_pb2 import (
    Acknowledgement,
    ExchangeRequest,
    ExchangeResponse,
    Hello,
    ReadingsReceipt,
    Refusal,
    Welcome,
)
from bayward.v1.ingest_service_pb2_grpc import IngestServiceServicer
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.locator.service.gateway_links import Link, Links
from gateway.locator.service.live_phasors import LivePhasors
from gateway.locator.service.record_fetcher import RecordFetcher
from gateway.locator.service.writer import Writer
from gateway.locator.solving import metrics
from gateway.locator.store.validation import objection

log = structlog.get_logger()

# Past this many unanswered reports a stream is not read, and flow control holds its gateway back.
MAX_UNANSWERED = 256
HELLO_TIMEOUT_S = 10

Context = grpc.aio.ServicerContext[ExchangeRequest, ExchangeResponse]
Unanswered = asyncio.Queue[tuple[BayReport, asyncio.Future[str | None]] | None]
Outgoing = asyncio.Queue[ExchangeResponse | None]


class IngestService(IngestServiceServicer):
    def __init__(self, grid: Grid, writer: Writer, links: Links, phasors: LivePhasors, records: RecordFetcher) -> None:
        self.use_grid(grid)
        self._writer = writer
        self._links, self._phasors, self._records = links, phasors, records
        self._welcome = ExchangeResponse(welcome=Welcome(version=version("bayward")))

    def use_grid(self, grid: Grid) -> None:
        self._stations = {station.name: station for station in grid.stations}

    async def Exchange(
        self, request_iterator: AsyncIterator[ExchangeRequest], context: Context
    ) -> AsyncIterator[ExchangeResponse]:
        requests = aiter(request_iterator)
        hello = await self._hello(requests, context)
        log.info("gateway connected", station=hello.station, version=hello.version, peer=context.peer())
        unanswered, outgoing = Unanswered(MAX_UNANSWERED), Outgoing(1)
        with self._links.opened(hello.station) as link:
            reading = asyncio.create_task(self._read(hello, link, requests, unanswered, outgoing))
            answering = asyncio.create_task(_pass_answers(unanswered, outgoing))
            asking = asyncio.create_task(_pass_requests(link, outgoing))
            try:
                yield self._welcome
                while (response := await outgoing.get()) is not None:
                    yield response
                if not await answering:
                    await context.abort(grpc.StatusCode.UNAVAILABLE, "The locator cannot write to its database.")
                if not await reading:
                    await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "A message could not be read.")
                await self._require_station(hello.station, context)
            finally:
                for task in (reading, answering, asking):
                    task.cancel()
                log.info("gateway disconnected", station=hello.station)

    async def _hello(self, requests: AsyncIterator[ExchangeRequest], context: Context) -> Hello:
        try:
            async with asyncio.timeout(HELLO_TIMEOUT_S):
                first = await anext(requests, ExchangeRequest())
        except TimeoutError:
            first = ExchangeRequest()
        if not first.HasField("hello"):
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "The first message must be hello.")
        station = first.hello.station[:200]
        await self._require_station(station, context)
        return Hello(station=station, version="".join(filter(str.isprintable, first.hello.version[:64])))

    async def _require_station(self, station: str, context: Context) -> None:
        if station not in self._stations:
            log.warning("refused a gateway whose station is not in the grid file", station=station, peer=context.peer())
            await context.abort(
                grpc.StatusCode.FAILED_PRECONDITION, f"The locator's grid file has no station {station!r}."
            )

    async def _read(
        self,
        hello: Hello,
        link: Link,
        requests: AsyncIterator[ExchangeRequest],
        unanswered: Unanswered,
        outgoing: Outgoing,
    ) -> bool:
        """Hand the stream to the writer without waiting for it. Returns whether the stream ended well."""
        heartbeat_written = None
        readable = True
        try:
            async for request in requests:
                if hello.station not in self._stations:  # since a reload
                    break
                if request.HasField("report"):
                    await unanswered.put((request.report, self._submit(hello, request.report)))
                elif request.HasField("heartbeat"):
                    heartbeat_written = self._writer.submit_heartbeat(hello, request.heartbeat)
                elif request.HasField("readings"):
                    self._phasors.receive(link, request.readings)
                    await outgoing.put(ExchangeResponse(readings_receipt=ReadingsReceipt()))
                elif request.HasField("record_chunk"):
                    self._records.receive(link, request.record_chunk)
        except Exception as error:
            log.warning("could not read a gateway's message", station=hello.station, error=str(error))
            readable = False
        if heartbeat_written is not None:
            # Shielded because other streams wait on the same write.
            await asyncio.shield(heartbeat_written)
        await unanswered.put(None)
        return readable

    def _submit(self, hello: Hello, report: BayReport) -> asyncio.Future[str | None]:
        if refusal := objection(report, self._stations[hello.station]):
            outcome: asyncio.Future[str | None] = asyncio.Future()
            outcome.set_result(refusal)
            return outcome
        return self._writer.submit_report(report)


async def _pass_answers(unanswered: Unanswered, outgoing: Outgoing) -> bool:
    """Answer each report once it is committed, then end the stream. False if the database could not be written."""
    while (entry := await unanswered.get()) is not None:
        report, outcome = entry
        if (refusal := await outcome) is None:
            break
        await outgoing.put(_answer(report, refusal))
    await outgoing.put(None)
    return entry is None


async def _pass_requests(link: Link, outgoing: Outgoing) -> None:
    while True:
        await outgoing.put(await link.next_request())


def _answer(report: BayReport, refusal: str) -> ExchangeResponse:
    if not refusal:
        return ExchangeResponse(acknowledgement=Acknowledgement(report_id=report.report_id, revision=report.revision))
    metrics.REPORTS.labels("refused").inc()
    log.warning("report refused", report_id=report.report_id[:200], reason=refusal)
    return ExchangeResponse(refusal=Refusal(report_id=report.report_id, revision=report.revision, reason=refusal))
