from dataclasses import replace

import numpy as np
import pytest

from analytics.detection.classify import Direction
from analytics.estimate import ErrorBudget
from analytics.impedance.two_ended import Zone
from analytics.network import Line
from analytics.waveform import Clock
from analytics.waves.single_ended import confirm_by_reflections, rank_reflections
from analytics.waves.tags import LaterFront, Waves, WaveTag
from analytics.waves.two_ended import locate_by_waves
from tests.support.wave_campaign import DEFAULT, PUBLISHED, line_of, random_fault, tag_both, thesis_errors

BUDGET = ErrorBudget()
LINE = line_of(150, speed=300_000)


def seen(time_us, aerial_a=0j, direction=None):
    return Waves(WaveTag(round(time_us * 1000), 50, aerial_a=aerial_a, direction=direction))


@pytest.mark.parametrize(("length_km", "samples", "percent"), [(157, 5, 5.43), (208.36, 7, 7.10), (115, 2, 8.38)])
def test_the_outliers_of_rosa_2018(length_km, samples, percent):
    fix = locate_by_waves(line_of(length_km, speed=294_000), seen(0), seen(65 * samples), BUDGET)
    assert abs(100 * fix.distance_km / length_km - 25) == pytest.approx(percent, abs=0.01)


@pytest.mark.parametrize(("step_us", "percent"), [(65, 1.44), (5, 0.40)])
def test_the_mean_errors_of_rosa_2018(step_us, percent):
    errors = thesis_errors(np.random.default_rng(4), 3, step_us, DEFAULT)
    assert len(errors) == 3
    assert np.mean(errors) < percent


def test_the_published_method_is_within_a_sample():
    errors = thesis_errors(np.random.default_rng(4), 3, 65, PUBLISHED)
    assert errors
    assert max(errors) < 100 * 19.4 / 75


@pytest.mark.parametrize(
    ("start", "end", "zone"),
    [
        (seen(0), seen(500), Zone.UNKNOWN),
        (seen(0, 100), seen(500, 80), Zone.INTERNAL),
        (seen(0, 100), seen(500, -80), Zone.EXTERNAL),
        (seen(0, direction=Direction.REVERSE), seen(500), Zone.EXTERNAL),
        (seen(0, 100, Direction.REVERSE), seen(500, 80), Zone.UNKNOWN),
        (seen(0, 100), seen(520, 80), Zone.UNKNOWN),
        (seen(0, 100), seen(200, -80), Zone.UNKNOWN),
        (seen(0), replace(seen(100), clock=Clock.LOCAL), Zone.UNKNOWN),
        (seen(0), Waves(WaveTag(100_000, 50, weak=True)), Zone.UNKNOWN),
    ],
)
def test_zones(start, end, zone):
    fix = locate_by_waves(LINE, start, end, BUDGET)
    assert fix.zone is zone
    assert (fix.distance_km is None) == bool(fix.note) == (zone is not Zone.INTERNAL)


def test_each_section_has_its_own_speed():
    line = Line("L1", "A", "B", line_of(30, speed=300_000).sections + line_of(15, speed=150_000).sections)
    assert locate_by_waves(line, seen(140), seen(60), BUDGET).distance_km == pytest.approx(36)


def test_a_front_that_rang_on_another_leg_of_a_tee_confirms_nothing():
    waves = replace(seen(0, 100), later=(LaterFront(200_000, 100, 0.4), LaterFront(800_000, 100, -0.2)))
    for tap_km, confirmed in ((45, True), (30, False)):
        best = rank_reflections(LINE, waves, BUDGET, 31, 5, [line_of(tap_km, speed=300_000)])[0]
        assert (best.distance_km, best.confirmed) == (pytest.approx(30), confirmed)


def test_simulated_faults_at_1_mhz():
    rng, errors, confirmed = np.random.default_rng(7), [], 0
    for _ in range(12):
        line, fault, run = random_fault(rng)
        ends = tag_both(run, 1e6, rng)
        fix = locate_by_waves(line, *ends, BUDGET)
        errors.append(abs(fix.distance_km - fault.distance_km))
        assert errors[-1] < min(fix.uncertainty_km, 0.075)
        assert {end.fault_type for end in ends} <= {None, fault.fault_type}
        best = rank_reflections(line, ends[0], BUDGET, fault.distance_km + 1, 0.04 * line.length_km)[0]
        assert abs(best.distance_km - fault.distance_km) < best.uncertainty_km
        both = confirm_by_reflections(line, *(replace(end, clock=Clock.NONE) for end in ends), BUDGET)
        assert both is None or abs(both.distance_km - fault.distance_km) < both.uncertainty_km
        confirmed += best.confirmed and both is not None
    assert np.median(errors) < 0.01
    assert confirmed >= 6


@pytest.mark.parametrize("bus", [None, {"surge_ohm": 3000, "shunt_nf": 5}])
@pytest.mark.parametrize("external", [False, True])
def test_no_wrong_distance_is_confirmed_whatever_is_expected(external, bus):
    rng = np.random.default_rng(8)
    for _ in range(4):
        line, fault, run = random_fault(rng, external=external, bus=bus)
        ends = tag_both(run, 1e6, rng)
        assert locate_by_waves(line, *ends, BUDGET).zone is (Zone.EXTERNAL if external else Zone.INTERNAL)
        found = [confirm_by_reflections(line, *ends, BUDGET)]
        for expected_km in np.linspace(0, line.length_km, 15):
            found += rank_reflections(line, ends[0], BUDGET, expected_km, 0.05 * line.length_km)
        for one in filter(lambda one: one and one.confirmed, found):
            assert not external
            assert one.distance_km == pytest.approx(fault.distance_km, abs=0.3)
