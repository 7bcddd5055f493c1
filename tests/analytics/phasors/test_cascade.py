"""The published filter checks of Dias Filho 2015, chapter 2."""

import numpy as np
import pytest

from analytics.phasors.cascade import cascade, pll_gains, sequence_phasors, smoothed_frequency
from analytics.phasors.sequences import to_phases
from analytics.phasors.taps import rounded_taps
from tests.support.grids import steady

NOISE = np.random.default_rng(0).normal(size=(400, 2)) @ [1, 1j]


def order(h, period=320, count=1280):
    return np.exp(2j * np.pi * h * np.arange(count) / period)


def test_the_cascade_is_a_dft():
    dft = sum(np.roll(NOISE, 3 * n) * np.exp(2j * np.pi * n / 32) for n in range(32)) / 32
    assert np.abs(cascade(NOISE, 96) - dft)[96:].max() < 1e-12
    finished = np.convolve(cascade(NOISE, 80, stages="ABCD"), order(1, 80, 5) / 5)
    assert np.abs(finished[:400] - np.convolve(NOISE, order(1, 80, 80) / 80)[:400]).max() < 1e-12


def test_the_trackers_rounded_taps_are_the_cascade():
    taps = np.zeros(100, complex)
    rounded_taps(83.3, taps)
    assert np.abs(np.convolve(NOISE, taps)[:400] - cascade(NOISE, 83.3)).max() < 1e-12


def test_rounding_costs_six_tenths_of_a_degree_from_40_to_60_hz():
    periods = 16_000 / np.arange(40, 60, 0.02)
    worst = max(abs(np.angle(cascade(order(1, n, 420), n)[-1] / order(1, n, 420)[-1], deg=True)) for n in periods)
    assert worst == pytest.approx(0.6, abs=0.03)


def test_heavy_distortion_gives_under_5_9_degrees_for_less_than_a_cycle():
    distortion = 0.4 * order(-1) + sum(0.7 / h * order(h) + 0.6 / h * order(-h) for h in range(2, 26))
    ratio = cascade(order(1) + distortion * (np.arange(1280) >= 640), 320) / order(1)
    assert 5.7 < np.abs(np.angle(ratio[320:], deg=True)).max() <= 5.9
    assert np.abs(ratio[640 + 310 :] - 1).max() < 1e-12


@pytest.mark.parametrize(("stages", "passed"), [("ABCDE", {1}), ("ABC", {-15, -7, 1, 9}), ("BCD", {-15, 1})])
def test_which_odd_orders_pass(stages, passed):
    gains = {h: abs(cascade(order(h), 320, stages=stages)[-1]) for h in range(-15, 16, 2)}
    assert gains == pytest.approx({h: float(h in passed) for h in gains}, abs=1e-12)


def test_all_three_sequences_and_the_frequency():
    sequences = np.array([0.1j, 1, 0.2 - 0.1j])
    phases = np.outer(to_phases(sequences), order(1)).real
    np.testing.assert_allclose(sequence_phasors(phases, 320)[960], sequences, atol=1e-12)
    assert smoothed_frequency(steady(4800, 51, 1).samples[3:], 4800, 50)[-1] == pytest.approx(51, abs=0.001)


def test_the_pll_gains_of_table_2_2():
    assert pll_gains(16_000, 2 * np.pi * 320, 0.5**0.5) == pytest.approx((2.8e3, 3.7e6), rel=0.015)
