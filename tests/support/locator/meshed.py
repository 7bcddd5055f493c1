"""A large grid, and reports for it that are copies of a few simulated faults, moved in place and time."""

import functools

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.testset.bench import run_bench
from tests.support.grids import CONSTANTS, SIGNALS, bay, reports_of, two_lines

SIMULATED = ((FaultType.AG, 52.0), (FaultType.BC, 110.0), (FaultType.CAG, 17.0), (FaultType.ABC, 81.0))


def meshed_grid(stations, reach):
    """A ring in which each station has a line to the next `reach` stations, with a bay at each end."""
    lines = [
        {"name": f"L{n}+{step}", "from": f"S{n}", "to": f"S{(n + step) % stations}", "length_km": 150} | CONSTANTS
        for n in range(stations)
        for step in range(1, reach + 1)
    ]
    bays = {f"S{n}": [] for n in range(stations)}
    for line in lines:
        for end in (line["from"], line["to"]):
            bays[end].append(bay(f"{end}-{line['name']}", line["name"]))
    places = [{"name": name, "bays": own} for name, own in bays.items()]
    return Grid.model_validate({"frequency_hz": 50, "voltage_kv": 400, "lines": lines, "stations": places})


@functools.cache
def _simulated(kind):
    fault_type, km = SIMULATED[kind]
    grid, scenario = two_lines(), Scenario((Fault(fault_type, "L1", km, 5.0, time_s=0.2),), duration_s=0.6)
    run = run_bench(grid, scenario, Instruments(noise_a=1, noise_v=150, bus_voltage=True))
    wired = {name: {signal: traces[signal] for signal in SIGNALS} for name, traces in run.traces.items()}
    return reports_of(grid, run.waveforms, wired)


def both_ends(name, line, kind, later_s=0, revision=3):
    """The two reports of a fault on `line`, at `SIMULATED[kind]`, with signals and relay checks."""
    shift_ns, reports = later_s * 10**9, []
    for station, original in zip((line.from_station, line.to_station), _simulated(kind), strict=True):
        report = BayReport.FromString(original.SerializeToString())
        report.report_id, report.revision = f"{name}/{station}", revision
        report.station, report.bay, report.line = station, f"{station}-{line.name}", line.name
        report.onset_ns += shift_ns
        report.relay_check.time.seconds += later_s
        for stage in report.stages:
            stage.start_ns += shift_ns
            stage.end_ns += shift_ns
        if report.HasField("waves"):
            report.waves.time_ns += shift_ns
        reports.append(report)
    return reports
