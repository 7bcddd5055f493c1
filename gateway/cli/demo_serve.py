"""`bayward demo --serve`: the demo's services and consoles, fed in real time until Ctrl-C."""

import os
import socket
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from gateway.cli.consent import say
from gateway.config.grid import Grid
from gateway.testset.demo import script
from gateway.testset.demo.feed import EVERY_S, DemoFeed
from gateway.testset.demo.services import Services, free_address

_START_S = 600.0  # a first run on a small computer compiles for minutes
_WATCH_S = 0.2


def keep_serving(services: Services, grid_file: Path, grid: Grid, address: str) -> None:
    """Returns on Ctrl-C. Raises ServiceError if a service ends."""
    folder, consoles, stopping = grid_file.parent, {"locator": free_address()}, threading.Event()
    say("Starting a locator and a gateway at each station. A first run compiles, which can take minutes.")
    served = "--listen", address, "--data", folder / "locator", "--console", consoles["locator"]
    services.start("locator", "locator", "--grid", grid_file, *served)
    run, epoch_ns = script.simulate_faults(grid)
    pipes = [folder / f"bus-{number}.pcap" for number in range(len(grid.stations))]
    for station, pipe in zip(grid.stations, pipes, strict=True):
        os.mkfifo(pipe)
        name = f"gateway at {station.name}"
        consoles[name] = free_address()
        arguments = "--station", station.name, "--replay", pipe, "--locator", address, "--console", consoles[name]
        services.start(name, "gateway", "--grid", grid_file, *arguments, "--data", pipe.with_suffix(""))
    try:
        for name, console in consoles.items():
            _await_console(services, name, console)
        # Threads only now, when every child has been forked.
        feed = DemoFeed(run, epoch_ns, int(time.time()))
        for station, pipe in zip(grid.stations, pipes, strict=True):
            threading.Thread(target=feed.write, args=(station, pipe, stopping), daemon=True).start()
        for name, console in consoles.items():
            print(f"Console of the {name}: http://{console}/")
        print(f"gRPC: bayward faults --locator {address} --follow")
        print(f"A fault comes every {EVERY_S} s. Ctrl-C ends the demo and removes its data.", flush=True)
        for truth in feed.truths():
            while time.time_ns() < truth.inception_ns:
                for name in consoles:
                    services.check_running(name)
                time.sleep(_WATCH_S)
            fault, when = truth.fault, datetime.fromtimestamp(truth.inception_ns / 1e9, UTC)
            print(f"{when:%H:%M:%S} UTC  {fault.fault_type} on {fault.line} at {fault.distance_km:g} km", flush=True)
    except KeyboardInterrupt:
        pass
    finally:
        stopping.set()


def _await_console(services: Services, name: str, console: str) -> None:
    host, _, port = console.rpartition(":")
    deadline_s = time.monotonic() + _START_S
    while time.monotonic() < deadline_s:
        services.check_running(name)
        with suppress(OSError), socket.create_connection((host, int(port)), timeout=1):
            return
        time.sleep(_WATCH_S)
    raise services.failure(name, f"did not open its console in {_START_S:g} s")
