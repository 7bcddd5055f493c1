"""Fetching a COMTRADE record from a gateway, down the stream that the gateway opened."""

import asyncio
import itertools
from collections.abc import AsyncGenerator

import grpc

from bayward.v1.fault_service_pb2 import GetRecordResponse
from bayward.v1.ingest_service_pb2 import RECORD_FILE_CFG, RECORD_FILE_DAT, GatewayRequest, ReadRecord, RecordChunk
from bayward.v1.report_pb2 import BayReport
from gateway.locator.service.gateway_links import Link, Links
from gateway.runtime.text import printable, quoted

# The longest recording at the highest rate, 10 s at 96 kHz, takes 31 MiB.
MAX_RECORD_BYTES = 32 << 20
MAX_FETCHES = 8
CHUNK_TIMEOUT_S = 15.0


class RecordError(Exception):
    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


class RecordFetcher:
    """A stream has one chunk under way at a time, whoever asks, so no more than that can stand ahead of a report."""

    def __init__(self, links: Links) -> None:
        self._links = links
        self._read_ids = itertools.count(1)
        self._awaited: dict[tuple[Link, int], asyncio.Future[RecordChunk]] = {}
        self._fetches = 0

    def receive(self, link: Link, chunk: RecordChunk) -> None:
        if answer := self._awaited.pop((link, chunk.read_id), None):
            answer.set_result(chunk)

    async def parts(self, report: BayReport) -> AsyncGenerator[GetRecordResponse, None]:
        """Raises RecordError."""
        if report.imported or not report.record:
            raise RecordError(grpc.StatusCode.NOT_FOUND, _why_no_record(report))
        if self._fetches >= MAX_FETCHES:
            message = f"{MAX_FETCHES} records are being fetched already. Try again shortly."
            raise RecordError(grpc.StatusCode.RESOURCE_EXHAUSTED, message)
        self._fetches += 1
        try:
            link = await self._holder(report)
            yield GetRecordResponse(name=report.record)
            room = MAX_RECORD_BYTES
            for file in (RECORD_FILE_CFG, RECORD_FILE_DAT):
                offset, size = 0, None
                while size is None or offset < size:
                    chunk = await self._read(link, ReadRecord(record=report.record, file=file, offset=offset))
                    size = chunk.file_bytes if size is None else size
                    if size > room:
                        message = f"The record is larger than {MAX_RECORD_BYTES >> 20} MiB. Copy it from the gateway."
                        raise RecordError(grpc.StatusCode.RESOURCE_EXHAUSTED, message)
                    if chunk.file_bytes != size or not min(1, size) <= len(chunk.data) <= size - offset:
                        raise _failure(link.station, "changed the record while sending it. Try again.")
                    offset += len(chunk.data)
                    yield (
                        GetRecordResponse(cfg=chunk.data)
                        if file == RECORD_FILE_CFG
                        else GetRecordResponse(dat=chunk.data)
                    )
                room -= offset
        finally:
            self._fetches -= 1

    async def _holder(self, report: BayReport) -> Link:
        """The first of the station's streams to own to the record. Another may be dead, or be a replay's."""

        async def probe(link: Link) -> Link | RecordError:
            try:
                await self._read(link, ReadRecord(record=report.record, file=RECORD_FILE_CFG, offset=MAX_RECORD_BYTES))
            except RecordError as error:
                return error
            return link

        probes = [asyncio.create_task(probe(link)) for link in self._links.of(report.station)]
        errors = []
        try:
            for finished in asyncio.as_completed(probes):
                if isinstance(outcome := await finished, Link):
                    return outcome
                errors.append(outcome)
        finally:
            for each in probes:
                each.cancel()
        raise errors[0] if errors else _failure(report.station, "is not connected. Try again when it is back.")

    async def _read(self, link: Link, request: ReadRecord) -> RecordChunk:
        async with link.reading:
            request.read_id = next(self._read_ids)
            answer = self._awaited[link, request.read_id] = asyncio.Future()
            link.ask("record", GatewayRequest(read_record=request))
            try:
                await asyncio.wait((answer, link.closed), timeout=CHUNK_TIMEOUT_S, return_when=asyncio.FIRST_COMPLETED)
            finally:
                self._awaited.pop((link, request.read_id), None)
        if not answer.done():
            what = "disconnected" if link.closed.done() else f"did not answer within {CHUNK_TIMEOUT_S:g} s"
            raise _failure(link.station, f"{what}. Try again.")
        chunk = answer.result()
        if chunk.missing:
            message = f"The gateway of {quoted(link.station)} no longer has the record {quoted(request.record)}."
            raise RecordError(grpc.StatusCode.NOT_FOUND, message)
        if chunk.problem:
            raise _failure(link.station, f"cannot read the record: {printable(chunk.problem[:200])}.")
        return chunk


def _failure(station: str, what: str) -> RecordError:
    return RecordError(grpc.StatusCode.FAILED_PRECONDITION, f"The gateway of {quoted(station)} {what}")


def _why_no_record(report: BayReport) -> str:
    if report.imported:
        return f"The samples came from a device's record, {quoted(report.record)}. Take it from that device."
    if not report.complete:
        return "The gateway is still recording. Try again in a few seconds."
    return "The gateway saved no record: the bay had no samples, or the disk could not be written."
