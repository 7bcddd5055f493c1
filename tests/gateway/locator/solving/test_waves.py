"""Wave records and phasors together, from waveforms to the locator's answer."""

from dataclasses import replace

import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario, Switching, simulate, simulate_waves
from gateway.config.grid import Grid, MethodsConfig
from gateway.locator.solving.faults import faults_from
from gateway.testset.bench import run_bench
from tests.support.grids import CONSTANTS, bay, reports_of, two_lines

GRID = two_lines()
NOISY = Instruments(noise_a=1, noise_v=150)
SCENARIO = Scenario((Fault(FaultType.AG, "L1", 52, 10, time_s=0.2, inception_deg=70),), duration_s=0.4)


def wave_reports(grid, scenario, **clock_errors_ns):
    simulation = simulate_waves(grid.network(), scenario)
    waveforms = {
        each.name: simulation.waveform(
            each.line, station.name, 1e6, replace(NOISY, clock_error_ns=clock_errors_ns.get(each.name, 0))
        )
        for station in grid.stations
        for each in station.bays
    }
    return reports_of(grid, waveforms)


@pytest.fixture(scope="module")
def phasor_reports():
    return reports_of(GRID, run_bench(GRID, SCENARIO, NOISY).waveforms)


def test_late_wave_records_sharpen_the_same_fault(phasor_reports):
    (coarse,) = faults_from(phasor_reports, GRID)
    (sharp,) = faults_from(phasor_reports + wave_reports(GRID, SCENARIO), GRID)
    assert (coarse.method, sharp.method) == ("two_ended_fit", "two_ended_wave")
    assert sharp.distance_km == pytest.approx(52, abs=0.05)
    assert sharp.uncertainty_km < coarse.uncertainty_km / 3
    assert {estimate.method for estimate in sharp.estimates} > {estimate.method for estimate in coarse.estimates}
    assert not sharp.notes


def test_wave_records_alone_locate():
    (fault,) = faults_from(wave_reports(GRID, SCENARIO), GRID)
    assert fault.distance_km == pytest.approx(52, abs=0.05)


@pytest.mark.parametrize("error_ns", [60_000, 900_000])
def test_a_wrong_recorder_clock_does_not_move_the_answer(phasor_reports, error_ns):
    (fault,) = faults_from(phasor_reports + wave_reports(GRID, SCENARIO, S=error_ns), GRID)
    assert abs(fault.distance_km - 52) < min(0.2, fault.uncertainty_km)
    assert any("clock" in note for note in fault.notes)


def test_a_fault_on_the_next_line_is_not_placed_on_this_one():
    scenario = replace(SCENARIO, faults=(replace(SCENARIO.faults[0], line="L2", distance_km=3),))
    assert not any(fault.line for fault in faults_from(wave_reports(GRID, scenario), GRID))


def test_a_switching_launches_waves_but_is_no_fault():
    grid = two_lines(**{end: {"sampled_values": [{"sv_id": end, "rate_hz": 96000}]} for end in ("north", "south")})
    scenario = Scenario(
        switchings=(Switching("L1", "North", 0), Switching("L1", "North", 0.1, close=True)), step_ns=2500
    )
    simulation = simulate(grid.network(), replace(scenario, duration_s=0.2))
    waveforms = {
        name: simulation.waveform("L1", station, 96000, NOISY) for name, station in (("N", "North"), ("S", "South"))
    }
    reports = reports_of(grid, waveforms)
    assert all(report.HasField("waves") for report in reports)
    assert not faults_from(reports, grid)


RING = Grid.model_validate(
    {
        "frequency_hz": 50,
        "voltage_kv": 400,
        "lines": [
            {"name": a + b, "from": a, "to": b, "length_km": km} | CONSTANTS
            for a, b, km in (
                ("A", "B", 90),
                ("B", "C", 70),
                ("C", "D", 60),
                ("B", "E", 50),
                ("C", "F", 110),
                ("A", "G", 40),
            )
        ],
        "stations": [
            {"name": name, "bays": [bay(f"{name}1", line)]}
            for name, line in (("A", "AB"), ("D", "CD"), ("E", "BE"), ("F", "CF"), ("G", "AG"))
        ],
    }
)
ON_BC = Scenario((Fault(FaultType.BC, "BC", 26, 2, inception_deg=80),))


@pytest.mark.parametrize("variant", ["default", "published"])
def test_the_network_finds_a_line_that_has_no_recorder(variant):
    grid = RING.model_copy(update={"methods": MethodsConfig(wide_area=variant)})
    (fault,) = faults_from(wave_reports(RING, ON_BC), grid)
    assert (fault.line, fault.method) == ("BC", "wide_area_wave")
    # The published rule takes 294 000 km/s for every line, which is 1.5 % slow here.
    assert abs(fault.distance_km - 26) < (min(fault.uncertainty_km, 0.2) if variant == "default" else 1)


def test_the_network_names_a_bad_clock():
    (fault,) = faults_from(wave_reports(RING, ON_BC, A1=-40_000), RING)
    assert fault.distance_km == pytest.approx(26, abs=0.2)
    assert [(clock.bay, round(clock.offset_ns / 1e4)) for clock in fault.bad_clocks] == [("A1", -4)]


@pytest.mark.parametrize(("variant", "method"), [("published", "symmetrical_components"), ("dft", "dft")])
def test_the_published_relay_and_its_baseline_can_be_chosen(variant, method):
    grid = GRID.model_copy(update={"methods": MethodsConfig(impedance=variant)})
    (fault,) = faults_from(reports_of(grid, {"N": run_bench(GRID, SCENARIO, NOISY).waveforms["N"]}), grid)
    assert fault.method == f"single_ended_{method}"
    assert abs(fault.distance_km - 52) < fault.uncertainty_km < 40
