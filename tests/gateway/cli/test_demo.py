"""The demo, run as a user runs it."""

import os
import re
import signal
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pytest

from gateway.client import LocatorClient

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds child processes through /proc")


@pytest.fixture
def demo(tmp_path, request):
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-m", "gateway.cli.main", "demo", *getattr(request, "param", ())]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background job ignores SIGINT, and its children would too, unless it has a handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes) as process:
        signal.signal(signal.SIGINT, before)
        yield process
        process.kill()


def services_in(folder):
    """The processes whose arguments name `folder`."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if os.fsencode(folder / "bayward-demo-") in (process / "cmdline").read_bytes():
                found.append(process.name)
    return found


def test_the_demo_locates_its_faults_and_catches_a_misoperation(demo, tmp_path):
    output, log = demo.communicate(timeout=600)
    assert demo.returncode == 0, output + log
    assert "4 of 4 faults located rightly" in output
    rows = [line.split() for line in output.splitlines() if line.endswith(" ok")]
    assert [row[0] for row in rows] == [row[4] for row in rows] == ["AG", "BC", "CAG", "ABC"]
    assert [float(row[7]) for row in rows] == pytest.approx([47.3, 30.6, 109.8, 58.1], abs=0.85)
    caught = [line.split() for line in output.splitlines() if line.endswith(" caught")]
    assert caught == [["North-L1", "early_trip", "early_trip", "caught"]]
    assert not services_in(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process(demo, tmp_path, ending):
    assert any(line.startswith("Simulating") for line in demo.stderr)
    assert services_in(tmp_path)
    demo.send_signal(ending)
    output, log = demo.communicate(timeout=60)
    assert demo.returncode != 0
    assert "Traceback" not in output + log
    deadline_s = time.monotonic() + 10
    while services_in(tmp_path) and time.monotonic() < deadline_s:
        time.sleep(0.05)
    assert not services_in(tmp_path)
    assert ending == signal.SIGKILL or not list(tmp_path.iterdir())


@pytest.mark.parametrize("demo", [["--serve"]], indirect=True)
def test_the_served_demo_has_consoles_and_faults_at_the_present_time(demo, tmp_path):
    greeting = "".join(islice(demo.stdout, 7))
    assert "AG on L1 at 47.3 km" in greeting, greeting
    played_s, urls = time.time(), re.findall(r"http://127\S+", greeting)
    assert len(urls) == 4
    for url in urls:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as page:
            assert b"<html" in page.read()
    with LocatorClient(re.search(r"--locator (\S+)", greeting)[1]) as client:
        while not (faults := [fault for fault in client.faults() if fault.method.startswith("two_ended")]):
            assert time.time() < played_s + 300
            time.sleep(0.2)
    first = min(faults, key=lambda fault: fault.time.ToNanoseconds())
    assert first.distance_km == pytest.approx(47.3, abs=first.uncertainty_km)
    assert first.time.ToSeconds() == pytest.approx(played_s, abs=10)
    demo.send_signal(signal.SIGINT)
    output, log = demo.communicate(timeout=60)
    assert (demo.returncode, "Traceback" in output + log) == (0, False)
    assert not services_in(tmp_path)
    assert not list(tmp_path.iterdir())
