import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Saturation, Scenario, simulate
from tests.support.long_line import NETWORK, STATIONS, phasors, times_s

QUIET = Scenario((), 0.2, STATIONS)


@pytest.fixture(scope="module")
def quiet():
    return simulate(NETWORK, QUIET)


def relative(quiet, instruments, rate_hz=4800):
    measured = phasors(quiet.waveform("L1", "West", rate_hz, instruments), QUIET)
    return measured / phasors(quiet.waveform("L1", "West", 4800), QUIET)


def test_ratio_and_angle_errors(quiet):
    ratios, angles = (0.5, -0.5, 0, 1, 0, -0.2), (0.3, 0, -0.5, 0, 1, -0.1)
    errors = relative(quiet, Instruments(ratio_errors_percent=ratios, angle_errors_deg=angles))
    assert 100 * (np.abs(errors) - 1) == pytest.approx(ratios, abs=1e-3)
    assert np.degrees(np.angle(errors)) == pytest.approx(angles, abs=1e-3)


def test_a_clock_that_is_ahead_makes_phasors_lag(quiet):
    assert relative(quiet, Instruments(clock_error_ns=1e5)) == pytest.approx(np.exp(-2j * np.pi * 60e-4), abs=1e-5)


@pytest.mark.parametrize("rate_hz", [1000, 4000, 12_800, 15_360])
def test_rate_phase_and_a_tuned_cvt_leave_phasors_alone(quiet, rate_hz):
    assert relative(quiet, Instruments(sampling_phase=0.3, cvt_quality=0.2), rate_hz) == pytest.approx(1, abs=1e-5)


def test_noise_and_harmonics_have_their_size(quiet):
    clean = quiet.waveform("L1", "West", 4800).samples[:, :880]
    noise = quiet.waveform("L1", "West", 4800, Instruments(noise_a=3, noise_v=200)).samples[:, :880] - clean
    assert noise.std(axis=1) == pytest.approx([3] * 3 + [200] * 3, rel=0.1)
    distorted = quiet.waveform("L1", "West", 4800, Instruments(harmonics=((5, 0.03),))).samples[:, :880]
    spectrum = np.abs(np.fft.rfft(distorted))
    assert spectrum[:, 55] / spectrum[:, 11] == pytest.approx(0.03, rel=1e-3)


@pytest.mark.parametrize("remanence", [0.0, 0.6])
def test_a_ct_saturates_when_its_flux_reaches_the_knee(remanence):
    scenario = Scenario((Fault(FaultType.AG, "L1", 10, inception_deg=0),), 0.2, STATIONS)
    simulation = simulate(NETWORK, scenario)
    true = simulation.waveform("L1", "West", 14_400).samples[0]
    ct = Instruments(saturation=Saturation(40e3, (remanence, 0, 0)))
    measured = simulation.waveform("L1", "West", 14_400, ct).samples[0]
    flux = np.cumsum(true) * 2 * np.pi * 60 / 14_400 / (np.sqrt(2) * 40e3)
    flux += remanence - flux[:240].mean()
    assert np.argmax(np.abs(true - measured) > 300) == pytest.approx(np.argmax(flux > 1), abs=3)
    assert np.abs(true - measured).max() > 0.4 * true.max()


def test_a_cvt_subsides_after_a_collapse_at_voltage_zero():
    scenario = Scenario((Fault(FaultType.AG, "L1", 0, inception_deg=0),), 0.2, STATIONS)
    simulation = simulate(NETWORK, scenario)
    waveform = simulation.waveform("L1", "West", 4800, Instruments(cvt_quality=0.1))
    after_s = times_s(waveform, scenario) - simulation.faults[0].time_s
    # The divider keeps its charge, Q times the crest, and loses it through the burden with RC = 1 / (Q ω).
    expected_v = 0.1 * waveform.samples[3].max() * np.exp(-0.1 * 2 * np.pi * 60 * after_s)
    settled = (after_s > 0.005) & (after_s < 0.03)
    assert np.abs(waveform.samples[3, settled]) == pytest.approx(expected_v[settled], rel=0.03)


def test_a_rate_beyond_the_step_is_refused(quiet):
    with pytest.raises(ValueError, match="too long for 96000 samples"):
        quiet.waveform("L1", "West", 96_000)
