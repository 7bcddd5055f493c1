"""Who may make which gRPC call, and how often."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import grpc
import structlog
from cryptography import x509

from gateway.runtime.errors import InputError
from gateway.security.access import AUTHORITY, CERTIFICATE, KEY, WITHDRAWN, Access
from gateway.security.certificates import Identity, check_folder, identity_of, withdrawn_serials
from gateway.security.rates import Rates

log = structlog.get_logger()

CALLS_PER_S, CALLS_AT_ONCE = 500, 2000
MESSAGES_PER_S = 5000  # of one gateway's stream; more are slowed, not refused
RECHECK_S = 2.0
_FIRST_MESSAGE_S = 10

_INGEST = "/bayward.v1.IngestService/"
_FOR_ALL = "/grpc.health."

Context = grpc.aio.ServicerContext[Any, Any]


def server_credentials(access: Access) -> grpc.ServerCredentials:
    """Mutual TLS. Renewed files are taken up at the next connection, and unusable ones leave the old in force."""

    def configuration() -> grpc.ServerCertificateConfiguration:
        check_folder(access)
        return grpc.ssl_server_certificate_configuration(
            [(access.read(KEY), access.read(CERTIFICATE))], access.read(AUTHORITY)
        )

    stamp = access.stamp(AUTHORITY, CERTIFICATE, KEY)

    def renewed() -> grpc.ServerCertificateConfiguration | None:
        nonlocal stamp
        if stamp == (stamp := access.stamp(AUTHORITY, CERTIFICATE, KEY)):
            return None
        try:
            return configuration()
        except InputError as error:
            log.error("the old certificate stays in force", problem=str(error))
            return None

    return grpc.dynamic_ssl_server_credentials(configuration(), renewed, require_client_authentication=True)  # type: ignore[arg-type]


class Guard(grpc.aio.ServerInterceptor):
    """Under TLS, a gateway may only report for its own station, and anyone else may only read."""

    def __init__(self, access: Access) -> None:
        self._access = access
        self._calls = Rates(CALLS_PER_S, CALLS_AT_ONCE)
        self._stamp = access.stamp(WITHDRAWN) if access.tls else ()
        self._withdrawn = withdrawn_serials(access) if access.tls else set()

    async def intercept_service(self, continuation: Callable[[Any], Awaitable[Any]], handler_call_details: Any) -> Any:
        handler, method = await continuation(handler_call_details), str(handler_call_details.method)
        if handler is None:
            return None
        coding = (handler.request_deserializer, handler.response_serializer)

        async def unary(request: Any, context: Context) -> Any:
            await self._admit(method, context)
            return await handler.unary_unary(request, context)

        async def streaming(request: Any, context: Context) -> AsyncIterator[Any]:
            identity = await self._admit(method, context)
            if method.startswith(_INGEST):
                request = await self._own_station(request, identity, context)
            async with self._while_valid(identity, context):
                responses = (handler.unary_stream or handler.stream_stream)(request, context)
                if isinstance(responses, Awaitable):  # it writes to the context itself
                    await responses
                    return
                try:
                    async for response in responses:
                        yield response
                finally:
                    await responses.aclose()

        if handler.unary_unary:
            return grpc.unary_unary_rpc_method_handler(unary, *coding)
        wrap = grpc.unary_stream_rpc_method_handler if handler.unary_stream else grpc.stream_stream_rpc_method_handler
        return wrap(streaming, *coding)

    async def _admit(self, method: str, context: Context) -> Identity | None:
        identity = None
        if self._access.tls:
            pem = next(iter(context.auth_context().get("x509_pem_cert", ())), None)
            if pem is None:
                await context.abort(grpc.StatusCode.UNAUTHENTICATED, "A client certificate is needed.")
            identity = identity_of(x509.load_pem_x509_certificate(pem))
            if lapse := self._lapse(identity):
                await _refuse(context, grpc.StatusCode.UNAUTHENTICATED, identity, lapse)
            if method.startswith(_INGEST) and identity.station is None:
                await _refuse(
                    context, grpc.StatusCode.PERMISSION_DENIED, identity, "A client's certificate may only read."
                )
            if identity.station is not None and not method.startswith((_INGEST, _FOR_ALL)):
                await _refuse(
                    context, grpc.StatusCode.PERMISSION_DENIED, identity, "A gateway's certificate may only report."
                )
        if self._calls.wait_s(str(identity.serial) if identity else context.peer().rpartition(":")[0]):
            await context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, f"More than {CALLS_PER_S} calls a second.")
        return identity

    def _lapse(self, identity: Identity) -> str:
        """A connection outlives its handshake, so this is asked at each call, and now and then during a stream."""
        if self._stamp != (stamp := self._access.stamp(WITHDRAWN)):
            self._stamp = stamp
            try:
                self._withdrawn = withdrawn_serials(self._access)
            except InputError as error:
                log.error("the old list of withdrawn certificates stays in force", problem=str(error))
        if (identity.issuer, identity.serial) in self._withdrawn:
            return "The certificate has been withdrawn."
        return "The certificate has expired." if identity.expires < datetime.now(UTC) else ""

    @asynccontextmanager
    async def _while_valid(self, identity: Identity | None, context: Context) -> AsyncIterator[None]:
        async def watch(identity: Identity, call: asyncio.Task[Any]) -> None:
            while not (lapse := self._lapse(identity)):
                await asyncio.sleep(RECHECK_S)
            try:
                with suppress(grpc.aio.AbortError):
                    await _refuse(context, grpc.StatusCode.UNAUTHENTICATED, identity, lapse)
            finally:
                call.cancel()

        call = asyncio.current_task()
        watching = asyncio.create_task(watch(identity, call)) if identity and call else None
        try:
            yield
        finally:
            if watching:
                watching.cancel()

    async def _own_station(
        self, requests: AsyncIterator[Any], identity: Identity | None, context: Context
    ) -> AsyncIterator[Any]:
        """The service holds every later message to the station that the first one names."""
        requests, first = aiter(requests), []
        if identity:
            try:
                first.append(await asyncio.wait_for(anext(requests), _FIRST_MESSAGE_S))
            except (TimeoutError, StopAsyncIteration):
                await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "The first message must be hello.")
            if first[0].hello.station != identity.station:
                reason = f"The certificate is for station {identity.station!r}, not {first[0].hello.station[:200]!r}."
                await _refuse(context, grpc.StatusCode.PERMISSION_DENIED, identity, reason)

        async def paced() -> AsyncIterator[Any]:
            rate = Rates(MESSAGES_PER_S, MESSAGES_PER_S)
            for request in first:
                yield request
            async for request in requests:
                while wait_s := rate.wait_s(""):
                    await asyncio.sleep(wait_s)
                yield request

        return paced()


async def _refuse(context: Context, code: grpc.StatusCode, identity: Identity, reason: str) -> None:
    log.warning("refused a call", certificate=identity.name, peer=context.peer(), reason=reason)
    await context.abort(code, reason)
