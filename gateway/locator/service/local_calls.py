"""The fault service as other threads of the locator's own process call it: with no socket, and so no certificate."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn, TypeVar

import grpc

from bayward.v1.fault_service_pb2 import GetRecordRequest
from gateway.client import LocatorError, RecordFiles
from gateway.locator.service.fault_service import FaultService

Request = TypeVar("Request")
Response = TypeVar("Response")


class _Context:
    async def abort(self, code: grpc.StatusCode, details: str) -> NoReturn:
        raise LocatorError(details, code)


class LocalCalls:
    """Make it on the locator's event loop, and call it from any other thread. Calls raise LocatorError."""

    def __init__(self, service: FaultService) -> None:
        self.service = service
        self._loop = asyncio.get_running_loop()

    def call(self, method: Callable[[Request, Any], Awaitable[Response]], request: Request) -> Response:
        async def answer() -> Response:
            return await method(request, _Context())

        return asyncio.run_coroutine_threadsafe(answer(), self._loop).result()

    def record(self, report_id: str) -> RecordFiles:
        async def fetch(request: GetRecordRequest, context: Any) -> RecordFiles:
            return RecordFiles.joined([part async for part in self.service.GetRecord(request, context)])

        return self.call(fetch, GetRecordRequest(report_id=report_id))
