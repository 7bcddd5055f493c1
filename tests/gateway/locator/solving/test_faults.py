"""Simulated faults, from waveforms through reports to the locator's answer."""

import re
from dataclasses import replace

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, LoadStep, Saturation, Scenario, Switching
from analytics.waveform import Clock
from bayward.v1.relay_pb2 import VERDICT_CORRECT, VERDICT_SUSPECT
from gateway.locator.solving.faults import faults_from
from gateway.locator.solving.relay_checks import relay_checks_of
from gateway.testset.bench import run_bench
from gateway.wire.messages import FAULT_TYPES
from tests.support.grids import faults_of, reports_of, two_lines

GRID = two_lines()
NOISY = Instruments(noise_a=1, noise_v=150, bus_voltage=True)


def waveforms_of(*faults, grid=GRID, instruments=NOISY, **keys):
    return dict(run_bench(grid, Scenario(faults, **{"duration_s": 0.4} | keys), instruments).waveforms)


def on_l1(kind=FaultType.AG, km=52.0, ohm=5.0, **keys):
    return Fault(kind, "L1", km, ohm, **{"time_s": 0.2} | keys)


@pytest.mark.parametrize("kind", FaultType)
def test_each_type_is_named_and_located_from_both_ends(kind):
    km = 3 + 16 * list(FaultType).index(kind)
    (fault,) = faults_of(GRID, waveforms_of(on_l1(kind, km), frequency_hz=49.8))
    assert (fault.line, fault.fault_type, list(fault.bays)) == ("L1", FAULT_TYPES[kind], ["N", "S"])
    assert abs(fault.distance_km - km) < min(0.0015 * 150, fault.uncertainty_km)
    assert fault.resistance_ohm == pytest.approx(5, abs=0.1)
    assert fault.time.nanos == pytest.approx(0.2e9, abs=2e6)


def test_the_order_of_reports_does_not_matter():
    reports = reports_of(GRID, waveforms_of(on_l1()))
    assert faults_from(reports, GRID) == faults_from(reports[::-1], GRID)


@pytest.mark.parametrize("bay", ["N", "S"])
def test_one_end_alone_gives_a_wider_interval_measured_from_the_same_station(bay):
    waveforms = waveforms_of(on_l1())
    (alone,), (both,) = faults_of(GRID, {bay: waveforms[bay]}), faults_of(GRID, waveforms)
    assert alone.method.startswith("single_ended")
    assert abs(alone.distance_km - 52) < alone.uncertainty_km
    assert alone.uncertainty_km > 3 * both.uncertainty_km


@pytest.mark.parametrize(
    "outside", [Fault(FaultType.BC, "L2", 4, 1, 0.2), Fault(FaultType.AG, bus="North", time_s=0.2)]
)
def test_a_fault_outside_is_not_placed_on_the_line(outside):
    (fault,) = faults_of(GRID, waveforms_of(outside))
    assert not fault.line
    assert not fault.HasField("distance_km")
    assert f"not on L1, but on the bus at {outside.bus or 'South'}" in fault.reason


def test_load_steps_and_switching_are_no_faults():
    assert not faults_of(GRID, waveforms_of(load_steps=(LoadStep("South", 900 + 200j, 0.2),)))
    assert not faults_of(GRID, waveforms_of(switchings=(Switching("L1", "North", 0.2),)))
    assert not faults_of(GRID, waveforms_of(switchings=(Switching("L1", "South", 0.2, poles=(1,)),)))


def test_a_free_running_clock_is_located_as_unsynchronised():
    free = replace(NOISY, clock=Clock.NONE, clock_error_ns=0.3137e9, clock_drift_ppm=15)
    (fault,) = faults_of(GRID, waveforms_of(on_l1(), instruments={"N": NOISY, "S": free}))
    assert fault.method == "two_ended_fit"
    assert fault.distance_km == pytest.approx(52, abs=0.3)
    assert fault.time.nanos == pytest.approx(0.2e9, abs=2e6)


def test_a_clock_that_wrongly_claims_global_time_is_found_out():
    (fault,) = faults_of(GRID, waveforms_of(on_l1(), instruments={"N": NOISY, "S": replace(NOISY, clock_error_ns=1e6)}))
    assert fault.distance_km == pytest.approx(52, abs=0.3)
    assert re.match(r"The clock of S is (99\d|100\d) µs ahead of the other end's", fault.notes[0])


def test_a_saturated_current_is_left_out():
    saturating = replace(NOISY, saturation=Saturation(8000, (0.5, 0, 0)))
    waveforms = waveforms_of(on_l1(ohm=0.5, inception_deg=0), instruments={"N": saturating, "S": NOISY})
    (fault,) = faults_of(GRID, waveforms)
    assert "N's current in phase A is distorted as by CT saturation, and was not used." in fault.notes[0]
    assert abs(fault.distance_km - 52) < min(2, fault.uncertainty_km)


def test_lost_samples_are_bridged():
    waveforms = waveforms_of(on_l1())
    for waveform in waveforms.values():
        waveform.samples[:, np.r_[30 : len(waveform) : 47, 900:905]] = np.nan
    (fault,) = faults_of(GRID, waveforms)
    assert fault.distance_km == pytest.approx(52, abs=0.25)


def test_closing_on_to_a_permanent_fault_is_the_same_fault():
    (fault,) = faults_of(GRID, waveforms_of(on_l1(permanent=True), duration_s=1.2))
    assert fault.distance_km == pytest.approx(52, abs=0.25)
    assert any("closed on to the fault again" in note for note in fault.notes)


def test_a_second_fault_after_reclosing_is_another():
    faults = faults_of(GRID, waveforms_of(on_l1(), on_l1(FaultType.BC, 110, time_s=1.5), duration_s=1.7))
    assert [round(fault.distance_km) for fault in faults] == [52, 110]
    assert faults[0].fault_id != faults[1].fault_id


def test_a_reach_that_relay_and_model_share_is_exposed_by_the_distance():
    grid = two_lines(north={"relay": {"zones": [{"reach_percent": 110}, {"reach_percent": 150, "delay_ms": 300}]}})
    run = run_bench(grid, Scenario((on_l1(FaultType.BC, 145, 0.5),), duration_s=0.6), NOISY)
    reports = reports_of(grid, run.waveforms, run.traces)
    assert [report.relay_check.verdict for report in reports] == [VERDICT_CORRECT, VERDICT_CORRECT]
    (fault,) = faults_from(reports, grid)
    north, south = relay_checks_of(reports, [fault])
    assert (north.verdict, north.findings[0].code, south.verdict) == (VERDICT_SUSPECT, "wrong_setting", VERDICT_CORRECT)
    assert list(fault.diagnosis.faulted_sections) == ["L1"]


def test_alarms_alone_name_the_line_but_give_no_distance():
    run = run_bench(GRID, Scenario((on_l1(),), duration_s=0.6), NOISY)
    empty = {name: replace(each, samples=np.empty((6, 0))) for name, each in run.waveforms.items()}
    (fault,) = faults_from(reports_of(GRID, empty, run.traces), GRID)
    assert (fault.line, fault.HasField("distance_km")) == ("L1", False)
    assert "alarms" in fault.reason
