import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, LoadStep, Scenario
from gateway.config.grid import StreamConfig
from gateway.runtime.errors import InputError
from gateway.testset.bench import run_bench
from gateway.testset.devices.protection import Protection


def edges_ms(run, bay, signal):
    return [(edge.time_ns - run.truth[0].inception_ns) / 1e6 for edge in run.traces[bay][signal].edges]


@settings(max_examples=15)
@given(st.sampled_from(FaultType), st.floats(0.01, 0.7), st.floats(0, 5), st.floats(0, 360))
def test_zone_1_clears_its_own_line_and_no_other(demo_grid, fault_type, share, resistance_ohm, angle_deg):
    fault = Fault(fault_type, "L1", 120 * share, resistance_ohm, 0.04, angle_deg)
    run = run_bench(demo_grid, Scenario((fault,), 0.17), Instruments(noise_a=2, noise_v=100))
    trip_ms = edges_ms(run, "North-L1", "trip")[0]
    assert 3 < trip_ms < 32
    assert 30 <= edges_ms(run, "North-L1", "breaker_closed")[0] - trip_ms < 50
    assert not edges_ms(run, "Centre-L2", "trip") + edges_ms(run, "South-L2", "trip")


@pytest.mark.parametrize("fault_type", [FaultType.BG, FaultType.AB, FaultType.CAG, FaultType.ABC])
def test_the_far_end_waits_for_zone_2_and_the_line_recloses(demo_grid, fault_type):
    run = run_bench(demo_grid, Scenario((Fault(fault_type, "L1", 110, 1, inception_deg=0),), 1.5))
    assert not edges_ms(run, "North-L1", "zone1_start")
    (start_ms, _), (trip_ms, _) = edges_ms(run, "North-L1", "zone2_start"), edges_ms(run, "North-L1", "trip")
    assert trip_ms - start_ms == pytest.approx(300, abs=1.3)
    opened_ms, closed_ms = edges_ms(run, "North-L1", "breaker_closed")
    assert closed_ms - trip_ms == pytest.approx(600, abs=0.1)
    assert opened_ms < (run.truth[0].extinction_ns - run.truth[0].inception_ns) / 1e6 < opened_ms + 50
    samples = run.waveforms["North-L1"].samples
    assert np.ptp(samples[:, -80:], axis=1) == pytest.approx(np.ptp(samples[:, :80], axis=1), rel=0.02)


def test_a_permanent_fault_is_tripped_again_for_good(demo_grid):
    scenario = Scenario((Fault(FaultType.AG, "L2", 40, permanent=True),), 1.0)
    run = run_bench(demo_grid, scenario, protection=Protection(reclose_s=0.3))
    assert [edge.value for edge in run.traces["South-L2"]["breaker_closed"].edges] == [False, True, False]
    assert run.truth[0].extinction_ns is None


def test_line_ends_without_a_bay_are_protected_too(demo_grid):
    grid = demo_grid.model_copy(update={"stations": demo_grid.stations[:1]})
    run = run_bench(grid, Scenario((Fault(FaultType.BC, "L2", 40),)))
    assert 50e6 < run.truth[0].extinction_ns - run.truth[0].inception_ns < 120e6
    assert not edges_ms(run, "North-L1", "trip")


def test_a_load_step_off_nominal_starts_nothing(demo_grid):
    run = run_bench(demo_grid, Scenario(load_steps=(LoadStep("South", 500 + 150j),), frequency_hz=49.5))
    assert len(run.traces) == 4
    assert not any(trace.edges for traces in run.traces.values() for trace in traces.values())


def test_a_bad_clock_moves_the_stamps_and_not_the_breaker(demo_grid):
    scenario = Scenario((Fault(FaultType.AG, "L1", 40),))
    true, ahead = (run_bench(demo_grid, scenario, {"North-L1": Instruments(clock_error_ns=ns)}) for ns in (0, 200e6))
    assert ahead.truth == true.truth
    for signal in ("trip", "breaker_closed"):
        assert edges_ms(ahead, "North-L1", signal)[0] - edges_ms(true, "North-L1", signal)[0] == pytest.approx(200)


def test_an_impossible_fault_is_an_input_error(demo_grid):
    with pytest.raises(InputError, match="121 km is off L1"):
        run_bench(demo_grid, Scenario((Fault(FaultType.AG, "L1", 121),)))


def test_a_fast_stream_gets_a_step_to_suit_it(demo_grid):
    north = demo_grid.stations[0]
    bay = north.bays[0].model_copy(update={"sampled_values": (StreamConfig(sv_id="FAST", rate_hz=96_000),)})
    grid = demo_grid.model_copy(update={"stations": (north.model_copy(update={"bays": (bay,)}),)})
    scenario = Scenario((Fault(FaultType.AG, "L1", 40, time_s=0.03),), 0.06)
    fast, usual = (run_bench(each, scenario) for each in (grid, demo_grid))
    assert len(fast.waveforms["North-L1"]) == pytest.approx(0.06 * 96_000, abs=3)
    assert edges_ms(fast, "North-L1", "trip") == pytest.approx(edges_ms(usual, "North-L1", "trip"), abs=1.3)
