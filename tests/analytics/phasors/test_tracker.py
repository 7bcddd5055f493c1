import numpy as np
import pytest

from analytics.phasors.frames import frames_from
from tests.support.phasors import class_p
from tests.support.phasors.class_p import EPOCH_S, RATES, sampled, track, turning


@pytest.mark.parametrize("variant", ["default", "gdsc"])
@pytest.mark.parametrize("rates", [(4000, 50), (4000, 60), (4800, 50), (14400, 60)])
def test_class_p_limits(rates, variant):
    for test, figures in class_p.measure(*rates, variant).items():
        assert (figures <= class_p.LIMITS[test]).all(), (test, figures)


@pytest.mark.parametrize("variant", ["default", "gdsc"])
@pytest.mark.parametrize("rates", RATES)
def test_all_sequences_off_nominal_and_a_decaying_offset(rates, variant):
    assert class_p.unbalanced(*rates, variant) < 0.1
    assert class_p.offset(*rates, variant) < 1


def test_the_published_method_has_its_rounding_error_and_its_lag_on_a_ramp():
    assert class_p.errors(turning(0), 4000, 50, "published")[1][0].max() == pytest.approx(1.96, abs=0.02)
    assert class_p.errors(turning(0), 4800, 50, "published")[1][0].max() < 0.001
    ramp = class_p.errors(lambda t: np.exp(1j * np.pi * t**2), 4800, 50, "published", 2)[1]
    assert ramp[1].mean() == pytest.approx(0.12, abs=0.015)


@pytest.mark.parametrize("variant", ["default", "gdsc", "published"])
def test_batches_change_nothing_and_a_lost_sample_taints_only_its_windows(variant):
    samples = sampled(turning(0.4), 4000, 50, 0.6)
    samples[4, 1200] = np.nan
    whole, pieces = track(samples, 4000, 50, variant), track(samples, 4000, 50, variant, batch=7)
    for name in whole.dtype.names:
        np.testing.assert_array_equal(whole[name], pieces[name])
    frames = frames_from(whole, 50, 100)[5:]
    away_s = np.abs((frames["time_ns"] - EPOCH_S * 10**9) / 1e9 - 0.3)
    half_window_s = 0.0096 if variant == "published" else 0.012
    assert not frames["valid"][away_s < half_window_s].any()
    assert frames["valid"][away_s > 0.025].all()
    assert np.isfinite(frames["phases"][:, 0]).all()
    assert np.isfinite(frames["rocof_hz_per_s"][away_s > 0.05]).all()


def test_a_dead_bay_has_zero_phasors_and_no_frequency():
    frames = frames_from(track(np.zeros((6, 2000)), 4000, 50), 50, 50)[3:]
    assert frames["valid"].all()
    assert not frames["sequences"].any()
    assert np.isnan(frames["frequency_hz"]).all()


def test_a_bay_without_voltages_is_valid_and_takes_its_frequency_from_the_current():
    samples = sampled(turning(1), 4000, 50, 0.5)
    samples[3:] = np.nan
    frame = frames_from(track(samples, 4000, 50, has_voltages=False), 50, 50)[-1]
    assert frame["valid"]
    assert frame["frequency_hz"] == pytest.approx(51, abs=0.001)


def test_frames_near_a_step_are_flagged():
    t, frames = class_p.settled_frames(sampled(lambda t: np.where(t < 1.2, 1, 1j), 4000, 50, 1.5), 4000, 50, "default")
    assert frames["transient"][np.abs(frames["frequency_hz"] - 50) > 0.005].all()
    assert not frames["transient"][np.abs(t - 1.2) > 0.055].any()


@pytest.mark.parametrize("rate_hz", [1, 7, 50, 120])
def test_every_instant_has_one_frame_and_a_gap_has_none(rate_hz):
    readings = track(sampled(turning(-2), 4000, 60, 2.1), 4000, 60)
    counts = (frames_from(readings, 60, rate_hz)["time_ns"] - EPOCH_S * 10**9) * rate_hz / 1e9
    np.testing.assert_allclose(counts, round(counts[0]) + np.arange(len(counts)), atol=1e-6)
    assert len(counts) >= 2 * rate_hz - 1
    times = frames_from(np.delete(readings, slice(100, 150)), 60, rate_hz)["time_ns"]
    assert not ((times > readings["time_ns"][99]) & (times < readings["time_ns"][150])).any()
