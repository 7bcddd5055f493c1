"""How cost grows with bays and with time, and how long a command takes to start.

python -m tests.benchmarks.growth [start] [tenfold] [hour]
"""

import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Scenario
from gateway.client import LocatorClient
from gateway.edge.analysis.warm_up import warm_up
from gateway.runtime.logs import configure_logging
from gateway.testset.demo.services import Services, free_address
from gateway.testset.load import STATION, Load, busy_grid
from gateway.testset.player import play
from tests.benchmarks.captures import START_S, write_capture
from tests.benchmarks.frames import pipeline_s
from tests.benchmarks.wire import memory_text
from tests.support.grids import two_lines, write_grid


def start(folder):
    grid = two_lines(60)
    captures = play(grid, Scenario((Fault(FaultType.AG, "L1", 50, 5, time_s=0.3),), duration_s=1), folder).captures
    analyze = ("analyze", "--grid", write_grid(grid, folder / "grid.yaml"), *captures.values())
    for arguments in (("--help",), analyze):
        times_s = []
        for _ in range(8):
            started = time.perf_counter()
            subprocess.run([Path(sys.executable).with_name("bayward"), *arguments], check=True, capture_output=True)
            times_s.append(time.perf_counter() - started)
        print(f"bayward {arguments[0]}: median {statistics.median(times_s[1:]):.2f} s")


def _cost(bays, capture, folder):
    configure_logging("warning")
    warm_up()
    return pipeline_s(busy_grid(bays), capture, folder)[0], memory_text(os.getpid())


def tenfold(folder):
    """Every bay faults each 12 s."""
    least_s = None
    for bays, seconds in ((4, 12), (40, 12), (4, 120)):
        with (folder / "bus.pcap").open("wb") as file:
            write_capture(Load(bays, START_S, seconds, lambda bay, end=seconds: range(3, end, 12)), file)
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            runs = [pool.apply(_cost, (bays, folder / "bus.pcap", folder / f"{bays}-{seconds}-{n}")) for n in range(3)]
        cpu_s, memory = min(runs)
        least_s = least_s or cpu_s
        print(f"{bays} bays for {seconds} s: {cpu_s:.2f} s of CPU, {cpu_s / least_s:.1f} times; {memory}")


def hour(folder):
    """A real gateway with its console reads 40 bays from a pipe, as fast as it can. All fault each minute."""
    load = Load(40, int(time.time()) - 3600, 3600, lambda bay: range(30, 3600, 60))
    grid, pipe, address = write_grid(load.grid, folder / "grid.yaml"), folder / "bus", free_address()
    os.mkfifo(pipe)
    with Services(folder) as services, LocatorClient(address) as client:
        services.start("locator", "locator", "--grid", grid, "--listen", address, "--data", folder / "centre")
        client.wait_until_ready(180)
        where = ("--replay", pipe, "--locator", address, "--data", folder / "edge", "--console", free_address())
        services.start("gateway", "gateway", "--grid", grid, "--station", STATION, "--records-mb", "200", *where)

        def look(second):
            if second % 300 == 0:
                print(f"After {second // 60} minutes: {memory_text(services.pid('gateway'))}", flush=True)

        with pipe.open("wb") as file:
            write_capture(load, file, look)
        time.sleep(10)
        print(len(client.faults()), "of 2400 faults are listed")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("start", "tenfold", "hour"):
        with tempfile.TemporaryDirectory() as scratch:
            {"start": start, "tenfold": tenfold, "hour": hour}[name](Path(scratch))
