from dataclasses import replace

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Scenario
from gateway.config.relay import RelayConfig
from gateway.testset.bench import run_bench
from gateway.testset.devices.protection import Defect, Protection
from gateway.testset.devices.relay import DistanceRelay
from tests.support.grids import two_lines
from tests.support.random_relays import draw

ZONES = [
    {"reach_percent": 80},
    {"reach_percent": 125, "delay_ms": 300},
    {"reach_percent": 40, "direction": "reverse", "trips": False},
]


def grid_with(zones=ZONES, **keys):
    relay = {"relay": {"zones": zones, "ohms": "primary", **keys}}
    return two_lines(north=relay, south=relay)


def first_edges_ms(grid, fault, duration_s=0.2, **north):
    """When each of North's signals first moved."""
    scenario = Scenario((replace(fault, time_s=0.05),), 0.05 + duration_s, step_ns=50_000)
    run = run_bench(grid, scenario, protection={"N": Protection(**north)})
    start_ns = run.truth[0].inception_ns
    return {name: (trace.edges[0].time_ns - start_ns) / 1e6 for name, trace in run.traces["N"].items() if trace.edges}


@pytest.mark.parametrize("estimator", ["dft", "cosine"])
@pytest.mark.parametrize("fault_type", FaultType)
def test_only_a_fault_from_one_phase_to_ground_opens_one_pole(fault_type, estimator):
    moved = first_edges_ms(grid_with(single_pole=True), Fault(fault_type, "L1", 40, 1), estimator=estimator)
    due = {fault_type[0].lower()} if len(fault_type.phases) == 1 else set("abc")
    for signal in ("trip", "breaker_closed"):
        assert {pole for pole in "abc" if f"{signal}_{pole}" in moved} == due
    assert "zone3_start" not in moved


@pytest.mark.parametrize("estimator", ["dft", "cosine"])
@pytest.mark.parametrize(("percent", "inside"), [(74, True), (86, False)])
def test_zone_1_ends_where_it_is_set(percent, inside, estimator):
    moved = first_edges_ms(grid_with(), Fault(FaultType.BC, "L1", 1.5 * percent), estimator=estimator)
    assert ("zone1_start" in moved) == inside


def test_a_quadrilateral_covers_more_resistance_than_a_mho():
    fault = Fault(FaultType.AG, "L1", 15, 60)
    quadrilateral = [{"reach_percent": 80, "shape": "quadrilateral", "resistance_ohm": 80}]
    assert "trip" in first_edges_ms(grid_with(quadrilateral), fault)
    assert "trip" not in first_edges_ms(grid_with(), fault)


@pytest.mark.parametrize("scheme", ["permissive_overreach", "permissive_underreach", "blocking", "direct_transfer"])
def test_a_scheme_clears_the_end_of_its_line_at_once_and_nothing_beyond(scheme):
    grid = grid_with(scheme=scheme)
    inside = first_edges_ms(grid, Fault(FaultType.BC, "L1", 145))
    assert inside["trip"] < 70
    assert ("receive" in inside) == (scheme != "blocking")
    beyond = first_edges_ms(grid, Fault(FaultType.BC, "L2", 3))
    assert "zone2_start" in beyond
    assert "trip" not in beyond


@pytest.mark.parametrize(
    ("defect", "distance_km", "signal", "shift_ms"),
    [
        (Defect.FAILURE_TO_TRIP, 90, "trip", None),
        (Defect.LATE_TRIP, 90, "trip", 70),
        (Defect.EARLY_TRIP, 140, "trip", -180),
        (Defect.OVERREACH, 140, "trip", -300),
        (Defect.UNDERREACH, 90, "trip", 300),
        (Defect.WRONG_PHASE, 90, "trip_a", 150),
        (Defect.SLOW_BREAKER, 90, "breaker_closed_a", 70),
        (Defect.BREAKER_FAILURE, 90, "breaker_closed_a", None),
        (Defect.POLE_DISCREPANCY, 140, "breaker_closed", None),
    ],
)
def test_a_defect_moves_a_signal_or_removes_it(defect, distance_km, signal, shift_ms):
    grid, fault = grid_with(single_pole=True), Fault(FaultType.AG, "L1", distance_km)
    healthy, defective = (first_edges_ms(grid, fault, 0.4, defect=each, stuck_pole=1) for each in (None, defect))
    assert signal in healthy
    assert defective.get(signal) == (shift_ms and pytest.approx(healthy[signal] + shift_ms, abs=10))
    assert "breaker_failure" not in healthy
    assert ("breaker_failure" in defective) == (defect is Defect.BREAKER_FAILURE)


def test_an_unwanted_trip_needs_no_zone():
    moved = first_edges_ms(grid_with(), Fault(FaultType.AG, "L2", 60), defect=Defect.UNWANTED_TRIP, unwanted_at_s=0.08)
    assert moved["trip"] == pytest.approx(30, abs=1.3)
    assert "zone2_start" not in moved


@pytest.mark.parametrize("estimator", ["dft", "cosine"])
def test_signals_do_not_depend_on_the_blocks_fed(estimator):
    grid = grid_with()
    waveform = run_bench(grid, Scenario((Fault(FaultType.CG, "L1", 60, 3),))).waveforms["N"]
    network, traces = grid.network(), []
    for size in (7, len(waveform)):
        config = RelayConfig(zones=ZONES, single_pole=True)
        relay = DistanceRelay(config, network, network.line("L1"), 4000, Protection(estimator=estimator))
        for at in range(0, len(waveform), size):
            relay.feed(replace(waveform, start_ns=waveform.time_ns(at), samples=waveform.samples[:, at : at + size]))
        traces.append(relay.traces())
    assert traces[0] == traces[1]
    assert traces[0]["trip_c"].edges


def test_a_seed_fixes_its_trial():
    first, again = draw(3, misbehaving=True), draw(3, misbehaving=True)
    assert sum(code is not None for code in first.expected.values()) == 1
    assert first.run().traces == again.run().traces
    np.testing.assert_array_equal(first.run().waveforms["N"].samples, again.run().waveforms["N"].samples)
    assert draw(3, misbehaving=False).expected == {"N": None, "S": None}
