"""Frames from the test set through the whole bay pipeline."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import comtrade
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario
from analytics.waveform import NS_PER_S, Clock
from bayward.v1.report_pb2 import STAGE_KIND_FAULT
from gateway.bus.capture.files import CaptureFile
from gateway.edge.analysis.analyst import Analyst
from gateway.edge.analysis.reporting import report_on
from gateway.edge.pipeline.health import take_health
from gateway.edge.pipeline.recording import LONGEST_S, Recording
from gateway.edge.pipeline.station import Pipeline
from gateway.offline.bay_reports import reports_in_capture
from gateway.testset.devices.merging_unit import sv_frames
from gateway.testset.devices.pcap import write_pcap
from gateway.testset.player import play
from gateway.wire.transport import MAX_REPORT_BYTES
from tests.support.grids import EPOCH_NS, bay, steady, two_lines

GRID = two_lines()
FAULT = Scenario((Fault(FaultType.BG, "L1", 40, 5, time_s=0.4),), duration_s=3.4)


def run(path, grid=GRID, frames=4096, **options):
    recordings = []
    pipeline = Pipeline(grid, grid.stations[0].bays, recordings.append, **options)
    with CaptureFile(path) as capture:
        for block in capture.blocks(frames):
            pipeline.receive(block)
    pipeline.finish()
    return recordings, pipeline


def capture_of(tmp_path, waveform, grid=GRID, keep=lambda index: True):
    frames = sorted(
        frame
        for stream in grid.stations[0].bays[0].sampled_values
        for index, frame in enumerate(sv_frames(stream, waveform))
        if keep(index)
    )
    write_pcap(tmp_path / "bus.pcap", frames)
    return tmp_path / "bus.pcap"


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    return play(GRID, FAULT, tmp_path_factory.mktemp("played"), Instruments(noise_a=2, noise_v=200))


def encoded(recordings):
    return [report_on(recording, GRID).SerializeToString(deterministic=True) for recording in recordings]


def test_samples_leave_the_recorder_in_single_precision_and_are_analysed_in_double(played):
    recordings, _ = run(played.captures["North"])
    assert [each.waveform.samples.dtype for each in recordings] == [np.float32] * 3
    assert encoded(recordings) == encoded(each.widened() for each in recordings)
    waveforms = {}
    reports_in_capture(played.captures["North"], GRID, GRID.stations[0].bays, lambda _: None, waveforms=waveforms)
    assert [each.samples.dtype for each in waveforms.values()] == [np.float64]


def test_the_analyst_widens_samples_on_its_own_thread(played, tmp_path, monkeypatch):
    recording, widened, threads, kept = run(played.captures["North"])[0][-1], Recording.widened, set(), []

    def watched(self):
        threads.add(threading.current_thread().name)
        return widened(self)

    monkeypatch.setattr(Recording, "widened", watched)
    events = SimpleNamespace(add=lambda report, recording: kept.append(recording.waveform.samples.dtype))
    with Analyst(GRID, "North", tmp_path, lambda report: None, events) as analyst:
        analyst.offer(recording)
    assert (threads, kept) == ({"analyst"}, [np.float64])


def test_a_fault_gives_two_early_reports_and_a_final_one(played):
    reports = [report_on(recording, GRID) for recording in run(played.captures["North"])[0]]
    assert [(report.revision, report.complete) for report in reports] == [(1, False), (2, False), (3, True)]
    assert len({report.report_id for report in reports}) == 1
    for report in reports:
        assert abs(report.onset_ns - played.truth[0].inception_ns) < 2_000_000
        assert report.stages[0].kind == STAGE_KIND_FAULT
        assert min(report.estimates, key=lambda each: each.uncertainty_km).distance_km == pytest.approx(40, abs=1)
    loop = next(loop for loop in reports[-1].loops if loop.loop == "BG")
    assert loop.reactance_ohm == pytest.approx(40 * 0.305, rel=0.1)


@settings(max_examples=6)
@given(st.sampled_from([1, 2, 7, 48]) | st.integers(49, 4096))
def test_results_do_not_depend_on_batching(played, frames):
    assert encoded(run(played.captures["North"], frames=frames)[0]) == encoded(run(played.captures["North"])[0])


def test_the_record_holds_the_samples_and_the_goose_signals(played, tmp_path):
    reports = []
    with Analyst(GRID, "North", tmp_path, reports.append) as analyst:
        analyst.put(run(played.captures["North"])[0][-1])
    record = comtrade.load(str(tmp_path / f"{reports[0].record}.cfg"), use_double_precision=True)
    sent, first = played.waveforms["N"], round(record.start_timestamp.microsecond * 4000 / 1e6)
    first -= round((sent.start_ns - EPOCH_NS) * 4000 / NS_PER_S)
    np.testing.assert_allclose(record.analog[1], sent.samples[1, first : first + record.total_samples], atol=0.01)
    trip = np.array(record.status[record.status_channel_ids.index("trip")])
    assert sent.time_ns(first + trip.argmax()) == pytest.approx(played.traces["N"]["trip"].edges[0].time_ns, abs=3e5)


@pytest.mark.parametrize(("rate_hz", "nominal_hz"), [(4000, 50), (4800, 50), (4800, 60), (14400, 60), (96000, 50)])
@pytest.mark.parametrize("offset_hz", [-2, 0.37])
def test_noise_harmonics_and_lost_frames_do_not_trigger_and_phasors_are_right(tmp_path, rate_hz, nominal_hz, offset_hz):
    grid, frequency_hz = two_lines(nominal_hz), nominal_hz + offset_hz
    waveform = steady(rate_hz, frequency_hz, 1.2)
    for order, share in ((5, 0.03), (7, 0.02)):
        waveform.samples[:] += share * steady(rate_hz, order * frequency_hz, 1.2).samples
    sizes = np.repeat([500, 230_940], 3)[:, None]
    waveform.samples[:] += np.random.default_rng(1).normal(size=waveform.samples.shape) * 0.01 * sizes
    recordings, pipeline = run(capture_of(tmp_path, waveform, grid, lambda index: index % (rate_hz // 6) != 600), grid)
    assert not recordings
    readings = pipeline.monitor.readings(0)[-60:]
    seconds = (readings["time_ns"] - EPOCH_NS) / NS_PER_S
    errors = readings["phasors"][:, 3] / (230_940 * np.exp(2j * np.pi * offset_hz * seconds)) - 1
    assert np.nanmax(np.abs(errors)) < 0.01
    assert np.nanmean(readings["frequency_hz"]) == pytest.approx(frequency_hz, abs=0.005)


def test_voltage_from_a_second_stream_with_its_own_layout(played, tmp_path):
    streams = [
        {"sv_id": "VT", "channels": {"va": 2, "vb": 1, "vc": 0}, "volts_per_count": 0.1},
        {"sv_id": "CT", "channels": {"ia": 0, "ib": 1, "ic": 2}},
    ]
    grid = two_lines(north={"sampled_values": streams})
    sent = played.waveforms["N"]
    got = run(capture_of(tmp_path, sent, grid), grid)[0][-1].waveform
    first = round(sent.position(got.start_ns))
    np.testing.assert_allclose(got.samples, sent.samples[:, first : first + len(got)], atol=0.1)
    assert got.clock is Clock.GLOBAL


def test_an_outage_closes_the_recording_and_the_bay_starts_afresh(tmp_path):
    waveform = steady(4000, 50, 3)
    for start in (2000, 9000):
        waveform.samples[0, start : start + 300] *= 8
    recordings, _ = run(capture_of(tmp_path, waveform, keep=lambda i: not 3000 < i < 7000), early_reports=False)
    assert [round((each.trigger_ns - EPOCH_NS) / 1e7) for each in recordings] == [50, 225]


def test_a_disturbance_that_never_ends_is_cut_into_records(tmp_path):
    waveform = steady(4000, 50, 12)
    for start in range(2000, len(waveform), 2000):
        waveform.samples[0, start : start + 300] *= 8
    recordings, _ = run(capture_of(tmp_path, waveform), early_reports=False)
    assert [round(len(each.waveform) / 4000) for each in recordings] == [LONGEST_S, 2]
    assert report_on(recordings[0], GRID).ByteSize() <= MAX_REPORT_BYTES


def test_a_chattering_relay_cannot_burst_the_report(played):
    trace = played.traces["N"]["trip"]
    edges = tuple(
        replace(trace.edges[0], time_ns=trace.edges[0].time_ns + n * 10**6, value=n % 2 == 0) for n in range(250)
    )
    traces = tuple(replace(trace, name=f"signal {n}", edges=edges) for n in range(30))
    report = report_on(Recording(GRID.bay("N")[1], 0, 3, played.waveforms["N"], traces), GRID)
    assert report.ByteSize() <= MAX_REPORT_BYTES
    assert len(report.signals) == 30
    assert "cut short" in report.notes[-1]


def test_health_names_the_field_that_keeps_a_stream_from_its_bay(played):
    grid = two_lines(north_bays=[bay("N", sampled_values=[{"sv_id": "N_MU", "app_id": 0x4123}])])
    health = take_health(run(played.captures["North"], grid)[1])
    (unmatched,) = health.unmatched_streams
    assert unmatched.id == "N_MU"
    assert "0x4123" in unmatched.problem
    assert not health.bays[0].sampled_values[0].alive
    assert health.bays[0].goose[0].alive
