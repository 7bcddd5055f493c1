"""Verdicts on lines with a series capacitor or a parallel circuit."""

import pytest

from analytics.fault_types import FaultType
from analytics.relay.reach_check import check_reach
from analytics.simulation import Fault, Scenario
from bayward.v1.relay_pb2 import VERDICT_CORRECT
from gateway.config.grid import Grid
from gateway.testset.bench import run_bench
from gateway.testset.devices.protection import Defect, Protection
from tests.support.grids import SIGNALS, two_lines
from tests.support.relay import special_lines
from tests.support.relay.checking import check_bay, codes

BANK = {"series_capacitors": [{"distance_km": 0, "reactance_ohm": 18}]}  # 39 % of the line
PARALLEL = {"parallel": {"line": "L1b", "z0m_ohm_per_km": {"r": 0.17, "x": 0.6}}}


def grid_with(keys, zone1_percent=80):
    zones = [{"reach_percent": zone1_percent}, {"reach_percent": 125, "delay_ms": 300}]
    data = two_lines(north={"relay": {"zones": zones}}).model_dump(by_alias=True, exclude_unset=True)
    first, second = data["lines"]
    beside = [first | {"name": "L1b"}] if "parallel" in keys else []
    return Grid.model_validate(data | {"lines": [first | keys, second, *beside]})


def verdicts(real, km, stated, defect=None):
    scenario = Scenario((Fault(FaultType.AG, "L1", km, 1),), duration_s=0.6, step_ns=40_000)
    run = run_bench(real, scenario, protection={"N": Protection(defect=defect), "S": Protection()})
    traces = [run.traces["N"][name] for name in SIGNALS]
    return [check_bay(grid, "N", run.waveforms["N"], traces, run.truth[0].inception_ns) for grid in stated]


@pytest.mark.parametrize(
    ("keys", "km", "acts_like_percent", "on_a_plain_line"),
    [(BANK, 120, 10, "underreach"), (PARALLEL, 90, 50, "underreach"), (PARALLEL, 125, 105, "overreach")],
)
def test_a_relay_may_compensate(keys, km, acts_like_percent, on_a_plain_line):
    """The test set's relay does not compensate, so a changed reach stands in for one that does."""
    stated, unstated = verdicts(grid_with(keys, acts_like_percent), km, [grid_with(keys), grid_with({})])
    assert stated.verdict == VERDICT_CORRECT
    assert codes(unstated) == [on_a_plain_line]


@pytest.mark.parametrize(("keys", "km"), [(BANK, 20), (BANK, 100), (PARALLEL, 90), (BANK | PARALLEL, 60)])
def test_no_trip_at_all_is_still_named(keys, km):
    (check,) = verdicts(grid_with(keys), km, [grid_with(keys)], Defect.FAILURE_TO_TRIP)
    assert codes(check) == ["failure_to_trip"]


@pytest.mark.parametrize("seed", [*range(5), 100_045, 200_076])  # the last two: a fault behind, and a resistive one
def test_random_faults(seed):
    trial = special_lines.draw(seed)
    run = trial.run()
    for bay, code in trial.expected.items():
        check = check_bay(trial.grid, bay, run.waveforms[bay], run.traces[bay].values(), run.truth[0].inception_ns)
        assert codes(check) == [code] if code else check.verdict == VERDICT_CORRECT


@pytest.mark.parametrize(
    ("keys", "zone1_percent", "zone", "km", "code"),
    [
        (BANK, 80, 1, 143, None),
        ({"series_capacitors": [{"distance_km": 150, "reactance_ohm": 18}]}, 80, 1, 143, "overreach"),
        (BANK, 80, 2, 30, None),
        (BANK, 20, 2, 50, None),
        (PARALLEL, 80, 1, 143, None),
        (PARALLEL, 80, 2, 95, None),
        (PARALLEL, 80, 2, 30, "underreach"),
    ],
)
def test_reach_against_the_located_distance(keys, zone1_percent, zone, km, code):
    grid = grid_with(keys, zone1_percent)
    line = grid.network().line("L1")
    finding = check_reach(grid.bay("N")[1].relay.resolve(line), line, zone, km, 1.0, 0.0, ground_loop=True)
    assert (finding and finding.code) == code
