"""Shots, their plan and their verdicts, without a network."""

import re

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.waveform import Waveform
from gateway.runtime.errors import InputError
from gateway.testset.commissioning.plan import Expected, read_plan
from gateway.testset.commissioning.shots import Target
from gateway.testset.commissioning.verdict import Observed, judge


@pytest.fixture
def plan(tmp_path, demo_grid):
    def read(text):
        (tmp_path / "plan.yaml").write_text(text)
        return read_plan(tmp_path / "plan.yaml", demo_grid)

    return read


@pytest.mark.parametrize(("bay", "percent"), [("North-L1", 30), ("Centre-L1", 140), ("North-L1", -10)])
def test_a_position_is_the_impedance_seen_from_the_bay(demo_grid, bay, percent):
    target = Target(demo_grid, bay)
    burst = target.fault(FaultType.BC, percent, 0, 90, 0.4)
    phasors = burst.samples[:, 1600:1680] @ np.exp(-2j * np.pi * np.arange(80) / 80)
    seen_ohm = (phasors[4] - phasors[5]) / (phasors[1] - phasors[2])
    assert seen_ohm == pytest.approx(120 * (0.028 + 0.305j) * percent / 100, rel=0.03)  # the line's capacitance adds
    assert burst.samples[:, :80] == pytest.approx(target.load, abs=5)


def test_a_breaker_interrupts_at_current_zeros(demo_grid):
    target = Target(demo_grid, "North-L1")
    burst = target.fault(FaultType.ABC, 50, 0, 90, 0.2)
    for current in target.cleared(burst, 0.06, opened=True)[:3]:
        last = np.flatnonzero(current)[-1]
        assert 0.059 < last / 4000 - burst.inception_s < 0.08
        assert abs(current[last]) < 0.08 * np.abs(current).max()


@pytest.mark.parametrize("rate_hz", [1000, 4000, 4800, 100_000])
def test_a_record_is_resampled_without_delay_or_aliasing(demo_grid, rate_hz):
    times_s = np.arange(rate_hz // 5) / rate_hz
    samples = np.tile(np.cos(100 * np.pi * times_s) + (rate_hz > 9000) * np.sin(7900 * np.pi * times_s), (6, 1))
    samples[5] = np.nan
    played = Target(demo_grid, "North-L1").resampled(Waveform(0, rate_hz, samples))
    assert played[0, 40:740] == pytest.approx(np.cos(np.pi * np.arange(40, 740) / 40), abs=0.005)
    assert np.isnan(played[5]).all()


def test_what_is_expected_follows_the_settings_unless_the_plan_says(plan):
    shots = ["50", "80", "100", "125", "170", "-10", "80, zone: 2", "50, max_ms: 25", "50, zone: none"]
    read = plan("bay: North-L1\nshots:\n" + "".join(f"- {{type: AG, position_percent: {each}}}\n" for each in shots))
    expected = [shot.expected for shot in read.shots]
    assert [(e.zones, round(1e3 * e.min_s), round(1e3 * e.max_s), e.must_trip, e.on_edge) for e in expected] == [
        ((1,), 0, 40, True, False),
        ((1, 2), 0, 340, True, True),
        ((2,), 290, 340, True, False),
        ((2,), 290, 340, False, True),
        ((), 0, 0, False, False),
        ((), 0, 0, False, False),
        ((2,), 290, 340, True, False),
        ((), 0, 25, True, False),
        ((), 0, 0, False, False),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bay: North-L2\nshots: [{type: AG, position_percent: 5}]", "plan.yaml:1: bay: the grid file has no bay"),
        ("bay: North-L1\nshots: []", "plan.yaml:2: shots: must hold at least one"),
        ("bay: North-L1\nshots:\n- {type: AN, position_percent: 5}", ":3: shots[0].type: 'AN' is not supported"),
        ("bay: North-L1\nshots:\n- {type: AG, position_percent: 300}", "position_percent: must be less than or equal"),
        ("bay: North-L1\nshots:\n- {type: AG, position_percent: 5, zone: 3}", ":3: shots[0]: the bay's 'relay'"),
        ("bay: North-L1\nshots:\n- {type: AG, position_percent: 5, min_ms: 90}", "after 90 ms and by 40 ms"),
        ("- 1", "top level: expected keys"),
    ],
)
def test_a_plan_error_names_its_place(plan, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan(text)


ZONE_2, EDGE = Expected((2,), 0.29, 0.34, True), Expected((1, 2), 0, 0.34, True, on_edge=True)


@pytest.mark.parametrize(
    ("expected", "seen", "verdict"),
    [
        (ZONE_2, Observed(0.32, zones=(2,)), "pass"),
        (ZONE_2, Observed(0.32), "fail"),  # something else tripped
        (ZONE_2, Observed(0.14, zones=(2,)), "fail"),
        (ZONE_2, Observed(), "fail"),
        (ZONE_2, Observed(0.36, zones=(2,), lag_s=0.03), "invalid"),
        (ZONE_2, Observed(spoiled="lapsed"), "invalid"),
        (EDGE, Observed(0.03), "undecidable"),
        (EDGE, Observed(), "fail"),
        (Expected((), 0, 0, False), Observed(0.3), "fail"),
    ],
)
def test_verdicts(expected, seen, verdict):
    assert judge(expected, seen, frozenset({2}), 0.004)[0] == verdict
