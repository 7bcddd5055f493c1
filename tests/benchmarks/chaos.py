"""Send faults through kills and partitions, and check that none is lost or doubled. Arguments: [SEED]."""

import contextlib
import os
import random
import socket
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from pathlib import Path

from gateway.client import LocatorClient
from gateway.runtime.logs import configure_logging
from tests.support.locator.meshed import SIMULATED, both_ends, meshed_grid
from tests.support.locator.processes import FORKS, Process
from tests.support.locator.rig import eventually, free_address
from tests.support.postgres import running_server

GRID = meshed_grid(4, 1)
KINDS = ("locator killed", "gateway killed", "partition")


class Proxy:
    """A way to a locator. Connections that a partition catches swallow all from then on, and never close."""

    def __init__(self, target):
        self._target = ("127.0.0.1", int(target.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._cut, self._sockets = threading.Event(), [self._listener]
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self._cut.set()

    def heal(self):
        if self._cut.is_set():
            self._cut = threading.Event()

    def close(self):
        for each in self._sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pump, args=(*ends, self._cut), daemon=True).start()

    @staticmethod
    def _pump(source, sink, cut):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if not cut.is_set():
                    sink.sendall(data)
        if not cut.is_set():
            with contextlib.suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)


class Locator:
    def __init__(self, folder, place):
        self.address, self._folder, self._place = free_address(), folder, place
        self.start()

    def start(self):
        self.process = Process(self._folder / "locators.log", "locator", GRID, self.address, self._place)

    def kill(self):
        self.process.kill()


class Gateway:
    def __init__(self, folder, station, addresses):
        self._folder, self._arguments = folder, (station, folder / f"{station}.sqlite", addresses)
        self.start()

    def start(self):
        self._pipe, theirs = FORKS.Pipe()
        with theirs:
            self._process = Process(self._folder / "gateways.log", "gateway", *self._arguments, theirs)

    def kill(self):
        self._process.kill()
        self._pipe.close()

    def put(self, report=None):
        """Returns the outbox's depth, once the report is in it."""
        self._pipe.send(report)
        return self._pipe.recv()


def deliveries(faults, chance):
    """The true distance by pair of report ids, and every revision in a shuffled order, a fifth of them twice."""
    truth, timed = {}, []
    for n in range(faults):
        line, kind = chance.choice(GRID.lines), chance.randrange(len(SIMULATED))
        early, final = (both_ends(f"f{n}", line, kind, 10 * n, revision) for revision in (1, 3))
        for report in early:
            report.complete = False
            report.ClearField("signals")
            report.ClearField("relay_check")
        truth[tuple(sorted(report.report_id for report in final))] = SIMULATED[kind][1]
        for report in early + final:
            timed += [(n + chance.uniform(0, 15), report) for _ in range(1 + (chance.random() < 0.2))]
    return truth, [report for _, report in sorted(timed, key=lambda each: each[0])]


def check(client, followed, truth):
    listed, cursor = client.snapshot()
    assert sorted(tuple(fault.report_ids) for fault in listed) == sorted(truth), "lost or doubled in the list"
    for fault in listed:
        assert abs(fault.distance_km - truth[tuple(fault.report_ids)]) < 0.3
        assert len(fault.relay_checks) == 2, "an early revision stands in place of the last"
    eventually(lambda: followed and followed[-1].cursor == cursor, 60)
    assert [int(change.cursor.split("-")[1]) for change in followed] == list(range(1, len(followed) + 1))
    history = defaultdict(list)
    for change in followed:
        if change.HasField("fault"):
            history[change.fault.fault_id].append(change.fault)
    assert all([fault.revision for fault in each] == list(range(1, len(each) + 1)) for each in history.values())
    assert {name: each[-1] for name, each in history.items()} == {fault.fault_id: fault for fault in listed}


def run(folder, places, faults, disturbances, seed, wait_for_pings=False):
    """One locator for each of `places`. Returns counts of what happened, and raises AssertionError on a loss.

    With `wait_for_pings`, one gateway has a single address, so that only keepalive pings end its dead connections.
    """
    chance, counts = random.Random(seed), Counter()
    truth, reports = deliveries(faults, chance)
    with contextlib.ExitStack() as stack:
        locators, gateways, followers = [], {}, []
        stack.callback(lambda: [each.kill() for each in (*gateways.values(), *locators)])
        locators += [Locator(folder, place) for place in places]
        proxies = [stack.enter_context(contextlib.closing(Proxy(each.address))) for each in (locators * 2)[:2]]
        for locator in locators:
            locator.process.wait_listening(locator.address)
            client, followed = stack.enter_context(LocatorClient(locator.address, timeout_s=30)), []
            threading.Thread(target=followed.extend, args=(client.follow(relay_checks=True),), daemon=True).start()
            followers.append((client, followed))
        for n, station in enumerate(GRID.stations):
            addresses = [proxy.address for proxy in proxies][: 1 if wait_for_pings and n == 0 else 2]
            gateways[station.name] = Gateway(folder, station.name, addresses)
        kinds = [KINDS[n % len(KINDS)] for n in range(disturbances)]
        chance.shuffle(kinds)
        for n, kind in enumerate(kinds):
            for report in reports[n * len(reports) // disturbances : (n + 1) * len(reports) // disturbances]:
                gateways[report.station].put(report)
            for proxy in proxies:
                proxy.heal()
            time.sleep(chance.uniform(0, 0.01))
            counts[kind] += 1
            counts["with reports unanswered"] += any(gateway.put() for gateway in gateways.values())
            if kind == "partition":
                chance.choice(proxies).cut()
                continue
            victim = chance.choice(locators if kind == "locator killed" else list(gateways.values()))
            victim.kill()
            victim.start()
            if kind == "locator killed":
                victim.process.wait_listening(victim.address)
            # Long enough to reconnect, so that the next blow falls on work in progress.
            time.sleep(0.3)
        for proxy in proxies:
            proxy.heal()
        eventually(lambda: not any(gateway.put() for gateway in gateways.values()), 120)
        for client, followed in followers:
            client.wait_until_ready(30)
            check(client, followed, truth)
    return {**counts, "changes followed": len(followed), "reports put": len(reports)}


def main():
    os.environ["BAYWARD_LOG"] = "error"
    configure_logging()
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    with running_server(durable=True) as server:
        for name in ("SQLite", "Two PostgreSQL replicas"):
            with tempfile.TemporaryDirectory() as folder:
                started = time.perf_counter()
                places = [Path(folder)] if name == "SQLite" else [server.new_database()] * 2
                counts = run(Path(folder), places, 1000, 120, seed, wait_for_pings=True)
                print(
                    f"{name}: none of 1000 lost or doubled in {time.perf_counter() - started:.0f} s", counts, flush=True
                )


if __name__ == "__main__":
    main()
