"""The locator as a running gRPC server."""

import asyncio
import contextlib
import errno
import gc
import signal
import socket
from collections.abc import AsyncIterator, Callable, Coroutine

import grpc
import structlog
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from bayward.v1.fault_service_pb2_grpc import add_FaultServiceServicer_to_server
from bayward.v1.ingest_service_pb2_grpc import add_IngestServiceServicer_to_server
from gateway.config.grid import Grid
from gateway.locator.service.fault_service import FaultService
from gateway.locator.service.gateway_links import Links
from gateway.locator.service.guard import Guard, server_credentials
from gateway.locator.service.ingest_service import IngestService
from gateway.locator.service.live_phasors import LivePhasors
from gateway.locator.service.local_calls import LocalCalls
from gateway.locator.service.record_fetcher import RecordFetcher
from gateway.locator.service.writer import Writer
from gateway.locator.solving.intake import Intake
from gateway.locator.solving.report_groups import Solver
from gateway.locator.store.database import Place, describe, open_database
from gateway.runtime.errors import InputError
from gateway.runtime.watchdog import Watchdog
from gateway.security.access import PLAIN, Access
from gateway.wire.transport import SERVER_OPTIONS, split_address

log = structlog.get_logger()

SERVICES = ("bayward.v1.FaultService", "bayward.v1.IngestService")
# Streams never end by themselves, so this is only for calls under way. A report cut off is sent again.
STOP_GRACE_S = 0.2
MOST_CALLS = 5000

# What runs beside the service, on threads of its own, for as long as the service does.
# It is started afresh when the grid changes.
Console = Callable[[LocalCalls], contextlib.AbstractContextManager[object]]


@contextlib.asynccontextmanager
async def serving(
    grid: Grid,
    listen: str,
    data: Place,
    solver: Solver,
    console: Console | None = None,
    access: Access = PLAIN,
    new_grids: AsyncIterator[Grid] | None = None,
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
        ingest = IngestService(grid, writer, links, phasors, records)
        beside = contextlib.ExitStack()
        # Closed off the loop, which must still answer the console's last calls.
        stack.push_async_callback(asyncio.to_thread, beside.close)
        if console is not None:
            beside.enter_context(console(LocalCalls(faults)))
        server = grpc.aio.server(
            options=SERVER_OPTIONS, interceptors=[Guard(access)], maximum_concurrent_rpcs=MOST_CALLS
        )
        add_IngestServiceServicer_to_server(ingest, server)
        add_FaultServiceServicer_to_server(faults, server)
        checks = health.aio.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)

        async def set_health(well: bool) -> None:
            answers = health_pb2.HealthCheckResponse
            for service in ("", *SERVICES):
                await checks.set(service, answers.SERVING if well else answers.NOT_SERVING)

        async def adopt(grids: AsyncIterator[Grid]) -> None:
            async for new in grids:
                writer.use_grid(new)
                ingest.use_grid(new)
                faults.grid, phasors.nominal_hz = new, new.frequency_hz
                if console is not None:
                    await asyncio.to_thread(beside.close)
                    try:
                        beside.enter_context(console(LocalCalls(faults)))
                    except InputError as error:
                        log.error("the console could not start again", problem=str(error))
                log.info("grid file reloaded", lines=len(new.lines), stations=len(new.stations))

        await set_health(True)
        reflection.enable_server_reflection((*SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME), server)
        try:
            where = f"{host}:{port}"
            port = server.add_secure_port(where, credentials) if credentials else server.add_insecure_port(where)
        except RuntimeError as error:
            raise InputError(f"Cannot listen on {listen}: {error}") from error
        writer.replica = f"{socket.gethostname() if host in ('0.0.0.0', '[::]') else host}:{port}"
        await server.start()
        stack.push_async_callback(server.stop, STOP_GRACE_S)
        stack.push_async_callback(checks.enter_graceful_shutdown)
        if isinstance(data, str):
            from gateway.locator.store import postgres

            await stack.enter_async_context(_running(postgres.watch(data, writer.announce_commit, set_health)))
        if new_grids is not None:
            await stack.enter_async_context(_running(adopt(new_grids)))
        await stack.enter_async_context(_running(_reassure_watchdog(writer, writing)))
        log.info("locator listening", address=f"{host}:{port}", data=describe(data))
        yield f"{host}:{port}"
    log.info("locator stopped")


def run_locator(
    grid: Grid,
    listen: str,
    data: Place,
    solver: Solver,
    console: Console | None = None,
    access: Access = PLAIN,
    read_again: Callable[[], Grid] | None = None,
) -> None:
    """Serve until SIGTERM or SIGINT. At each SIGHUP, take the grid from `read_again`."""

    async def serve() -> None:
        loop, stop, hung_up = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stop.set)
        if read_again:
            loop.add_signal_handler(signal.SIGHUP, hung_up.set)
        new_grids = _grids_at(hung_up, read_again) if read_again else None
        async with serving(grid, listen, data, solver, console, access, new_grids):
            # What is loaded by now stays. Otherwise a storm would spend much of its time in collections that walk it.
            gc.freeze()
            gc.set_threshold(50_000)
            await stop.wait()

    asyncio.run(serve())


async def _grids_at(asked: asyncio.Event, read: Callable[[], Grid]) -> AsyncIterator[Grid]:
    while await asked.wait():
        asked.clear()
        try:
            yield await asyncio.to_thread(read)
        except Exception as error:  # Whatever is wrong with the file, the next signal must still be heard.
            log.error("the grid file was not reloaded; the old one stays in force", problem=str(error))


async def _reassure_watchdog(writer: Writer, writing: asyncio.Task[None]) -> None:
    watchdog = Watchdog()
    watchdog.ready()
    while not writing.done():
        if not writer.stuck:
            watchdog.beat()
        await asyncio.sleep(0.25)


@contextlib.asynccontextmanager
async def _running(work: Coroutine[None, None, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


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
