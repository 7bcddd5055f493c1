"""The reference relay's parts against closed-form answers."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.relay.pulses import sampled
from analytics.relay.reference_relay.estimator import low_pass_gain, measure
from analytics.relay.reference_relay.petri import build_net, run_net
from analytics.relay.reference_relay.zones import Loops, outline
from analytics.relay.settings import Settings, Zone
from analytics.waveform import Waveform
from tests.support.grids import EPOCH_NS, steady, two_lines

LINE = two_lines().network().line("L1")
Z = LINE.z1_ohm
TIMES_S = np.arange(1000) / 1000
ZONES = (Zone(0.8 * Z, 0.8 * Z), Zone(1.2 * Z, 1.2 * Z, 0.3), Zone(Z, Z, reverse=True, trips=False, blocks=True))


def test_the_low_pass_has_the_published_gain_and_phase():
    gain = low_pass_gain(np.array([60.0, 50.0]), 4800)
    assert abs(gain) == pytest.approx(1, abs=1e-5)
    assert np.degrees(np.angle(gain)) == pytest.approx([-30.1, -25.1], abs=0.1)


@pytest.mark.parametrize("terms", [6, 7])
@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize("rate_hz", [4000, 4800, 12800, 14400])
def test_bolted_faults_read_their_share_of_the_line(rate_hz, hz, terms):
    t = np.arange(round(0.08 * rate_hz)) / rate_hz
    own, mutual = 0.6 * (LINE.z0_ohm + 2 * Z) / 3, 0.6 * (LINE.z0_ohm - Z) / 3
    matrix = np.full((3, 3), mutual) + np.eye(3) * (own - mutual)
    for kind in FaultType:
        phases = list(kind.phases)
        amperes = np.zeros(3, complex)
        amperes[phases] = 4000 * np.exp(-2j * np.pi / 3 * np.array(phases))
        amperes[phases] -= 0 if kind.grounded else amperes[phases].mean()
        for offset in (0, 1):
            # The offset obeys v = Ri + L di/dt, as the sinusoid does.
            decay = -offset * amperes.real[:, None] * np.exp(-t / 0.04)
            drop = (matrix.real - matrix.imag / (2 * np.pi * hz * 0.04)) @ decay
            turning = np.concatenate([amperes, matrix @ amperes])[:, None] * np.exp(2j * np.pi * hz * t)
            passes = measure(Waveform(0, rate_hz, turning.real + np.vstack([decay, drop])), hz, 0, terms)
            loop = phases[0] + 3 * (len(phases) > 1)
            assert Loops(passes, LINE, 230e3, 200).impedance_ohm[:, loop] == pytest.approx(0.6 * Z, rel=0.01)


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("resistance_ohm", [None, 30.0])
def test_the_outline_is_the_zones_edge(resistance_ohm, reverse):
    zone = Zone(Z, Z, reverse=reverse, resistance_ohm=resistance_ohm, ground_resistance_ohm=resistance_ohm)
    corners = outline(zone, ground=False)
    middle = corners.mean()
    for corner in corners:
        for scale in (0.98, 1.02):
            volts = 2000 * (middle + scale * (corner - middle))
            passes = measure(steady(4000, 50, 0.04, 2000, volts), 50, EPOCH_NS)
            assert Loops(passes, LINE, 230e3, 200).published(zone)[-1, 3] == (scale < 1)


def run(settings, published=False, **inputs):
    masks = {name: sampled([pulse], TIMES_S) for name, pulse in inputs.items()}
    return run_net(build_net(settings, published=published), TIMES_S, masks)


def test_an_inner_pickup_leaves_the_outer_timer_running():
    signals = run(Settings(ZONES), inside2=(0.1, 0.6), inside1=(0.2, 0.25))
    assert signals["trip"] == [(0.2, 0.25), (pytest.approx(0.4), 0.6)]


def test_a_timer_is_abandoned_on_dropout_and_runs_for_each_colour():
    assert run(Settings(ZONES), inside2=(0.1, 0.39))["trip"] == []
    handed_on = np.column_stack([sampled([pulse], TIMES_S) for pulse in ((0.1, 0.3), (0.25, 0.5))])
    signals = run_net(build_net(Settings(ZONES)), TIMES_S, {"inside2": handed_on})
    assert (signals["zone2_start"], signals["trip"]) == ([(0.1, 0.5)], [])


def test_a_reverse_zone_blocks():
    assert run(Settings(ZONES), inside1=(0.1, 0.3), inside3=(0.05, 0.2))["trip"] == [(0.2, 0.3)]


def test_as_published_zones_nest_and_a_trip_holds_until_the_current_stops():
    assert run(Settings(ZONES), True, inside1=(0.1, 0.2))["trip"] == []
    assert run(Settings(ZONES), True, inside1=(0.1, 0.2), inside2=(0.1, 0.2), dead=(0.5, inf))["trip"] == [(0.1, 0.5)]


@pytest.mark.parametrize(
    ("scheme", "trip", "send"),
    [
        ("permissive_overreach", (0.15, 0.2), [(0.1, 0.2)]),
        ("permissive_underreach", (0.15, 0.2), []),
        ("blocking", (0.1, 0.15), []),
        ("direct_transfer", (0.15, 0.3), []),
    ],
)
def test_schemes(scheme, trip, send):
    signals = run(replace(Settings(ZONES), scheme=scheme), inside2=(0.1, 0.2), receive=(0.15, 0.3))
    assert (signals["trip"], signals["send"]) == ([trip], send)
