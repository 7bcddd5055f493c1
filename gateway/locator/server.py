"""The locator as a running gRPC server."""

import asyncio
import contextlib
import errno
import signal
import socket
from collections.abc import AsyncIterator, Callable
from pathlib import Path

import grpc
import structlog
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from bayward.v1.fault_service_pb2_grpc import add_FaultServiceServicer_to_server
from bayward.v1.ingest_service_pb2_grpc import add_IngestServiceServicer_to_server
from gateway.config.grid import Grid
from gateway.errors import InputError
from gateway.locator.database import open_database
from gateway.locator.fault_service import FaultService
from gateway.locator.guard import Guard, server_credentials
from gateway.locator.ingest_service import IngestService
from gateway.locator.intake import Intake
from gateway.locator.links import Links
from gateway.locator.live_phasors import LivePhasors
from gateway.locator.local_calls import LocalCalls
from gateway.locator.record_fetcher import RecordFetcher
from gateway.locator.solving import Solver
from gateway.locator.writer import Writer
from gateway.security.access import PLAIN, Access
from gateway.transport import SERVER_OPTIONS, split_address

log = structlog.get_logger()

SERVICES = ("bayward.v1.FaultService", "bayward.v1.IngestService")
# Streams never end by themselves, so this is only for calls under way. A report cut off is sent again.
STOP_GRACE_S = 0.2
MOST_CALLS = 5000

# What runs beside the service, on threads of its own, for as long as the service does.
Console = Callable[[LocalCalls], contextlib.AbstractContextManager[object]]


@contextlib.asynccontextmanager
async def serving(
    grid: Grid, listen: str, data: Path, solver: Solver, console: Console | None = None, access: Access = PLAIN
) -> AsyncIterator[str]:
    """Serve for the length of the block. Yields the address, with the port that was chosen if it was 0."""
    host, port = split_address(listen)
    access.require_protection(host, "listening on")
    credentials = server_credentials(access) if access.tls else None
    _check_can_listen(host, port)
    async with contextlib.AsyncExitStack() as stack:
        engine = await asyncio.to_thread(open_database, data)
        stack.callback(engine.dispose)
        intake = Intake(engine, grid, solver)
        await asyncio.to_thread(intake.retry_unsolved)
        writer = Writer(intake)
        writing = asyncio.create_task(writer.run())
        stack.push_async_callback(lambda: writing)
        stack.callback(writer.close)

        links = Links()
        phasors = LivePhasors(links, grid.frequency_hz)
        records = RecordFetcher(links)
        faults = FaultService(engine, grid, writer, phasors, records)
        if console is not None:
            beside = contextlib.ExitStack()
            # Closed off the loop, which must still answer the console's last calls.
            stack.push_async_callback(asyncio.to_thread, beside.close)
            beside.enter_context(console(LocalCalls(faults)))
        server = grpc.aio.server(
            options=SERVER_OPTIONS, interceptors=[Guard(access)], maximum_concurrent_rpcs=MOST_CALLS
        )
        add_IngestServiceServicer_to_server(IngestService(grid, writer, links, phasors, records), server)
        add_FaultServiceServicer_to_server(faults, server)
        checks = health.aio.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        for service in ("", *SERVICES):
            await checks.set(service, health_pb2.HealthCheckResponse.SERVING)
        reflection.enable_server_reflection((*SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME), server)
        try:
            where = f"{host}:{port}"
            port = server.add_secure_port(where, credentials) if credentials else server.add_insecure_port(where)
        except RuntimeError as error:
            raise InputError(f"Cannot listen on {listen}: {error}") from error
        await server.start()
        stack.push_async_callback(server.stop, STOP_GRACE_S)
        stack.push_async_callback(checks.enter_graceful_shutdown)
        log.info("locator listening", address=f"{host}:{port}", data=str(data))
        yield f"{host}:{port}"
    log.info("locator stopped")


def run_locator(
    grid: Grid, listen: str, data: Path, solver: Solver, console: Console | None = None, access: Access = PLAIN
) -> None:
    """Serve until SIGTERM or SIGINT."""

    async def serve() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with serving(grid, listen, data, solver, console, access):
            await stop.wait()

    asyncio.run(serve())


def _check_can_listen(host: str, port: int) -> None:
    """gRPC does not say why a bind failed, and is content if only one of a name's addresses is free."""
    try:
        addresses = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot listen on {host}:{port}: the host name is not known.") from error
    failures = []
    for family, kind, _, _, address in addresses:
        try:
            with socket.socket(family, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(address)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise InputError(f"Cannot listen on {host}:{port}: the port is already in use.") from error
            failures.append(error)
    if len(failures) == len(addresses):
        raise InputError(f"Cannot listen on {host}:{port}: {failures[0].strerror}.")
