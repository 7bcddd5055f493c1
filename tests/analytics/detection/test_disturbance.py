"""The default method on random disturbances, and on streams and records that hold none."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytics.detection.classify import Kind
from analytics.disturbance import analyse
from analytics.methods import Methods
from analytics.waveform import Waveform
from tests.support.detection import thesis
from tests.support.detection.cases import FAMILIES, case_of, flaw
from tests.support.detection.live import default_triggers


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_of_disturbances_is_told_right(family):
    # Currents alone cannot say whether a saturated pair of phases is grounded. The benchmark counts that.
    seeds = range({"at_96_khz": 2, "currents_only": 4}.get(family, 10))
    assert {seed: found for seed in seeds if (found := flaw(case_of(family, seed)))} == {}


@pytest.mark.parametrize("per_cycle", [16, 80, 96, 240, 288])
@pytest.mark.parametrize(("hz", "lag_deg"), [(58, 30), (62, 30), (60, 0)])
def test_a_quiet_stream_with_lost_samples_raises_nothing(per_cycle, hz, lag_deg):
    random = np.random.default_rng(per_cycle)
    waveform = thesis.spoil(thesis.steady(per_cycle, 2, hz=hz, lag_deg=lag_deg), random, hz=hz, harmonics=True)
    waveform.samples[:, random.integers(len(waveform), size=10)] = np.nan
    assert default_triggers(waveform, thesis.SENSITIVITY) == []
    assert analyse(waveform, thesis.SENSITIVITY, 0).stages == ()


@pytest.mark.parametrize("seed", range(10))
def test_the_live_trigger_finds_a_fault_within_5_ms(seed):
    random = np.random.default_rng(seed)
    onset_s, name = random.uniform(0.2, 0.22), random.choice(["AG", "BC", "CAG", "ABC"])
    waveform = thesis.spoil(thesis.lumped(name, random.random(), onset_s, 80, shunt_ohm=50), random)
    assert -0.001 < default_triggers(waveform, thesis.SENSITIVITY)[0] / waveform.rate_hz - onset_s < 0.005


@pytest.mark.parametrize("length_ms", [0, 5, 25])
def test_a_record_too_short_for_a_phasor_has_no_stages(length_ms):
    samples = np.ones((6, 1000 * length_ms))
    samples[:, 2000:] = 1e5
    disturbance = analyse(Waveform(0, 1e6, samples), thesis.SENSITIVITY, 7)
    assert (disturbance.stages, disturbance.onset_ns, len(disturbance.phasors)) == ((), 7, 0)


@given(st.integers(0, 1000), st.sampled_from(["default", "published"]))
def test_any_cut_of_a_damaged_record_gives_stages_in_order(seed, method):
    random = np.random.default_rng(seed)
    waveform = thesis.lumped("BCG", 0.5, random.uniform(0, 0.1), random.choice([4, 8, 16, 80, 288]), duration_s=0.15)
    samples = waveform.samples[:, : random.integers(len(waveform))]
    samples[random.random(6) < 0.2] = np.nan
    gap = random.integers(len(waveform))
    samples[:, gap : gap + random.integers(100)] = np.nan
    sensitivity = replace(thesis.SENSITIVITY, methods=Methods(detection=method))
    stages = analyse(replace(waveform, samples=samples), sensitivity, 0).stages
    times = [time for stage in stages for time in (stage.start_ns, stage.end_ns)]
    assert times == sorted(times)
    assert method == "published" or all(stage.label.kind is not Kind.INRUSH for stage in stages)
