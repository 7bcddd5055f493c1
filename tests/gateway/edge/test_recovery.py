"""After each upset, a fault is reported with the right time and the right state of its clock."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from analytics.waveform import NS_PER_S, Clock
from bayward.v1.common_pb2 import CLOCK_STATE_GLOBAL, CLOCK_STATE_NONE
from bayward.v1.fault_service_pb2 import CONDITION_DEGRADED
from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.report_pb2 import BayReport
from gateway.bus.capture.files import CaptureFile
from gateway.bus.frames import ETHERTYPE_GOOSE
from gateway.bus.sv.clock import ADRIFT_LOOKS
from gateway.client import LocatorClient
from gateway.config.digest import grid_digest
from gateway.edge.analysis.reporting import report_on
from gateway.edge.pipeline.station import Pipeline
from gateway.edge.service import Gateway
from gateway.edge.storage.known_interfaces import remember_interfaces
from gateway.edge.uplink.stream import Uplink, locator_addresses
from gateway.testset.devices.merging_unit import sv_frames
from gateway.testset.devices.pcap import write_pcap
from gateway.wire.messages import utc_ns
from tests.support.bus import wire
from tests.support.grids import EPOCH_NS, bay, steady, two_lines, write_grid
from tests.support.locator import rig
from tests.support.locator.rig import eventually
from tests.support.netns import veth_bus

GRID = two_lines()
STREAM = GRID.bay("N")[1].sampled_values[0]


def frames(start_s, seconds, *, unit_s=0.0, host_s=0.0, clock=Clock.GLOBAL, fault_s=None, epoch_ns=EPOCH_NS):
    """Times are true. `unit_s` and `host_s` are how far ahead the merging unit's and the host's clocks are."""
    waveform = steady(4000, 50, seconds)
    if fault_s is not None:
        waveform.samples[0, round((fault_s - start_s) * 4000) :] *= 8
        waveform.samples[3, round((fault_s - start_s) * 4000) :] *= 0.6
    waveform = replace(waveform, start_ns=epoch_ns + round((start_s + unit_s) * NS_PER_S), clock=clock)
    return [(at_ns + round((host_s - unit_s) * NS_PER_S), data) for at_ns, data in sv_frames(STREAM, waveform)]


def after(**upset):
    return frames(0.4, 0.8, fault_s=1.005, **upset)


def slewed():
    before = frames(-1.6, 2)
    return [(at_ns - (len(before) - n) * NS_PER_S // len(before), data) for n, (at_ns, data) in enumerate(before)]


UPSETS = {
    "an outage": lambda: (frames(-9, 0.4), after()),
    "a restart without lock": lambda: (frames(-2, 0.4), after(unit_s=-0.4, clock=Clock.NONE)),
    "a restart with lock": lambda: (frames(-2, 0.4, unit_s=0.37, clock=Clock.NONE), after()),
    "the unit steps forward": lambda: (frames(0, 0.4, unit_s=-0.3, clock=Clock.NONE), after()),
    "the unit steps back": lambda: (frames(0, 0.4, unit_s=0.05, clock=Clock.NONE), after()),
    "the unit steps back while locked": lambda: (frames(0, 0.4, unit_s=0.002), after()),
    "the unit loses lock": lambda: (frames(0, 0.4), after(clock=Clock.NONE)),
    "the host steps forward": lambda: (frames(0, 0.4, host_s=-3600.3), after()),
    "the host steps back": lambda: (frames(0, 0.4, host_s=3600), after()),
    "the host steps back a second": lambda: (frames(0, 0.4, host_s=1), after()),
    "the host steps a little": lambda: (frames(0, 0.4), after(host_s=0.2)),
    "the host steps under a free unit": lambda: (
        frames(0, 0.4, host_s=-0.1, clock=Clock.NONE),
        after(clock=Clock.NONE),
    ),
    "the host is slewed": lambda: (slewed(), after()),
}
UNLOCKED = {"a restart without lock", "the unit loses lock", "the host steps under a free unit"}


@pytest.mark.parametrize("upset", UPSETS)
def test_a_fault_after(upset, tmp_path):
    recordings = []
    pipeline = Pipeline(GRID, GRID.stations[0].bays, recordings.append, early_reports=False)
    for part in UPSETS[upset]():
        for _ in range(ADRIFT_LOOKS):
            pipeline.follow_host_clock()
        write_pcap(tmp_path / "bus.pcap", part)
        with CaptureFile(tmp_path / "bus.pcap") as capture:
            for block in capture.blocks(256):
                pipeline.receive(block)
    pipeline.finish()
    report = report_on(recordings[-1], GRID)
    assert report.clock == (CLOCK_STATE_NONE if upset in UNLOCKED else CLOCK_STATE_GLOBAL)
    assert (utc_ns(report) - EPOCH_NS) / 1e6 == pytest.approx(1005, abs=2)


def test_the_digest_follows_meaning_and_the_locator_shows_a_difference(tmp_path):
    spelt_out = two_lines(north={"trigger": {"current_change_a": 60.0}})
    reordered = spelt_out.model_copy(update={"lines": GRID.lines[::-1], "stations": spelt_out.stations[::-1]})
    assert grid_digest(reordered) == grid_digest(GRID) != grid_digest(two_lines(line={"length_km": 151}))
    with (
        rig.locator(tmp_path) as address,
        LocatorClient(address) as client,
        rig.gateway(tmp_path, address, heartbeat=lambda: Heartbeat(grid_digest="0"), heartbeat_interval_s=0.2) as up,
    ):
        up[0].put(rig.report("stray", line="L9"))
        status = eventually(lambda: [each for each in client.gateways() if len(each.problems) == 3])[0]
    assert status.condition == CONDITION_DEGRADED
    assert "differs from the locator's" in status.problems[0]
    assert status.problems[2].startswith("Report stray is set aside: ")


def test_the_uplink_passes_over_a_dead_replica_and_a_mute_one(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as mute, rig.locator(tmp_path) as good:
        bad = [rig.free_address(), f"127.0.0.1:{mute.getsockname()[1]}"]
        assert locator_addresses([f"{bad[0]}, {good}", good]) == [bad[0], good]
        with rig.gateway(tmp_path, good) as (outbox, _):
            firsts = {Uplink([*bad, good], f"Station {n}", outbox, Heartbeat).address for n in range(30)}
            orders = ([*bad, good], [bad[1], good, bad[0]], [good, *bad])
            order = next(each for each in orders if Uplink(each, "North", outbox, Heartbeat).address == bad[0])
        assert len(firsts) == 3
        with rig.gateway(tmp_path, order, patience_s=0.5) as (outbox, uplink):
            outbox.put(rig.report("a"))
            assert uplink.wait_drained(15)


@contextmanager
def listening(gateway, side):
    def listen():
        with side.entered():
            gateway.listen(["lan0"])

    thread = threading.Thread(target=listen)
    thread.start()
    try:
        yield
    finally:
        gateway.stopping.set()
        thread.join()


def test_a_live_gateway_outlasts_its_interface_reloads_and_finishes_an_open_event(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.edge.service.warm_up", lambda: None)
    monkeypatch.setattr("gateway.edge.service.HEALTH_EVERY_S", 0.02)
    monkeypatch.setattr("gateway.bus.capture.live._INTERFACE_CHECK_S", 0.02)
    monkeypatch.setenv("NOTIFY_SOCKET", f"@bayward-test-{os.getpid()}")
    monkeypatch.setenv("WATCHDOG_USEC", "4000000")
    goose = [{"gocb_ref": wire.REFERENCE, "signals": {"trip": 0}}]
    grid, file = two_lines(north={"goose": goose}), tmp_path / "grid.yaml"
    renamed = two_lines(north_bays=[bay("N", goose=goose) | {"name": "N2"}])
    remember_interfaces(tmp_path, ["lan0"])

    def send(*timed):
        with bus.publisher.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
            for at_ns, frame in timed:
                if (early_ns := at_ns - time.time_ns()) > 0:
                    time.sleep(early_ns / NS_PER_S)
                sender.sendto(frame, (bus.publisher.interfaces[0], 0))

    def goose_after(conf_rev):
        message = wire.goose([wire.boolean(False)], t=time.time_ns(), conf_rev=conf_rev, ttl_ms=60_000)
        send((0, wire.ethernet(message, ETHERTYPE_GOOSE)))
        return gateway.heartbeat().bays[0].goose[0]

    with veth_bus() as bus:
        with bus.listener.entered():
            inside = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        inside.bind(f"\0bayward-test-{os.getpid()}")
        inside.settimeout(120)
        bus.listener.ip("link", "delete", "lan0")
        with inside, Gateway(grid, "North", rig.free_address(), tmp_path) as gateway:
            with listening(gateway, bus.listener):
                assert [inside.recv(99), inside.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
                eventually(lambda: gateway.heartbeat().alarms == ["Interface lan0 is absent."])
                bus.plug(0)
                bus.listener.ip("link", "set", "lan0", "down")
                eventually(lambda: gateway.heartbeat().alarms == ["Interface lan0 is down."])
                bus.bring_up(0)
                eventually(lambda: goose_after(1).alive and not gateway.heartbeat().alarms)
                eventually(lambda: "conf_rev changed" in goose_after(2).problem)

                file.write_text("lines: [")
                assert not gateway.reload(file)
                assert "the old one stays in force" in gateway.heartbeat().alarms[0]
                assert gateway.heartbeat().grid_digest == grid_digest(grid)
                write_grid(renamed, file)
                assert gateway.reload(file)
                eventually(lambda: not goose_after(2).problem)
                assert (gateway.heartbeat().grid_digest, gateway.heartbeat().alarms) == (grid_digest(renamed), [])

                epoch_ns = (time.time_ns() // NS_PER_S + 1) * NS_PER_S
                send(*frames(0, 0.6, fault_s=0.405, epoch_ns=epoch_ns))
                eventually(lambda: gateway.heartbeat().bays[0].HasField("last_disturbance_ns"), 120)
            report = BayReport.FromString(gateway._outbox.waiting(0, 9)[-1][1])
    assert (report.bay, report.complete, report.clock) == ("N2", True, CLOCK_STATE_GLOBAL)
    assert (report.onset_ns - epoch_ns) / 1e6 == pytest.approx(405, abs=2)


def test_sighup_brings_the_console_along_and_sigterm_ends_cleanly(tmp_path):
    def overview():
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=5) as answer:
                return answer.read().decode()
        except OSError:
            assert process.poll() is None
            return ""

    file, console = tmp_path / "grid.yaml", rig.free_address()
    url = f"http://{console}/api/overview"
    write_grid(GRID, file)
    (tmp_path / "drop").mkdir()
    command = [Path(sys.executable).with_name("bayward"), "gateway", "--grid", file, "--station", "North"]
    command += ["--locator", f"{rig.free_address()},{rig.free_address()}", "--data", tmp_path / "data"]
    with subprocess.Popen([*command, "--watch", tmp_path / "drop", "--console", console]) as process:
        try:
            eventually(lambda: "N_MU" in overview(), 60)
            write_grid(two_lines(north_bays=[bay("Renamed")]), file)
            process.send_signal(signal.SIGHUP)
            eventually(lambda: "Renamed_MU" in overview())
            process.terminate()
            assert process.wait(20) == 0
        finally:
            process.kill()
