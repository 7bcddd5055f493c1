"""Bays that have GOOSE and no samples."""

import pytest

from analytics.waveform import NS_PER_S, Edge, Trace
from gateway.edge.analysis.reporting import report_on
from gateway.testset.devices.ethernet import PLAIN_LINK
from gateway.testset.devices.goose_publisher import goose_frames
from gateway.testset.devices.pcap import write_pcap
from tests.gateway.edge.pipeline.test_station import run
from tests.support.grids import EPOCH_NS, bay, two_lines

GRID = two_lines(north_bays=[bay(name, sampled_values=[]) for name in ("tripping", "still", "absent")])
TRIP_NS = EPOCH_NS + 2 * NS_PER_S


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    trip = Trace("trip", False, (Edge(TRIP_NS, True), Edge(TRIP_NS + NS_PER_S // 10, False)))
    frames = []
    for name, traces in (("tripping", {6: trip}), ("still", {})):
        members = {position: Trace("", False) for position in (0, 2, 4, 6, 8)} | traces
        frames += goose_frames(GRID.bay(name)[1].goose[0], members, EPOCH_NS, EPOCH_NS + 7 * NS_PER_S, PLAIN_LINK)
    path = tmp_path_factory.mktemp("signals") / "bus.pcap"
    write_pcap(path, sorted(frames))
    return path


def reports(capture, frames):
    found = [report_on(recording, GRID) for recording in run(capture, GRID, frames)[0]]
    return sorted(found, key=lambda report: (report.bay, report.revision))


def test_an_edge_has_every_bay_that_is_heard_report_its_signals(capture):
    found = reports(capture, 4096)
    assert [(report.bay, report.complete) for report in found] == [
        ("still", False),
        ("still", True),
        ("tripping", False),
        ("tripping", True),
    ]
    assert {report.onset_ns // 10**6 for report in found} <= {TRIP_NS // 10**6, TRIP_NS // 10**6 - 1}
    assert not any(trace.edges for trace in found[1].signals)
    (trip,) = (trace for trace in found[3].signals if trace.name == "trip")
    assert [round(edge.offset_ns / 1e6) for edge in trip.edges] == [0, 100]


@pytest.mark.parametrize("frames", [1, 5])
def test_batching_changes_nothing(capture, frames):
    assert reports(capture, frames) == reports(capture, 4096)
