from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

from analytics.detection.classify import Direction
from analytics.waveform import Waveform
from analytics.waves.tagging import tag_waves
from bayward.v1 import waves_pb2
from gateway.wire.waves import waves_message, waves_of
from tests.support.grids import EPOCH_NS, steady
from tests.support.wave_campaign import DEFAULT, PUBLISHED, healthy, stream_triggers

PHASE_A = np.array([[1.0], [-0.5], [-0.5]])


def with_fronts(rate_hz, seconds, fronts, surge_ohm=-300):
    """Load, noise, and steps of (time, amperes) behind a Gaussian filter."""
    waveform = steady(rate_hz, 50, seconds)
    numbers, width = np.arange(len(waveform)), max(0.65, 0.65e-6 * rate_hz)
    for at_s, size_a in fronts:
        step = size_a * PHASE_A * (1 + erf((numbers - at_s * rate_hz) / width / np.sqrt(2))) / 2
        waveform.samples[:] += np.concatenate([step, surge_ohm * step])
    waveform.samples[:] += np.random.default_rng(1).normal(size=(6, len(numbers))) * np.repeat([1, 150], 3)[:, None]
    return waveform


def error_ns(waves, at_s):
    return waves.first.time_ns - EPOCH_NS - at_s * 1e9


@pytest.mark.parametrize("rate_hz", [4000, 4800, 14_400, 96_000, 1e6, 1e7])
@pytest.mark.parametrize("phase", [0.0, 0.3, 0.75])
def test_a_front_is_timed_within_a_sample(rate_hz, phase):
    lead_s = 1e-3 if rate_hz >= 1e6 else 0.1
    at_s = lead_s + phase / rate_hz
    waves = tag_waves(with_fronts(rate_hz, 2 * lead_s, [(at_s, -500)]), DEFAULT, None)
    assert abs(error_ns(waves, at_s)) < (0.25e9 / rate_hz if rate_hz <= 1e6 else 1000)
    assert (waves.first.polarity, waves.first.direction, waves.first.weak) == (-1, Direction.FORWARD, False)
    assert waves.first.aerial_a == pytest.approx(-500, rel=0.25)
    assert not waves.first.clipped


def test_a_front_from_the_bus_is_reverse():
    assert tag_waves(with_fronts(1e6, 3e-3, [(1e-3, 200)], 300), DEFAULT, None).first.direction is Direction.REVERSE


@pytest.mark.parametrize("missing", [slice(0, 3), slice(3, 6)])
def test_currents_or_voltages_alone_do(missing):
    waveform = with_fronts(1e6, 3e-3, [(1e-3, 200)])
    waveform.samples[missing] = np.nan
    waves = tag_waves(waveform, DEFAULT, None)
    assert abs(error_ns(waves, 1e-3)) < 250
    assert (waves.first.direction, waves.first.from_voltage) == (None, missing.start == 0)


def test_spikes_bursts_precursors_and_gaps_are_passed():
    waveform = with_fronts(1e6, 6e-3, [(2.5e-3, 15), (3e-3, 800)])
    waveform.samples[0, 900] += 300
    waveform.samples[:3, 1500:1560] += np.random.default_rng(2).normal(0, 60, (3, 60))
    waveform.samples[:, 2000:2100] = np.nan
    assert abs(error_ns(tag_waves(waveform, DEFAULT, None), 3e-3)) < 250


@pytest.mark.parametrize("lost", [slice(995, 1005), slice(1001, 1003), slice(800, 1200)])
def test_a_front_in_a_gap_does_not_locate_nor_does_its_echo(lost):
    waveform = with_fronts(1e6, 3e-3, [(1e-3, 500), (1.5e-3, 200)])
    waveform.samples[:, lost] = np.nan
    waves = tag_waves(waveform, DEFAULT, None)
    assert waves is None or waves.first.weak


def test_clipping_is_marked():
    waveform = with_fronts(1e6, 3e-3, [(1e-3, 3000)])
    waveform.samples[:3] = waveform.samples[:3].clip(-3000, 3000)
    waves = tag_waves(waveform, DEFAULT, None)
    assert waves.first.clipped
    assert abs(error_ns(waves, 1e-3)) < 500


def test_later_fronts_survive_the_message():
    echoes = [(1e-3 + n * 100.3e-6, 900 * (-0.9) ** n) for n in range(30)]
    waves = tag_waves(with_fronts(1e6, 5e-3, echoes), DEFAULT, None)
    encoded = waves_message(waves).SerializeToString()
    read = waves_of(waves_pb2.Waves.FromString(encoded))
    assert len(encoded) < 1100
    assert (read.first.time_ns, read.first.direction, read.clock) == (waves.first.time_ns, "forward", waves.clock)
    assert [front.delay_ns for front in read.later] == pytest.approx(100_300 * np.arange(1, 25), abs=150)
    assert [front.size for front in read.later] == pytest.approx((-0.9) ** np.arange(1, 25), rel=0.15)
    assert waves_of(waves_pb2.Waves(sigma_ns=float("nan"))).first.weak


@pytest.mark.parametrize("rate_hz", [4000, 96_000, 1e6])
@pytest.mark.parametrize("first_row", [0, 3])
def test_a_tag_carries_the_samples_of_its_front_in_500_bytes(rate_hz, first_row):
    waveform = with_fronts(rate_hz, 2000 / rate_hz, [(1000 / rate_hz, 500)])
    waveform.samples[:first_row] = np.nan
    waveform.samples[first_row, 1011] = np.nan if rate_hz == 1e6 else waveform.samples[first_row, 1011]
    waves = tag_waves(waveform, DEFAULT, None)
    message = waves_message(waves)
    read = waves_of(waves_pb2.Waves.FromString(message.SerializeToString())).samples
    assert read == waves.samples
    assert message.samples.ByteSize() <= 500
    start, count = round(waveform.position(read.start_ns)), read.changes.shape[1]
    assert start + 3 < 1000 < start + count - 8
    recorded = waveform.samples[first_row : first_row + 3, start : start + count]
    assert np.array(read.baselines)[:, None] + read.changes == pytest.approx(recorded, abs=read.step, nan_ok=True)
    assert read.step < np.nanmax(np.abs(read.changes)) / 32_000


@pytest.mark.parametrize(
    "flaw", [{"counts": bytes(7)}, {"counts": bytes(6000)}, {"baselines": [1]}, {"step": np.nan}, {"sample_rate_hz": 0}]
)
def test_bad_samples_are_dropped_and_the_tag_is_kept(flaw):
    sound = {"counts": bytes(12), "baselines": [1, 2, 3], "step": 1, "sample_rate_hz": 1e6}
    assert waves_of(waves_pb2.Waves(sigma_ns=50, samples=sound)).samples
    read = waves_of(waves_pb2.Waves(sigma_ns=50, samples=sound | flaw))
    assert (read.samples, read.first.weak) == (None, False)


@given(st.sampled_from([4000, 96_000, 1e6, 1e7]), st.integers(0, 400), st.integers(-100, 500), st.booleans())
def test_any_scrap_gives_a_sound_tag_or_none(rate_hz, length, at, near):
    waveform = with_fronts(rate_hz, length / rate_hz, [(at / rate_hz, 900)])
    waves = tag_waves(waveform, DEFAULT, waveform.time_ns(at) if near else None)
    assert waves is None or 0 < waves.first.sigma_ns < np.inf


@pytest.mark.parametrize("rate_hz", [4000, 14_400, 96_000])
def test_healthy_signal_is_quiet_and_a_front_in_it_is_found(rate_hz):
    samples = healthy(rate_hz, 240_000 / rate_hz, np.random.default_rng(3))
    assert stream_triggers(samples, rate_hz, DEFAULT) == []
    assert tag_waves(Waveform(0, rate_hz, samples.astype(float)), DEFAULT, None) is None
    samples = healthy(rate_hz, 1, np.random.default_rng(3), losses=False)
    samples[3:, 3001:] += 60_000 * PHASE_A
    assert stream_triggers(samples, rate_hz, DEFAULT) == [3001]


def test_a_converters_notches_do_not_trigger():
    samples = steady(96_000, 50.1, 0.5).samples
    samples[3] -= 20_000 * (np.arange(48_000) * 50.1 / 96_000 % 1 < 0.02)
    assert stream_triggers(samples, 96_000, DEFAULT) == []


def test_the_published_detector_sees_only_the_direct_axis():
    """It tags the first sample of an unbalanced step, and misses a balanced drop that the default sees."""
    unbalanced, balanced = steady(14_400, 50, 0.2), steady(14_400, 50, 0.2)
    unbalanced.samples[3:, 1480:] += 60_000 * PHASE_A
    balanced.samples[3:, 1480:] *= 0.8
    assert tag_waves(unbalanced, PUBLISHED, None).first.time_ns == unbalanced.time_ns(1480)
    assert stream_triggers(unbalanced.samples, 14_400, PUBLISHED)[0] == 1480
    assert tag_waves(balanced, PUBLISHED, None) is None
    assert stream_triggers(balanced.samples, 14_400, DEFAULT) == [1480]
    assert tag_waves(replace(unbalanced, samples=unbalanced.samples[:, 1200:]), PUBLISHED, None) is None
