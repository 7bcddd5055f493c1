"""The console's server, thinning and store, without a browser."""

import socket
import time
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytics.waveform import Waveform
from bayward.v1.report_pb2 import BayReport
from gateway.console.events import MOST_POINTS, waveform_json
from gateway.console.server import serve_console
from gateway.console.station import serve_station
from gateway.edge.pipeline.live_view import INTEREST_S, LiveView
from gateway.edge.service import Gateway
from gateway.edge.storage import event_log
from gateway.edge.storage.event_log import EventLog
from gateway.runtime.errors import InputError
from gateway.testset.demo.services import free_address
from tests.support.grids import EPOCH_NS, two_lines


def report(number, revision=3):
    return BayReport(
        report_id=f"{number:x}", revision=revision, complete=revision == 3, bay="N", onset_ns=EPOCH_NS + number
    )


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with (
            pytest.raises(InputError, match=f"{address}: Address already in use"),
            serve_console(address, [], entry=""),
        ):
            pass


def test_bad_requests_are_refused_and_every_answer_has_the_policy(tmp_path):
    statuses = {
        "/": 200,
        "/api/overview": 200,
        "/api/bay?name=N": 200,
        "/api/events/1": 200,
        "/api/bay?name=S": 404,
        "/api/events/*": 404,
        "/api/events/1/comtrade.zip": 404,
        "/api/events/1/waveform": 404,
        "/static/../server.py": 404,
    }
    with (
        Gateway(two_lines(), "North", free_address(), tmp_path) as gateway,
        serve_station("127.0.0.1:0", gateway) as url,
    ):
        gateway.events.add(report(1))
        connection = HTTPConnection(urlsplit(url).netloc)
        for path, status in statuses.items():
            connection.request("GET", path)
            with connection.getresponse() as answer:
                assert answer.status == status, answer.read()
                assert "script-src 'self';" in answer.headers["Content-Security-Policy"]
                answer.read()
        connection.close()


@given(st.integers(1, 30_000), st.floats(0, 1))
def test_thinning_keeps_a_spike_and_a_window_shows_its_sample(count, share):
    samples, at = np.zeros((6, count)), round(share * (count - 1))
    samples[:2, at], samples[5] = (7, -7), np.nan
    waveform = Waveform(0, 1000, samples)
    whole = waveform_json(waveform, 0)
    assert len(whole["time_ms"]) <= MOST_POINTS
    assert (max(whole["channels"]["IA"]), min(whole["channels"]["IB"]), *set(whole["channels"]["VC"])) == (7, -7, None)
    window = waveform_json(waveform, 0, (at - 5, at + 5))
    assert window["time_ms"][window["channels"]["IA"].index(7)] == at


def test_nothing_is_copied_while_nobody_looks():
    live_view, untouchable = LiveView(["N"], 50), None
    live_view.offer(untouchable, time.monotonic())
    assert live_view.look("N") is None
    live_view.offer(untouchable, time.monotonic() + INTEREST_S)
    assert live_view.look("N") is None


def test_finished_reports_outlive_a_restart_and_a_damaged_one_hides_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(event_log, "MOST_LISTED", 3)
    before = EventLog(tmp_path)
    for each in (*map(report, range(1, 5)), report(5, revision=2)):
        before.add(each)
    next(tmp_path.glob("*.3.report")).write_bytes(b"bayward report 2\n")
    after = EventLog(tmp_path)
    after.remember()
    after.add(report(4, revision=1))
    assert after.newest() == [report(4), report(2)]
    assert after.find("1").report == report(1)


def test_an_event_is_shown_although_its_file_cannot_be_written(tmp_path):
    (tmp_path / "records").touch()
    events = EventLog(tmp_path / "records")
    events.remember()
    events.add(report(1))
    assert events.newest() == [report(1)]
