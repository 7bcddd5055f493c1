"""A real locator on loopback, with a solver simple enough to predict by hand."""

import asyncio
import contextlib
import socket
import threading
import time

from bayward.v1.common_pb2 import FAULT_TYPE_AG
from bayward.v1.fault_pb2 import Fault
from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.edge.storage.outbox import Outbox
from gateway.edge.uplink.stream import Uplink
from gateway.locator.service.server import serving
from gateway.locator.solving.report_groups import Solver

SECOND = 10**9
START_NS = 1_780_000_000 * SECOND
LINE = {"length_km": 100, "z1_ohm_per_km": {"r": 0.03, "x": 0.3}, "z0_ohm_per_km": {"r": 0.2, "x": 1.2}}
GRID = Grid.model_validate(
    {
        "frequency_hz": 50,
        "voltage_kv": 400,
        "lines": [{"name": name, "from": "North", "to": "South", **LINE} for name in ("L1", "L2")],
        "stations": [
            {"name": name, "bays": [{"name": f"{name}-{line}", "line": line} for line in ("L1", "L2")]}
            for name in ("North", "South")
        ],
    }
)


def report(name, at_s=0.0, *, station="North", line="L1", revision=1, km=10.0, **fields):
    fields = {"bay": f"{station}-{line}", "onset_ns": START_NS + round(at_s * SECOND), **fields}
    return BayReport(
        report_id=name, revision=revision, station=station, line=line, estimates=[{"distance_km": km}], **fields
    )


def span_ns(report):
    return report.onset_ns, report.onset_ns + SECOND


def faults_from(reports, grid):
    """Each chain of reports on a line, at most a second apart, is a fault at their mean distance."""
    if any("poison" in report.notes for report in reports):
        raise ZeroDivisionError
    chains = []
    for one in sorted(reports, key=lambda report: (report.line, report.onset_ns, report.report_id)):
        if "harmless" in one.notes:
            continue
        if chains and chains[-1][-1].line == one.line and one.onset_ns - chains[-1][-1].onset_ns <= SECOND:
            chains[-1].append(one)
        else:
            chains.append([one])
    return [
        Fault(
            fault_id=f"f-{chain[0].report_id}",
            time={"seconds": chain[0].onset_ns // SECOND, "nanos": chain[0].onset_ns % SECOND},
            line=chain[0].line,
            fault_type=FAULT_TYPE_AG,
            distance_km=sum(one.estimates[0].distance_km for one in chain) / len(chain),
            report_ids=[one.report_id for one in chain],
        )
        for chain in chains
    ]


SOLVER = Solver(faults_from, span_ns)


@contextlib.contextmanager
def locator(data, address="127.0.0.1:0", solver=SOLVER):
    """Serve from a thread, and yield the address."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = serving(GRID, address, data, solver)
    try:
        bound = asyncio.run_coroutine_threadsafe(server.__aenter__(), loop).result(30)
        try:
            yield bound
        finally:
            asyncio.run_coroutine_threadsafe(server.__aexit__(None, None, None), loop).result(30)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


@contextlib.contextmanager
def gateway(folder, address, station="North", heartbeat=Heartbeat, **options):
    """Yield an outbox and its running uplink."""
    with Outbox(folder / f"{station}.sqlite") as outbox:
        uplink = Uplink(address, station, outbox, heartbeat, **{"max_backoff_s": 0.1, **options})
        uplink.start()
        try:
            yield outbox, uplink
        finally:
            uplink.stop()


def deliver(folder, address, *reports):
    with gateway(folder, address, reports[0].station) as (outbox, uplink):
        for one in reports:
            outbox.put(one)
        assert uplink.wait_drained(20)


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def eventually(condition, timeout_s=20):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


if __name__ == "__main__":
    import sys
    from pathlib import Path

    from gateway.locator.service.server import run_locator

    run_locator(GRID, sys.argv[1], Path(sys.argv[2]), SOLVER)
