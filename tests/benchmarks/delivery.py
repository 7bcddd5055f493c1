"""Time the way from `Outbox.put` to a follower, with the locator in its own process and a trivial solver."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gateway.client import LocatorClient
from tests.support.locator import rig

SINGLE_REPORTS = 200
BURST_REPORTS = 2000
PHASORS = {"offsets_ns": range(100), "values": [1.0] * 1200}


def measure(folder, address):
    with LocatorClient(address) as client:
        client.wait_until_ready(30)
        with rig.gateway(folder, address) as (outbox, uplink):
            rig.eventually(lambda: not uplink.problem)
            changes = client.follow()
            delays_ms = []
            for n in range(SINGLE_REPORTS):
                report = rig.report(str(n), 10 * n, phasors=PHASORS)
                started = time.perf_counter()
                outbox.put(report)
                next(changes)
                delays_ms.append(1000 * (time.perf_counter() - started))
                uplink.wait_drained()
            percentiles = statistics.quantiles(delays_ms, n=100)
            print(f"One report of {report.ByteSize()} bytes: median {percentiles[49]:.1f} ms, ", end="")
            print(f"99th percentile {percentiles[98]:.1f} ms")
            started = time.perf_counter()
            for n in range(SINGLE_REPORTS, SINGLE_REPORTS + BURST_REPORTS):
                outbox.put(rig.report(str(n), 10 * n, phasors=PHASORS))
            uplink.wait_drained()
            print(f"{BURST_REPORTS} reports from one gateway, each a fault: {time.perf_counter() - started:.1f} s")


def main():
    address = rig.free_address()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tests.support.locator.rig", address, folder]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as locator:
            try:
                measure(Path(folder), address)
            finally:
                locator.terminate()


if __name__ == "__main__":
    main()
