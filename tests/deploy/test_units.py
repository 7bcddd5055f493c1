"""The systemd units, and the gateway run as its unit runs it."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from numba.core.caching import UserProvidedCacheLocator

from analytics.simulation import Scenario
from gateway.bus.capture.link import empty_block
from gateway.bus.capture.live import walk_ring_block
from gateway.config.reader import read_grid
from gateway.edge.analysis.warm_up import warm_up
from gateway.testset.bench import run_bench
from gateway.testset.demo.services import free_address
from gateway.testset.player import station_frames
from tests.support.console.scraping import scrape, values
from tests.support.locator.rig import eventually
from tests.support.netns import veth_bus
from tests.support.paths import ROOT

DEPLOY = ROOT / "deploy"
NOBODY, CAP_NET_RAW = 65534, 13
PATIENCE_S = 120


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units(tmp_path):
    units = [tmp_path / f"bayward-{name}.service" for name in ("gateway", "locator")]
    for unit in units:
        unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/bayward/current", str(DEPLOY)))
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", *units], capture_output=True, text=True)
    # A misspelt key gives only a warning.
    assert (done.returncode, [line for line in done.stderr.splitlines() if "bayward" in line]) == (0, [])


def test_the_installer_refuses_a_damaged_bundle_and_leaves_nothing(tmp_path):
    shutil.copy(DEPLOY / "install.sh", tmp_path)
    (tmp_path / "PLATFORM").write_text("changed")
    (tmp_path / "SHA256SUMS").write_text(f"{'0' * 64}  ./PLATFORM\n")
    done = subprocess.run([tmp_path / "install.sh", "--prefix", tmp_path / "opt"], capture_output=True, text=True)
    assert (done.returncode, (tmp_path / "opt").exists()) == (2, False)
    assert "the bundle is damaged" in done.stderr


def make_release(folder):
    """As install.sh lays it out, but with the checkout's code and kernels, which saves compiling them again."""

    warm_up()
    walk_ring_block(empty_block(np.zeros(1, np.uint8), 1), 0, 0, 0, 0)
    for path in (path for package in ("analytics", "gateway") for path in (ROOT / package).rglob("*.nb[ic]")):
        place = folder / "kernels" / UserProvidedCacheLocator.get_suitable_cache_subpath(str(path.parent))
        place.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, place / path.name)
    (folder / "bin").mkdir()
    (folder / "bin/bayward").symlink_to(Path(sys.executable).with_name("bayward"))
    shutil.copy(DEPLOY / "run-service", folder)


def mounts_that_reveal(paths, scratch):
    """Shell commands by which, in a private mount namespace, any user reaches `paths` under a closed home folder."""
    keep, cover, restore = [], {}, []
    for number, path in enumerate(sorted({Path(path).resolve() for path in paths})):
        if closed := [parent for parent in path.parents if not parent.stat().st_mode & 1]:
            held, place = shlex.quote(str(scratch / f"held{number}")), shlex.quote(str(path))
            keep += [f"mkdir {held}", f"mount --bind {place} {held}"]
            cover[f"mount -t tmpfs -o mode=755 none {shlex.quote(str(closed[-1]))}"] = None
            restore += [f"mkdir -p {place}", f"mount --bind {held} {place}"]
    return [*keep, *cover, *restore]


def test_the_gateway_runs_live_without_root_on_installed_kernels_and_feeds_the_watchdog():

    with (
        veth_bus() as bus,
        bus.listener.entered(),
        tempfile.TemporaryDirectory() as name,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices,
    ):
        if subprocess.run(["unshare", "--mount", "true"]).returncode:
            pytest.skip("cannot make a mount namespace")
        folder = Path(name)
        folder.chmod(0o755)
        make_release(folder / "release")
        shutil.copyfile(ROOT / "configs/minimal.yaml", folder / "grid.yaml")
        notices.bind(str(folder / "notify"))
        notices.settimeout(PATIENCE_S)
        for own in ("data", "run"):
            (folder / own).mkdir()
        for own in ("data", "run", "notify"):
            os.chown(folder / own, NOBODY, NOBODY)

        start = re.search(r"ExecStart=(.*)", (DEPLOY / "bayward-gateway.service").read_text().replace("\\\n", ""))[1]
        console = free_address()
        for old, new in {
            "/opt/bayward/current": f"{folder}/release",
            "/etc/bayward": name,
            "/var/lib/bayward-gateway": f"{folder}/data",
            "${STATION}": "North",
            "$OPTIONS": f"--interface lan0 --locator {free_address()} --console {console}",
        }.items():
            start = start.replace(old, new)
        rights = "--inh-caps=-all,+net_raw --ambient-caps=+net_raw --bounding-set=-all,+net_raw --no-new-privs"
        script = mounts_that_reveal((sys.base_prefix, sys.prefix, ROOT), folder)
        script.append(f"exec setpriv --reuid={NOBODY} --regid={NOBODY} --clear-groups {rights} {start}")
        environment = {
            "PATH": os.environ["PATH"],
            "NOTIFY_SOCKET": str(folder / "notify"),
            "WATCHDOG_USEC": "1000000",
            "RUNTIME_DIRECTORY": str(folder / "run"),
        }
        grid = read_grid(folder / "grid.yaml")
        frames = list(station_frames(grid.station("North"), run_bench(grid, Scenario((), duration_s=0.1))))

        command = ["unshare", "--mount", "--propagation=private", "sh", "-ec", "\n".join(script)]
        with subprocess.Popen(command, env=environment, cwd=folder, stderr=subprocess.PIPE, text=True) as child:
            try:
                log = ""
                while '"listening"' not in log:
                    line = child.stderr.readline()
                    assert line, log
                    log += line
                assert [notices.recv(64) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
                status = Path(f"/proc/{child.pid}/status").read_text()
                with bus.publisher.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
                    for _, frame in frames:
                        wire.sendto(frame, ("pub0", 0))
                eventually(lambda: values(scrape(f"http://{console}/"), "stream_frames_total") == [len(frames)])
            finally:
                child.terminate()
            log += child.stderr.read()

    assert child.returncode == 0, log
    assert f"Uid:\t{NOBODY}\t{NOBODY}" in status
    assert re.findall(r"Cap(?:Prm|Eff|Bnd):\t(\w+)", status) == [f"{1 << CAP_NET_RAW:016x}"] * 3
    assert "Compiling" not in log
