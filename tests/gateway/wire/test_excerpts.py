"""Excerpts from a recording to a report and back."""

from dataclasses import replace

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario
from gateway.edge.analysis.reporting import report_on
from gateway.edge.pipeline.recording import Recording
from gateway.testset.bench import run_bench
from gateway.wire.excerpts import excerpt_of
from gateway.wire.reports import report_of
from tests.support.grids import EPOCH_NS, reports_of, steady, two_lines

GRID = two_lines()


def stepped(rate_hz):
    """The currents rise tenfold after 0.2 s."""
    waveform = steady(rate_hz, 50, 0.4)
    waveform.samples[:3, round(0.2 * rate_hz) :] *= 10
    return waveform


@pytest.mark.parametrize("rate_hz", [1000, 1600, 4000, 4800, 14_400, 96_000])
def test_an_excerpt_keeps_the_size_and_the_time_of_the_fundamental(rate_hz):
    (message,) = reports_of(GRID, {"N": stepped(rate_hz)})
    (excerpt,) = report_of(message, 50).excerpts
    assert excerpt.rate_hz == min(rate_hz, 1600)
    assert (excerpt.start_ns - EPOCH_NS, excerpt.end_ns - EPOCH_NS) == pytest.approx((0.14e9, 0.3e9), abs=3e6)
    seconds = (excerpt.start_ns - EPOCH_NS) / 1e9 + np.arange(len(excerpt)) / excerpt.rate_hz
    crest_v = 230_940 * np.sqrt(2)
    np.testing.assert_allclose(excerpt.samples[3], crest_v * np.cos(100 * np.pi * seconds), atol=2e-4 * crest_v)


def test_what_is_missing_stays_missing():
    waveform = stepped(4000)
    waveform.samples[4] = np.nan
    waveform.samples[0, 900:960] = np.nan
    (message,) = reports_of(GRID, {"N": waveform})
    missing = np.isnan(report_of(message, 50).excerpts[0].samples).sum(axis=1)
    assert (24 <= missing[0] <= 34, missing[4] > 250, missing[[1, 2, 3, 5]].sum()) == (True, True, 0)


def test_the_first_revision_has_none():
    recording = Recording(GRID.bay("N")[1], EPOCH_NS, 1, stepped(4000))
    assert [len(report_on(replace(recording, revision=n), GRID).excerpts) for n in (1, 2, 3)] == [0, 1, 1]


def test_a_reclosing_gets_an_excerpt_of_its_own_within_the_limit():
    scenario = Scenario((Fault(FaultType.AG, "L1", 52, 5, 0.25, permanent=True),), duration_s=1.4)
    run = run_bench(GRID, scenario, Instruments(noise_a=1, noise_v=150))
    for report in reports_of(GRID, run.waveforms, run.traces):
        assert (len(report.excerpts), report.relay_check.HasField("detail")) == (2, True)
        assert report.ByteSize() <= 16_000


@pytest.mark.parametrize(
    "change",
    [
        {"samples": b""},
        {"samples": bytes(13)},
        {"scales": [1.0] * 5},
        {"scales": [float("nan")] * 6},
        {"sample_rate_hz": 0},
        {"sample_rate_hz": float("nan")},
        {"offset_ns": 2**62},
    ],
)
def test_a_malformed_excerpt_reads_as_none(change):
    (report,) = reports_of(GRID, {"N": stepped(4000)})
    sound = {field.name: value for field, value in report.excerpts[0].ListFields()}
    assert excerpt_of(type(report.excerpts[0])(**sound), report.onset_ns) is not None
    assert excerpt_of(type(report.excerpts[0])(**sound | change), report.onset_ns) is None
