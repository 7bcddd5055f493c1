"""From outbox to client, over real gRPC."""

import signal
import socket
import subprocess
import sys
import threading

from gateway.client import LocatorClient
from gateway.edge.uplink.stream import WINDOW
from gateway.locator.solving.intake import Intake
from gateway.locator.solving.report_groups import Solver
from tests.support.locator import rig
from tests.support.locator.rig import report
from tests.support.paths import ROOT


def ids(address):
    with LocatorClient(address) as client:
        return [fault.fault_id for fault in client.faults()]


def test_a_backlog_waits_through_an_outage_and_a_gateway_restart(tmp_path):
    address = rig.free_address()
    count = WINDOW + 20
    with rig.gateway(tmp_path, address) as (outbox, uplink):
        for n in range(count):
            outbox.put(report(str(n), 10 * n))
        assert not uplink.wait_drained(0.05)
        rig.eventually(lambda: "UNAVAILABLE" in uplink.problem)
    with rig.gateway(tmp_path, address) as (outbox, uplink), rig.locator(tmp_path, address):
        assert uplink.wait_drained(20)
        assert uplink.problem == ""
        assert ids(address) == [f"f-{n}" for n in range(count)]


def test_a_report_stays_until_the_commit(tmp_path):
    solving, release = threading.Event(), threading.Event()

    def slow(reports, grid):
        solving.set()
        release.wait(20)
        return rig.faults_from(reports, grid)

    with (
        rig.locator(tmp_path, solver=Solver(slow, rig.span_ns)) as address,
        rig.gateway(tmp_path, address) as (outbox, uplink),
    ):
        outbox.put(report("a"))
        assert solving.wait(20)
        assert (ids(address), outbox.depth()) == ([], 1)
        release.set()
        assert uplink.wait_drained(20)
        assert ids(address) == ["f-a"]


def test_a_failed_commit_is_sent_again(tmp_path, monkeypatch):
    store, failures = Intake.store_reports, [OSError("disk full")] * 2

    def failing(self, reports):
        if failures:
            raise failures.pop()
        return store(self, reports)

    monkeypatch.setattr(Intake, "store_reports", failing)
    with rig.locator(tmp_path) as address:
        rig.deliver(tmp_path, address, report("a"))
        assert (ids(address), failures) == (["f-a"], [])


def test_a_refused_report_blocks_no_other(tmp_path):
    with rig.locator(tmp_path) as address, rig.gateway(tmp_path, address) as (outbox, uplink):
        outbox.put(report("bad", bay="North-L9"))
        outbox.put(report("good"))
        assert uplink.wait_drained(20)
        assert outbox.refusals() == {"bad": "The locator's grid file has no bay 'North-L9' at 'North'."}
        assert ids(address) == ["f-good"]


def test_an_unknown_station_keeps_its_reports(tmp_path):
    with rig.locator(tmp_path) as address, rig.gateway(tmp_path, address, "West") as (outbox, uplink):
        outbox.put(report("a", station="West"))
        rig.eventually(lambda: "no station 'West'" in uplink.problem)
        assert outbox.depth() == 1


def test_neither_a_proxy_setting_nor_a_broken_heartbeat_stops_delivery(tmp_path, monkeypatch):
    for name in ("grpc_proxy", "https_proxy", "http_proxy"):
        monkeypatch.setenv(name, f"http://{rig.free_address()}")
    for name in ("no_grpc_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
    with rig.locator(tmp_path) as address, rig.gateway(tmp_path, address, heartbeat=lambda: 1 / 0) as (outbox, uplink):
        outbox.put(report("a"))
        assert uplink.wait_drained(20)


def test_stop_returns_when_the_peer_never_answers(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as mute,
        rig.gateway(tmp_path, f"127.0.0.1:{mute.getsockname()[1]}") as (outbox, uplink),
    ):
        outbox.put(report("a"))
        uplink.stop(0.1)
        assert outbox.depth() == 1


def test_nothing_is_lost_or_doubled_when_the_locator_is_killed(tmp_path):
    address = rig.free_address()
    seen = []
    with LocatorClient(address) as client, rig.gateway(tmp_path, address) as (outbox, uplink):
        follower = threading.Thread(target=lambda: seen.extend(c.fault.fault_id for c in client.follow()))
        follower.start()
        for first, ending in [(0, signal.SIGKILL), (40, signal.SIGTERM)]:
            command = [sys.executable, "-m", "tests.support.locator.rig", address, tmp_path]
            with subprocess.Popen(command, cwd=ROOT) as process:
                try:
                    client.wait_until_ready(30)
                    rig.eventually(lambda: not uplink.problem)
                    for n in range(first, first + 40):
                        outbox.put(report(str(n), 10 * n))
                    if ending == signal.SIGTERM:
                        assert uplink.wait_drained(20)
                        rig.eventually(lambda: len(seen) >= 80)
                finally:
                    process.send_signal(ending)
    follower.join()
    assert process.returncode == 0
    assert seen == [f"f-{n}" for n in range(80)]
