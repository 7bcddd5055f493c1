import pytest

from analytics.estimate import Estimate
from analytics.location.fusion import fuse

BOTH = ("N", "S")


def impedance(km, half_km, bays=BOTH):
    return Estimate("impedance", km, half_km, bays)


def arrivals(km, half_km):
    return Estimate("arrivals", km, half_km, BOTH, by_waves=True, needs_common_clock=True)


def test_independent_estimates_are_weighted_by_inverse_variance():
    answer = fuse([impedance(10, 0.4), arrivals(10.5, 0.3)])
    assert (answer.distance_km, answer.uncertainty_km) == pytest.approx((10.32, 0.24))
    assert (answer.leading.method, answer.notes) == ("arrivals", ())


def test_estimates_from_the_same_phasors_do_not_narrow_each_other():
    assert fuse([impedance(10, 0.4), impedance(10.1, 0.4), impedance(10, 1, ("N",))]).uncertainty_km == 0.4


def test_a_contradiction_is_said_and_the_interval_holds_both():
    answer = fuse([impedance(10, 0.4), arrivals(11.5, 0.1)])
    assert (answer.distance_km, answer.uncertainty_km) == pytest.approx((11.5, 1.9))
    assert "contradicted" in answer.notes[0]


def test_arrival_times_far_from_two_ended_impedance_are_set_aside():
    answer = fuse([impedance(10, 0.4), arrivals(30, 0.1)])
    assert (answer.distance_km, answer.uncertainty_km) == (10, 0.4)
    assert answer.estimates[1].set_aside
    assert "clocks" in answer.notes[0]


def test_reflections_vouch_for_the_clocks():
    echo = Estimate("echo", 30.05, 0.2, BOTH, by_waves=True)
    assert fuse([impedance(10, 0.4), arrivals(30, 0.1), echo]).distance_km == 30


def test_nothing_usable_gives_no_answer():
    assert fuse([Estimate("impedance", 10, 1, BOTH, set_aside="saturated")]) is None
