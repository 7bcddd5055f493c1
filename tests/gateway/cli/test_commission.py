"""`commission` and `inject` over veth, against the live simulated relay."""

import csv
import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from gateway.bus.capture.live import LiveCapture
from gateway.bus.sv.receiver import SvReceiver
from gateway.config.grid import StreamConfig
from gateway.testset.demo.script import write_grid
from tests.support.netns import veth_bus

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
ZONE_1, ZONE_2 = "{type: AG, position_percent: 40}", "{type: BC, position_percent: 100, name: '=1+<b>'}"
INJECT = "inject", "--bay", "North-L1", "--type", "AG", "--position-percent", 40


@pytest.fixture
def bus():
    with veth_bus() as made:
        yield made


@pytest.fixture
def grid(tmp_path):
    return write_grid(tmp_path)


def start(side, grid, *arguments, module="gateway.cli.main", stdin=subprocess.DEVNULL):
    command = side.command(sys.executable, "-m", module, *arguments, "--grid", grid, "--interface", side.interfaces[0])
    return subprocess.Popen(command, stdin=stdin, **PIPES)


@contextmanager
def relay(bus, grid, *arguments):
    with start(bus.listener, grid, "--bay", "North-L1", *arguments, module="gateway.testset.live_relay") as process:
        try:
            assert "is running" in process.stdout.readline(), process.stderr.read()
            yield
        finally:
            process.kill()


def commission(bus, grid, shots, *arguments):
    """The simulated relay keeps time by its samples, so on a busy machine it can be allowed much lag."""
    plan = grid.with_name("plan.yaml")
    plan.write_text(f"bay: North-L1\npause_ms: 300\nmax_lag_ms: 300\nshots: [{', '.join(shots)}]\n")
    return start(bus.publisher, grid, "commission", plan, "--yes", "--json", *arguments)


def outcome(process):
    output, log = process.communicate(timeout=300)
    assert process.returncode == 0, log
    return json.loads(output)


@contextmanager
def overheard(bus):
    """Yields a function that gives the status of the bay's stream."""
    with bus.listener.entered():
        capture = LiveCapture(bus.listener.interfaces, ring_bytes=512 << 20)

    def status():
        receiver = SvReceiver([StreamConfig(sv_id="NORTH_MU0101", rate_hz=4000)], 50, test_mode=True)
        with bus.listener.entered():
            while block := capture.read(0.05):
                list(receiver.receive(block))
        return receiver.status()[0]

    with capture:
        yield status


def test_a_healthy_relay_passes_without_a_gap_and_a_delayed_shot_is_played_again(bus, grid, tmp_path):
    shots = ZONE_1, ZONE_2, "{type: CG, position_percent: 170}"
    with relay(bus, grid), overheard(bus) as stream:
        process = commission(bus, grid, shots, "--report", tmp_path / "r.html", "--csv", tmp_path / "r.csv")
        assert any(line.startswith("Shot 2") for line in process.stderr)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.4)
        process.send_signal(signal.SIGCONT)
        result = outcome(process)
        heard = stream()
    assert result["passed"], result
    assert result["shots"][2]["attempts"] > 1
    assert [shot["operate_ms"] for shot in result["shots"]] == [
        pytest.approx(20, abs=8),
        pytest.approx(320, abs=8),
        None,
    ]
    assert (heard.gaps, heard.duplicates, heard.restarts, heard.simulated) == (0, 0, 0, True)
    assert heard.samples > 3 * 4000
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["Shot"], row["Result"]) for row in rows] == [("1", "pass"), ("'=1+<b>", "pass"), ("3", "pass")]
    assert "=1+&lt;b&gt;" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("setting", "wrong", "operate_ms"),
    [("reach_percent: 80", "reach_percent: 115", 25), ("delay_ms: 300", "delay_ms: 380", 400)],
    ids=["reach", "timer"],
)
def test_a_relay_with_a_wrong_setting_fails(bus, grid, setting, wrong, operate_ms):
    as_set = grid.with_name("as-set.yaml")
    as_set.write_text(grid.read_text().replace(setting, wrong))
    with relay(bus, as_set):
        result = outcome(commission(bus, grid, [ZONE_2]))
    (shot,) = result["shots"]
    assert (result["passed"], shot["result"]) == (False, "fail")
    assert shot["operate_ms"] == pytest.approx(operate_ms, abs=10)


def test_nothing_is_sent_without_consent(bus, grid):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"\n")
    with overheard(bus) as stream:
        unasked, refused = (start(bus.publisher, grid, *INJECT, stdin=each) for each in (subprocess.DEVNULL, terminal))
        assert "Give --yes" in unasked.communicate(timeout=300)[1]
        assert "Type yes to send" in refused.communicate(timeout=300)[1]
        assert (unasked.returncode, refused.returncode, stream().frames) == (2, 2, 0)
    os.close(keyboard)
    os.close(terminal)


def test_the_real_stream_on_the_bus_is_warned_of(bus, grid):
    real = *INJECT, "--no-simulation-bit"
    with start(bus.listener, grid, *real, "--pre-fault-ms", 300_000, "--yes") as unit:
        try:
            with bus.publisher.entered(), LiveCapture(bus.publisher.interfaces) as capture:
                assert capture.read(60)
            log = start(bus.publisher, grid, *real).communicate(timeout=300)[1]
        finally:
            unit.kill()
    assert "Warning: the real NORTH_MU0101 is on the bus" in log


def test_the_simulated_relay_refuses_all_but_a_veth(bus, grid):
    arguments = "-m", "gateway.testset.live_relay", "--grid", grid, "--bay", "North-L1", "--interface", "lo"
    done = subprocess.run(bus.listener.command(sys.executable, *arguments), timeout=120, check=False, **PIPES)
    assert (done.returncode, "lo is not a veth" in done.stderr) == (2, True)
