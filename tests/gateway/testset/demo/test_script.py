import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault
from bayward.v1 import fault_pb2, relay_pb2
from gateway.testset.bench import Truth
from gateway.testset.demo.script import judge, judge_relays

TRUTH = Truth(Fault(FaultType.AG, "L1", 50.0), 7_000_000_000, None)
RIGHT = {"time": {"seconds": 7}, "line": "L1", "fault_type": "FAULT_TYPE_AG", "distance_km": 50.2, "uncertainty_km": 1}


@pytest.mark.parametrize(
    ("changes", "problems"),
    [
        ({}, [""]),
        ({"line": "L2"}, ["wrong line"]),
        ({"fault_type": "FAULT_TYPE_BG"}, ["wrong type"]),
        ({"uncertainty_km": 0.1}, ["outside its uncertainty"]),
        ({"distance_km": 52, "uncertainty_km": 30}, ["off by more than 1 % of the line"]),
        ({"distance_km": None, "reason": "one end is silent"}, ["no distance: one end is silent"]),
        ({"time": {"seconds": 8}}, ["not found", "never played"]),
    ],
)
def test_only_a_right_answer_passes(demo_grid, changes, problems):
    outcomes = judge(demo_grid, [TRUTH], [fault_pb2.Fault(**RIGHT | changes)])
    assert [outcome.problem for outcome in outcomes] == problems


def relay_check(bay, second, *codes):
    return relay_pb2.RelayCheck(bay=bay, time={"seconds": second}, findings=[{"code": code} for code in codes])


@pytest.mark.parametrize(
    ("checks", "problems"),
    [
        ([relay_check("North-L1", 7, "early_trip"), relay_check("Centre-L1", 7)], [""]),
        ([], ["not named"]),
        ([relay_check("North-L1", 7, "overreach")], ["not named"]),
        ([relay_check("North-L1", 1, "early_trip")], ["not named", "wrongly accused"]),
        ([relay_check("North-L1", 7, "early_trip"), relay_check("South-L2", 7, "late_trip")], ["", "wrongly accused"]),
    ],
)
def test_only_the_played_misoperation_may_be_found(checks, problems):
    assert [outcome.problem for outcome in judge_relays([TRUTH] * 4, checks)] == problems
