"""A storm on one locator, and the cost of a long history. Arguments: any of storm, history and postgresql."""

import asyncio
import contextlib
import os
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import grpc

from bayward.v1.fault_pb2 import Fault
from bayward.v1.fault_service_pb2 import CONDITION_HEALTHY, ListFaultsRequest
from bayward.v1.ingest_service_pb2 import ExchangeRequest
from bayward.v1.ingest_service_pb2_grpc import IngestServiceStub
from gateway.client import LocatorClient
from gateway.locator.solving.faults import faults_from, span_ns
from gateway.locator.solving.intake import Intake
from gateway.locator.solving.report_groups import Solver
from gateway.locator.store import queries
from gateway.locator.store.database import open_database
from gateway.runtime.logs import configure_logging
from tests.support.locator.meshed import SIMULATED, both_ends, meshed_grid
from tests.support.locator.processes import Process
from tests.support.locator.rig import free_address
from tests.support.postgres import running_server

STORMS = 3
TRIALS = 40
APART_S = 10


def cpu_s(pid):
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13])) / os.sysconf(
        "SC_CLK_TCK"
    )


class Gateway:
    """A connection of its own and heartbeats, but no outbox: 200 of those would time this machine's disk."""

    def __init__(self, address, station):
        self.channel = grpc.aio.insecure_channel(
            address, [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0)]
        )
        self._requests = asyncio.Queue()
        self._requests.put_nowait(ExchangeRequest(hello={"station": station.name}))
        self._call = IngestServiceStub(self.channel).Exchange(self._draw(station))

    async def _draw(self, station):
        bays = [{"bay": bay.name, "sampled_values": [{"id": bay.name, "alive": True}]} for bay in station.bays]
        while True:
            try:
                async with asyncio.timeout(2):
                    request = await self._requests.get()
            except TimeoutError:
                request = ExchangeRequest(heartbeat={"interval_ms": 2000, "bays": bays})
            yield request

    async def deliver(self, reports):
        for report in reports:
            self._requests.put_nowait(ExchangeRequest(report=report))
        for _ in reports:
            while (response := await self._call.read()).HasField("welcome"):
                pass
            assert response.HasField("acknowledgement"), response


async def storm(folder, place):
    grid, address = meshed_grid(200, 5), free_address()
    with Process(folder / "log", "locator", grid, address, place) as locator, LocatorClient(address) as client:
        locator.wait_listening(address)
        gateways = {station.name: Gateway(address, station) for station in grid.stations}
        while sum(each.condition == CONDITION_HEALTHY for each in await asyncio.to_thread(client.gateways)) < 200:
            await asyncio.sleep(1)
        print(f"{len(gateways)} gateways with {len(client.bays())} bays are connected")
        kinds = {line.name: n % len(SIMULATED) for n, line in enumerate(grid.lines)}
        for n in range(STORMS):
            reports = defaultdict(list)
            for line in grid.lines:
                for report in both_ends(f"{n}-{line.name}", line, kinds[line.name], 100 * n):
                    reports[report.station].append(report)
            started, used_s = time.perf_counter(), cpu_s(locator.pid)
            await asyncio.gather(*(gateway.deliver(reports[name]) for name, gateway in gateways.items()))
            wall_s, used_s = time.perf_counter() - started, cpu_s(locator.pid) - used_s
            print(f"2000 reports settled in {wall_s:.2f} s, with {used_s:.2f} s of CPU; load {os.getloadavg()[0]:.1f}")
        faults = client.snapshot()[0]
        assert len(faults) == STORMS * len(grid.lines)
        for fault in faults:
            assert abs(fault.distance_km - SIMULATED[kinds[fault.line]][1]) < 0.3
            assert (list(fault.diagnosis.faulted_sections), len(fault.relay_checks)) == ([fault.line], 2)
        await asyncio.gather(*(gateway.channel.close() for gateway in gateways.values()))


def bulk_load(engine, reports, first_ns):
    """Rows in every table as for `reports`, two to a fault. Bodies are stubs, as real ones would take 5 GB."""
    stub = Fault(line="L0+1", distance_km=1).SerializeToString().hex()
    body = f"x'{stub}'" if engine.dialect.name == "sqlite" else f"decode('{stub}', 'hex')"
    at, name = f"{first_ns} + CAST(n / 2 AS BIGINT) * {APART_S * 10**9}", "'old-' || (10000000 + {})"
    report, fault = name.format("n"), name.format("n / 2")
    counted = f"WITH RECURSIVE counted(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM counted WHERE n < {reports - 1})"
    rows = {
        "reports": f"{report}, 3, 'S0', {at}, {at} + 500000000, {at}, false, {body} FROM counted",
        "faults": f"{fault}, false, {at}, 'L' || (n / 2 & 3) || '+1', {body} FROM counted WHERE n & 1 = 0",
        "evidence": f"{report}, {fault} FROM counted",
        "relay_checks": f"{report}, {at}, 'S0-L0+1', {body} FROM counted",
        "changes": f"n + 1, {body} FROM counted",
    }
    with engine.begin() as connection:
        for table, values in rows.items():
            connection.exec_driver_sql(f"INSERT INTO {table} {counted} SELECT {values}")
        connection.exec_driver_sql(f"UPDATE log_head SET position = {reports}")
        if engine.dialect.name == "postgresql":  # as autovacuum would have by then
            connection.exec_driver_sql("ANALYZE")


def history(new_place):
    grid, engines, times = meshed_grid(4, 1), {}, defaultdict(list)
    first_ns = both_ends("", grid.lines[0], 0)[0].onset_ns + APART_S * 10**9 // 2
    for size in (1000, 1_000_000):
        engines[size] = open_database(new_place())
        bulk_load(engines[size], size, first_ns)
    # The two sizes take turns, so that other load on the machine falls on both.
    for trial in range(TRIALS):
        for size, engine in engines.items():
            later_s = APART_S * (size // 4 + trial - TRIALS)
            pair, intake = (
                both_ends(f"new-{trial}", grid.lines[0], 0, later_s),
                Intake(engine, grid, Solver(faults_from, span_ns)),
            )
            middle = {"start_time": {"seconds": first_ns // 10**9 + later_s + APART_S}}
            for what, work, *arguments in (
                ("Listing the newest 100", queries.list_faults, engine, ListFaultsRequest(newest_first=True)),
                (
                    "Listing 50 of a line",
                    queries.list_faults,
                    engine,
                    ListFaultsRequest(line="L1+1", page_size=50, **middle),
                ),
                ("Storing and locating a fault", intake.store_reports, pair),
            ):
                started = time.perf_counter()
                work(*arguments)
                times[what, size].append(1000 * (time.perf_counter() - started))
    for what in dict.fromkeys(what for what, _ in times):
        few, many = (statistics.median(times[what, size]) for size in engines)
        print(f"{what}: {few:.2f} ms among a thousand reports, {many:.2f} ms among a million")
    for engine in engines.values():
        engine.dispose()


def main():
    configure_logging("warning")
    asked = set(sys.argv[1:])
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = stack.enter_context(running_server(durable=True)) if "postgresql" in asked else None

        def new_place():
            return server.new_database() if server else Path(tempfile.mkdtemp(dir=folder))

        if "storm" in asked or "history" not in asked:
            asyncio.run(storm(folder, new_place()))
        if "history" in asked or "storm" not in asked:
            history(new_place)


if __name__ == "__main__":
    main()
