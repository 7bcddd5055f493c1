import numpy as np
import pytest

from analytics.phasors.taps import dft_taps, gdsc_taps, most_taps
from analytics.phasors.windows import PhasorFilter, measure_frequency
from analytics.waveform import Waveform
from tests.support.grids import steady


def taps_of(design, period):
    taps = np.zeros(most_taps(period), complex)
    count, centre = design(float(period), taps)
    return taps[:count], centre


def test_gdsc_taps_are_the_cascade_run_stage_by_stage():
    signal = np.random.default_rng(0).normal(size=400) + 0j
    cascaded = signal
    for order in (2, 4, 8, 16, 32):
        cascaded = (cascaded + np.exp(2j * np.pi / order) * np.roll(cascaded, 96 // order)) / 2
    taps, centre = taps_of(gdsc_taps, 96)
    np.testing.assert_allclose(np.convolve(signal, taps)[200:400], cascaded[200:], atol=1e-12)
    assert centre == 96 * 31 / 64


@pytest.mark.parametrize("design", [gdsc_taps, dft_taps])
@pytest.mark.parametrize("period", [66.67, 80, 83.3, 96, 247.1])
def test_the_fundamental_passes_and_its_mirror_offset_and_harmonics_do_not(design, period):
    taps, _ = taps_of(design, period)
    gain = {h: abs(taps @ np.exp(-2j * np.pi * h * np.arange(len(taps)) / period)) for h in (1, -1, 0, 2, 3, -5, 7)}
    assert gain.pop(1) == pytest.approx(1, abs=1e-4)
    assert max(gain.values()) < 2e-3


@pytest.mark.parametrize("time_constant_s", [0.02, 0.04, 0.1])
def test_a_fully_offset_current_is_within_one_percent_after_one_and_a_half_cycles(time_constant_s):
    clean = steady(4000, 50, 0.2, current=1000)
    offset = -clean.samples[:, :1] * np.exp(-np.arange(len(clean)) / 4000 / time_constant_s)
    estimator = PhasorFilter(Waveform(clean.start_ns, 4000, clean.samples + offset), 50, 50)
    run = estimator.run(np.arange(120 - estimator.length, 600))
    assert np.abs(run.values[:, 0] - 1000).max() < 10


@pytest.mark.parametrize("frequency_hz", [48, 49.97, 52])
def test_frequency_of_a_stored_waveform(frequency_hz):
    waveform = steady(4000, frequency_hz, 0.25)
    floors = np.repeat([60.0, 4600], 3)
    assert measure_frequency(waveform, 50, len(waveform), floors) == pytest.approx(frequency_hz, abs=1e-4)
    assert measure_frequency(steady(4000, 50, 0.25, 0, 0), 50, 1000, floors) is None
