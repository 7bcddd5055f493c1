"""A simulated fault, and a real locator with its console to which gateways can report it."""

import asyncio
import contextlib
import threading

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario
from gateway.config.grid import Grid
from gateway.console.locator import locator_console
from gateway.edge.analysis.reporting import report_on
from gateway.edge.pipeline.recording import FINAL_REVISION, Recording
from gateway.locator.service.server import serving
from gateway.locator.solving.faults import faults_from, span_ns
from gateway.locator.solving.report_groups import Solver
from gateway.records.comtrade.writer import record_name, write_record
from gateway.testset.bench import run_bench
from tests.support.grids import CONSTANTS, bay

SCRIPT, FORMULA = "<script>alert(1)</script>", "=HYPERLINK(1)"
TRUE_KM = 47.3


def grid_of(line=FORMULA, north_bay=SCRIPT, tower="<img src=x onerror=alert(2)>"):
    towers = [{"name": f"{tower}{number}", "distance_km": 0.4 * number} for number in range(301)]
    return Grid.model_validate(
        {
            "frequency_hz": 50,
            "voltage_kv": 400,
            "lines": [
                {"name": line, "from": "North", "to": "South", "length_km": 120, "towers": towers} | CONSTANTS,
                {"name": "L2", "from": "South", "to": "East", "length_km": 90} | CONSTANTS,
            ],
            "stations": [
                {"name": "North", "bays": [bay(north_bay, line)]},
                {"name": "South", "bays": [bay("South-L1", line)]},
            ],
        }
    )


def recorded(grid, folder, fault=None, **scenario):
    """Each station's report and waveform. Its record is written to `folder`/STATION."""
    fault = fault or Fault(FaultType.AG, grid.lines[0].name, TRUE_KM, 3.0, time_s=0.25)
    run = run_bench(grid, Scenario((fault,), 0.8, **scenario), Instruments(noise_a=1, noise_v=60))
    found = {}
    for name, waveform in run.waveforms.items():
        station, config = grid.bay(name)
        traces, trigger_ns = tuple(run.traces[name].values()), run.truth[0].inception_ns
        record = record_name(name, trigger_ns)
        stem = folder / station.name / record
        write_record(stem, waveform, traces, station=station.name, device=name, frequency_hz=50, trigger_ns=trigger_ns)
        report = report_on(Recording(config, trigger_ns, FINAL_REVISION, waveform, traces), grid, record)
        found[station.name] = report, waveform
    return found


@contextlib.contextmanager
def locator_with_console(grid, data):
    """Yields the gRPC address and the console's URL."""
    urls = []

    @contextlib.contextmanager
    def console(calls):
        with locator_console("127.0.0.1:0", grid, calls) as url:
            urls.append(url)
            yield

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = serving(grid, "127.0.0.1:0", data, Solver(faults_from, span_ns), console)
    try:
        address = asyncio.run_coroutine_threadsafe(server.__aenter__(), loop).result(60)
        try:
            yield address, urls[0]
        finally:
            asyncio.run_coroutine_threadsafe(server.__aexit__(None, None, None), loop).result(60)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
