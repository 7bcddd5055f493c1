"""Real gateway and locator processes."""

import importlib.util
import json
import os
import subprocess
import sys
import time

import comtrade
import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Scenario, simulate
from bayward.v1.report_pb2 import SIGNAL_STATE_OFF, SIGNAL_STATE_ON
from gateway.client import LocatorClient
from gateway.testset.demo.services import Services, free_address
from gateway.testset.player import play
from tests.support.grids import two_lines, write_grid
from tests.support.netns import veth_bus
from tests.support.paths import SUPPORT

PUBLISHER = SUPPORT / "bus" / "libiec_publisher.py"
GRID = two_lines()
PATIENCE_S = 180  # kernels may have to be compiled


def bayward(*arguments, check=True):
    command = [sys.executable, "-m", "gateway.cli.main", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    assert not check or done.returncode == 0, done.stderr
    return done


def eventually(find):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


@pytest.fixture
def grid_file(tmp_path):
    return write_grid(GRID, tmp_path / "grid.yaml")


def test_two_replays_and_a_locator_agree_with_analyze(tmp_path, grid_file):
    played = play(GRID, Scenario((Fault(FaultType.CA, "L1", 101.5, 2, time_s=0.3),), duration_s=1), tmp_path)
    address = free_address()
    with Services(tmp_path) as services:
        services.start("locator", "locator", "--grid", grid_file, "--listen", address, "--data", tmp_path / "centre")
        for station, capture in played.captures.items():
            where = ("--locator", address, "--data", tmp_path / station)
            bayward("gateway", "--grid", grid_file, "--station", station, "--replay", capture, *where)
        (served,) = json.loads(bayward("faults", "--locator", address, "--json").stdout)["faults"]
    (analysed,) = json.loads(bayward("analyze", "--grid", grid_file, "--json", *played.captures.values()).stdout)[
        "faults"
    ]
    for key in ("time", "line", "fault_type", "distance_km", "uncertainty_km", "estimates"):
        assert served[key] == analysed[key]
    assert served["distance_km"] == pytest.approx(101.5, abs=0.2)
    assert len(list((tmp_path / "North" / "records").glob("*.cfg"))) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("Nort=grid.yaml",), "no bay named"), (("absent.pcap",), "absent.pcap"), (("grid.yaml",), "grid.yaml")],
)
def test_analyze_refuses_unusable_input(grid_file, monkeypatch, arguments, message):
    monkeypatch.chdir(grid_file.parent)
    done = bayward("analyze", "--grid", grid_file, *arguments, check=False)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_analyze_finds_no_event_in_a_real_merging_units_steady_stream(shared, tmp_path, grid_file):
    grid_file.write_text(
        grid_file.read_text().replace("N_MU", "A1MU0101").replace("voltage_kv: 400", "voltage_kv: 690")
    )
    capture = shared / "data/captures/sv_4000hz_abb_rex640.pcapng"
    done = bayward("analyze", "--grid", grid_file, "--json", capture)
    assert json.loads(done.stdout) == {"faults": [], "relay_checks": [], "warnings": []}
    assert "nothing was analysed" not in done.stderr


@pytest.mark.skipif(not importlib.util.find_spec("pyiec61850"), reason="pyiec61850-ng is not installed")
def test_a_live_gateway_receives_what_libiec61850_publishes(tmp_path, grid_file):
    scenario = Scenario((Fault(FaultType.AG, "L1", 30, 1, time_s=0.4, duration_s=0.08),), duration_s=0.8)
    sent = simulate(GRID.network(), scenario).waveform("L1", "North", 4000).samples
    counts = np.zeros((8, sent.shape[1]), np.int64)
    counts[:3], counts[4:7] = np.round(sent[:3] * 1000), np.round(sent[3:] * 100)
    np.save(tmp_path / "counts.npy", counts)
    states = [[0, [False] * 4 + ["10"]], [0.42, [True, True, False, True, "10"]], [0.49, [False] * 4 + ["01"]]]
    plan = {
        "rate_hz": 4000,
        "sv": [{"sv_id": "N_MU", "samples": "counts.npy"}],
        "goose": [{"gocb_ref": "N/LLN0$GO$gcb", "states": states}],
    }
    (tmp_path / "plan.json").write_text(json.dumps(plan))

    with veth_bus() as bus, bus.listener.entered(), Services(tmp_path) as services:
        address = free_address()
        services.start("locator", "locator", "--grid", grid_file, "--listen", address, "--data", tmp_path / "centre")
        where = ("--interface", "lan0", "--locator", address, "--data", tmp_path / "edge")
        services.start("gateway", "gateway", "--grid", grid_file, "--station", "North", *where)
        eventually(lambda: services.check_running("gateway") or '"listening"' in (tmp_path / "1.log").read_text())
        command = bus.publisher.command(sys.executable, PUBLISHER, "pub0", tmp_path / "plan.json")
        start_s = int(subprocess.run(command, capture_output=True, check=True, timeout=60).stdout)
        with LocatorClient(address) as client:
            client.wait_until_ready(PATIENCE_S)
            (report,) = eventually(
                lambda: [r for f in client.faults() for r in client.reports(f.fault_id) if r.complete]
            )
            (fault,) = client.faults()

    assert fault.distance_km == pytest.approx(30, abs=0.5)
    assert fault.time.ToNanoseconds() - start_s * 10**9 == pytest.approx(0.4e9, abs=2e6)
    edges = {trace.name: [edge.state for edge in trace.edges] for trace in report.signals}
    assert edges["trip"][:2] == [SIGNAL_STATE_ON, SIGNAL_STATE_OFF]
    assert edges["breaker_closed"][0] == SIGNAL_STATE_OFF
    record = comtrade.load(os.fspath(tmp_path / "edge/records" / f"{report.record}.cfg"), use_double_precision=True)
    first = round(record.start_timestamp.microsecond * 4000 / 1e6)
    np.testing.assert_allclose(record.analog, sent[:, first : first + record.total_samples], atol=0.05)
