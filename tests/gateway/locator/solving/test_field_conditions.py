"""Lines and records as utilities have them."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario, Source, Station, simulate
from analytics.waveform import NS_PER_S
from bayward.v1.common_pb2 import FAULT_TYPE_AG
from gateway.config.grid import Grid
from gateway.config.reader import read_grid
from gateway.locator.solving.faults import faults_from
from gateway.offline.bay_reports import reports_in_records
from gateway.records.comtrade.writer import write_record
from gateway.testset.bench import run_bench
from tests.support.grids import CONSTANTS, bay, faults_of, reports_of, two_lines

GRID = two_lines()
NOISY = Instruments(noise_a=1, noise_v=150)


def waveforms_of(grid, km=52.0, kind=FaultType.AG, ohm=5.0, **keys):
    scenario = Scenario((Fault(kind, "L1", km, ohm, time_s=0.2, duration_s=0.07),), duration_s=0.35, **keys)
    return dict(run_bench(grid, scenario, NOISY, None).waveforms)


@pytest.mark.parametrize("level_a", [None, 3000])
@pytest.mark.parametrize(("at_km", "km", "kind"), [(0, 100, "AG"), (150, 40, "BC"), (75, 30, "CAG"), (75, 125, "AG")])
def test_a_stated_series_capacitor(at_km, km, kind, level_a):
    bank = {"distance_km": at_km, "reactance_ohm": 20}
    real = two_lines(line={"series_capacitors": [bank | {"protective_current_a": 3000}]})
    stated = two_lines(line={"series_capacitors": [bank | {"protective_current_a": level_a}]})
    (fault,) = faults_of(stated, waveforms_of(real, km, FaultType(kind)))
    assert abs(fault.distance_km - km) < min(fault.uncertainty_km, 3)


def test_a_series_capacitor_that_is_not_stated_widens_the_interval_and_says_why():
    real = two_lines(line={"series_capacitors": [{"distance_km": 0, "reactance_ohm": 20}]})
    (fault,) = faults_of(GRID, waveforms_of(real, 100))
    assert not fault.HasField("distance_km") or abs(fault.distance_km - 100) < 2 * fault.uncertainty_km
    assert any("series capacitor" in note for note in fault.notes)


def double_circuit(stated=True):
    coupling = {"parallel": {"line": "L2", "z0m_ohm_per_km": {"r": 0.17, "x": 0.6}}} if stated else {}
    lines = [{"name": name, "from": "North", "to": "South", "length_km": 150} | CONSTANTS for name in ("L1", "L2")]
    bays = {end: [bay(f"{end[0]}{n}", f"L{n}") for n in (1, 2)] for end in ("North", "South")}
    stations = [{"name": name, "bays": each} for name, each in bays.items()]
    return Grid.model_validate(
        {"frequency_hz": 50, "voltage_kv": 400, "lines": [lines[0] | coupling, lines[1]], "stations": stations}
    )


def test_a_parallel_circuit():
    grid = double_circuit()
    waveforms = waveforms_of(grid, 110, ohm=0.5, stations={"South": Station(Source(2, -8))})

    def located(*bays, grid=grid):
        (fault,) = faults_of(grid, {name: waveforms[name] for name in bays})
        assert fault.line == "L1"
        return abs(fault.distance_km - 110), fault.uncertainty_km

    assert located("N1", "S1", "N2", "S2")[0] < 0.3
    assert located("N1", "N2")[0] < 1
    error_km, half_km = located("N1")
    assert 5 < error_km < half_km


@pytest.mark.parametrize(("end", "phases"), [("N", "ABC"), ("S", "ABC"), ("S", "A"), ("N", "BC")])
def test_a_reversed_current_is_named_and_turned_round(end, phases):
    waveforms = waveforms_of(GRID)
    waveforms[end].samples[["ABC".index(phase) for phase in phases]] *= -1
    (fault,) = faults_of(GRID, waveforms)
    assert (fault.fault_type, round(fault.distance_km)) == (FAULT_TYPE_AG, 52)
    which = {"ABC": ":", "A": " in phase A:", "BC": " in phases B and C:"}[phases]
    assert re.match(f"The currents? of {end} (is|are) reversed{which}", fault.notes[0])


def test_a_reversed_current_does_not_bring_an_outside_fault_in():
    scenario = Scenario((Fault(FaultType.AG, "L2", 10, 1, 0.2),), duration_s=0.35)
    waveforms = dict(run_bench(GRID, scenario, NOISY).waveforms)
    waveforms["S"].samples[:3] *= -1
    assert [fault.line for fault in faults_of(GRID, waveforms)] == [""]


@pytest.mark.parametrize("ahead_s", [7.3, -3 * 3600 + 0.4])
def test_records_whose_clocks_differ_by_seconds_or_a_time_zone(tmp_path, ahead_s):
    paths = []
    for name, waveform in waveforms_of(GRID).items():
        waveform = replace(waveform, start_ns=waveform.start_ns + round(ahead_s * NS_PER_S) * (name == "S"))
        names = {"station": "x", "device": "y", "frequency_hz": 50, "trigger_ns": waveform.start_ns}
        paths.append((GRID.bay(name)[1], write_record(tmp_path / name, waveform, (), **names)))
    (fault,) = faults_from(reports_in_records(paths, GRID), GRID)
    assert fault.method == "two_ended_fit"
    assert fault.distance_km == pytest.approx(52, abs=0.4)


def test_a_fault_that_grows_too_slowly_to_trigger():
    def run(ohm):
        scenario = Scenario((Fault(FaultType.AG, "L1", 52, ohm, time_s=0.001),), duration_s=0.7)
        simulation = simulate(GRID.network(), scenario)
        return {name: simulation.waveform("L1", station, 4000) for name, station in (("N", "North"), ("S", "South"))}

    faint, grown, waveforms = run(5000), run(600), {}
    for name, start in faint.items():
        share = np.linspace(-0.6, 1.2, len(start))
        samples = start.samples + np.clip(share, 0, 1) * (grown[name].samples - start.samples)
        samples[:3, -300:] = 0  # a sensitive earth-fault relay trips both ends
        waveforms[name] = replace(start, start_ns=start.time_ns(1000), samples=samples[:, 1000:])
    reports = reports_of(GRID, waveforms)
    (fault,) = faults_from(reports, GRID)
    assert abs(fault.distance_km - 52) < min(fault.uncertainty_km, 3)
    assert "grew too slowly" in fault.notes[-1]


@pytest.mark.parametrize(
    "case",
    [
        "230kv-vegetation",
        "525kv-series-capacitor",
        "525kv-waves",
        "relay-test-75-ohm",
        "relay-test-abc",
        "relay-test-cg",
    ],
)
def test_real_records_hold_the_known_position(shared, case):
    folder = shared / "cases" / f"field-{case}"
    truth, grid = json.loads((folder / "truth.json").read_text()), read_grid(folder / "grid.yaml")
    inputs = [
        (grid.bay(name)[1], folder / path) for name, path in (each.split("=") for each in truth["runs"][0]["inputs"])
    ]
    (fault,) = faults_from(reports_in_records(inputs, grid), grid)
    assert abs(fault.distance_km - truth["fault"]["distance_km"]) < fault.uncertainty_km + truth["fault"]["survey_km"]
