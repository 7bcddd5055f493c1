"""A line's current as the sum of two breakers', each from its own merging unit."""

from dataclasses import replace

import numpy as np
import pytest

from gateway.bus.capture.files import CaptureFile
from gateway.config.grid import StreamConfig
from gateway.edge.pipeline.health import problems, take_health
from gateway.edge.pipeline.station import Pipeline
from gateway.testset.devices.ethernet import Frame
from gateway.testset.devices.merging_unit import sv_frames
from gateway.testset.devices.pcap import write_pcap
from tests.support.grids import EPOCH_NS, bay, steady, two_lines

RATE_HZ = 4000
BUS, TIE = steady(RATE_HZ, 50, 1, 900 - 100j), steady(RATE_HZ, 50, 1, -420 - 40j, 1000)
STREAMS = [{"sv_id": "TIE", "adds": True}, {"sv_id": "BUS"}]


def assembled(tmp_path, bus=BUS, tie=TIE, lost=((), ()), lag_ms=0, synch=(2, 2), frames=4096, bays=None):
    """Each bay's samples, and the pipeline."""
    sent = [
        Frame(frame[0] + late_ms * 1_000_000, frame.data)
        for name, waveform, gone, late_ms, state in zip(
            ("BUS", "TIE"), (bus, tie), lost, (0, lag_ms), synch, strict=True
        )
        for index, frame in enumerate(sv_frames(StreamConfig(sv_id=name), waveform, smp_synch=state))
        if index not in gone
    ]
    write_pcap(tmp_path / "bus.pcap", sorted(sent))
    grid = two_lines(north_bays=bays or [bay("N", sampled_values=STREAMS)])
    pipeline = Pipeline(grid, grid.stations[0].bays, lambda recording: None)
    with CaptureFile(tmp_path / "bus.pcap") as capture:
        for block in capture.blocks(frames):
            pipeline.receive(block)
    pipeline.finish()
    first = EPOCH_NS // 10**9 * RATE_HZ
    rings = pipeline.monitor.rings
    return [rings.copy(index, first, first + RATE_HZ)[:6] for index in range(len(pipeline.bays))], pipeline


@pytest.mark.parametrize(("lag_ms", "frames"), [(0, 4096), (-3, 1), (40, 7), (-40, 4096)])
def test_the_currents_add_up_whichever_stream_comes_first(tmp_path, lag_ms, frames):
    (samples,), pipeline = assembled(tmp_path, lag_ms=lag_ms, frames=frames)
    np.testing.assert_allclose(samples, steady(RATE_HZ, 50, 1, 480 - 140j).samples, atol=0.05)
    assert not {name for name, _ in problems(take_health(pipeline))} & {"BUS", "TIE"}


def test_a_sample_that_either_stream_loses_or_marks_invalid_is_missing(tmp_path):
    bus, tie = (replace(each, samples=each.samples.copy()) for each in (BUS, TIE))
    bus.samples[0, 700] = tie.samples[1, 800] = np.nan
    (samples,), _ = assembled(tmp_path, bus, tie, lost=({900}, {1000, *range(1500, 2800)}))
    expected = BUS.samples[:3] + TIE.samples[:3]
    expected[0, 700] = expected[1, 800] = expected[:, [900, 1000, *range(1500, 2800)]] = np.nan
    np.testing.assert_allclose(samples[:3], expected, atol=0.01)
    assert np.flatnonzero(np.isnan(samples[3])).tolist() == [900]


@pytest.mark.parametrize("synch", [(2, 0), (0, 0), (1, 2)])
def test_merging_units_on_different_clocks_are_not_summed(tmp_path, synch):
    (samples,), pipeline = assembled(tmp_path, synch=synch)
    assert np.isnan(samples[:3]).all()
    assert "do not follow one clock" in dict(problems(take_health(pipeline)))["TIE"]


def test_the_tie_breaker_serves_two_bays_with_opposite_signs(tmp_path):
    reversed_tie = [{"sv_id": "BUS"}, {"sv_id": "TIE", "adds": True, "amperes_per_count": -0.001}]
    bays = [bay("N", sampled_values=STREAMS), bay("M", sampled_values=reversed_tie)]
    for samples, sign in zip(assembled(tmp_path, bays=bays)[0], (1, -1), strict=True):
        np.testing.assert_allclose(samples[:3], BUS.samples[:3] + sign * TIE.samples[:3], atol=0.01)
