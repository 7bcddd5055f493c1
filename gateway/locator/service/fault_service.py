"""The gRPC service that clients call."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

import grpc
import sqlalchemy as sa
import structlog

from bayward.v1 import fault_service_pb2 as api
from bayward.v1.fault_service_pb2_grpc import FaultServiceServicer
from gateway.config.grid import Grid
from gateway.locator.service.conditions import describe_bays
from gateway.locator.service.live_phasors import MAX_LISTENERS, LivePhasors
from gateway.locator.service.record_fetcher import RecordError, RecordFetcher
from gateway.locator.service.writer import Writer
from gateway.locator.store import queries
from gateway.locator.store.database import problem_of
from gateway.runtime.errors import InputError

log = structlog.get_logger()

# Commits wake followers at once. This is for word of one that was lost.
POLL_INTERVAL_S = 1.0
_HEARD_LATELY_NS = 10 * 10**9

Context = grpc.aio.ServicerContext[Any, Any]
Result = TypeVar("Result")


class FaultService(FaultServiceServicer):
    def __init__(
        self, engine: sa.Engine, grid: Grid, writer: Writer, phasors: LivePhasors, records: RecordFetcher
    ) -> None:
        self._engine = engine
        self.grid = grid
        self._writer = writer
        self._phasors = phasors
        self._records = records

    async def ListFaults(self, request: api.ListFaultsRequest, context: Context) -> api.ListFaultsResponse:
        return await self._read(context, queries.list_faults, request)

    async def GetFault(self, request: api.GetFaultRequest, context: Context) -> api.GetFaultResponse:
        response = await self._read(context, queries.get_fault, request.fault_id, request.include_reports)
        if response is None:
            await context.abort(grpc.StatusCode.NOT_FOUND, f"There is no fault {request.fault_id[:200]!r}.")
        return response

    async def FollowFaults(
        self, request: api.FollowFaultsRequest, context: Context
    ) -> AsyncIterator[api.FollowFaultsResponse]:
        # Each follower reads the log at its own pace, so a slow one holds nobody up and needs no buffer.
        cursor = request.cursor
        while True:
            committed = self._writer.committed
            changes = await self._read(context, queries.changes_after, cursor)
            for change in changes:
                if request.include_relay_checks or change.HasField("fault"):
                    yield change
                cursor = change.cursor
            if len(changes) < queries.CHANGES_PER_READ:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(POLL_INTERVAL_S):
                        await committed.wait()

    async def ListRelayChecks(
        self, request: api.ListRelayChecksRequest, context: Context
    ) -> api.ListRelayChecksResponse:
        return await self._read(context, queries.list_relay_checks, request)

    async def GetReport(self, request: api.GetReportRequest, context: Context) -> api.GetReportResponse:
        report = await self._read(context, queries.get_report, request.report_id)
        if report is None:
            await context.abort(grpc.StatusCode.NOT_FOUND, f"There is no report {request.report_id[:200]!r}.")
        return api.GetReportResponse(report=report)

    async def GetRecord(self, request: api.GetRecordRequest, context: Context) -> AsyncIterator[api.GetRecordResponse]:
        found = await self.GetReport(api.GetReportRequest(report_id=request.report_id), context)
        try:
            async with contextlib.aclosing(self._records.parts(found.report)) as parts:
                async for part in parts:
                    yield part
        except RecordError as error:
            if error.code is grpc.StatusCode.FAILED_PRECONDITION:
                await self._refer_to_holder(found.report.station, context)
            await context.abort(error.code, str(error))

    async def ListBays(self, request: api.ListBaysRequest, context: Context) -> api.ListBaysResponse:
        stations = [station for station in self.grid.stations if request.station in ("", station.name)]
        if request.station and not stations:
            await context.abort(grpc.StatusCode.NOT_FOUND, f"There is no station {request.station[:200]!r}.")
        return await self._read(
            context,
            lambda engine: describe_bays(stations, queries.latest_heartbeats(engine), time.time_ns(), self.grid),
        )

    async def StreamPhasors(
        self, request: api.StreamPhasorsRequest, context: Context
    ) -> AsyncIterator[api.StreamPhasorsResponse]:
        try:
            station, bay = self.grid.bay(request.bay[:200])
        except InputError as error:
            await context.abort(grpc.StatusCode.NOT_FOUND, str(error))
        fastest_hz = round(2 * self.grid.frequency_hz)
        if not 1 <= request.rate_hz <= fastest_hz:
            await context.abort(
                grpc.StatusCode.INVALID_ARGUMENT, f"rate_hz must be from 1 to {fastest_hz}, not {request.rate_hz}."
            )
        if self._phasors.full:
            await context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, f"{MAX_LISTENERS} phasor streams are open already.")
        if self._phasors.online(station.name):
            async with contextlib.aclosing(self._phasors.frames(station.name, bay.name, request.rate_hz)) as frames:
                async for frame in frames:
                    yield api.StreamPhasorsResponse(frame=frame)
        await self._refer_to_holder(station.name, context)
        await context.abort(grpc.StatusCode.FAILED_PRECONDITION, f"The gateway of {station.name!r} is not connected.")

    async def _refer_to_holder(self, station: str, context: Context) -> None:
        """End the call if the station's gateway is connected to another replica."""
        replica = await self._read(context, queries.replica_of, station, time.time_ns() - _HEARD_LATELY_NS)
        if replica not in ("", self._writer.replica):
            message = f"The gateway of {station!r} is connected to the replica at {replica}. Ask there."
            await context.abort(grpc.StatusCode.FAILED_PRECONDITION, message)

    async def _read(self, context: Context, query: Callable[..., Result], *arguments: object) -> Result:
        try:
            return await asyncio.to_thread(query, self._engine, *arguments)
        except queries.BadRequestError as error:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        except queries.ForeignCursorError as error:
            await context.abort(grpc.StatusCode.OUT_OF_RANGE, str(error))
        except sa.exc.SQLAlchemyError as error:
            log.error("could not read the database", problem=problem_of(error))
            await context.abort(grpc.StatusCode.UNAVAILABLE, "The locator cannot read its database.")
