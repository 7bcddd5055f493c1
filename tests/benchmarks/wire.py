"""A real gateway and locator on a private veth bus, and a sender that plays a busy station to them in real time."""

import ctypes
import multiprocessing
import os
import socket
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gateway.client import LocatorClient
from gateway.testset.demo.services import Services, free_address
from gateway.testset.load import STATION, Load, busy_grid
from tests.support.grids import write_grid
from tests.support.netns import veth_bus

GATEWAY_CORE, OTHER_CORE = 1, 0
_SOL_PACKET, _QDISC_BYPASS = 263, 20
_CHUNK, _BURST = 480, 8  # samples made at once, and sent at once
_MOST_MESSAGES = 1024
_START_UP_S = 7


def _send(namespace, load_arguments, worst_lag_s):
    os.sched_setaffinity(0, {OTHER_CORE})
    load = Load(*load_arguments)
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(10))  # as punctual as a merging unit, beside a browser
    sendmmsg = ctypes.CDLL(None, use_errno=True).sendmmsg
    with namespace.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.setsockopt(_SOL_PACKET, _QDISC_BYPASS, 1)
        wire.bind((namespace.interfaces[0], 0))
        bays = load_arguments[0]
        vectors, messages = np.zeros((_CHUNK * bays, 2), np.uint64), np.zeros((_CHUNK * bays, 8), np.uint64)
        messages[:, 2], messages[:, 3] = vectors.ctypes.data + 16 * np.arange(len(vectors)), 1
        for first in range(0, load.samples, _CHUNK):
            frames, goose = load.frames(first, first + _CHUNK)
            vectors[:, 0], vectors[:, 1] = (
                frames.ctypes.data + frames.shape[2] * np.arange(len(vectors)),
                frames.shape[2],
            )
            for sample in range(0, _CHUNK, _BURST):
                due_ns = load.time_ns(first + sample + _BURST)
                if (early_s := (due_ns - time.time_ns()) / 1e9) > 0:
                    time.sleep(early_s)
                worst_lag_s.value = max(worst_lag_s.value, -early_s)
                at, stop = sample * bays, (sample + _BURST) * bays
                while at < stop:
                    address = ctypes.c_void_p(messages.ctypes.data + 64 * at)
                    at += max(sendmmsg(wire.fileno(), address, min(stop - at, _MOST_MESSAGES), 0), 0)
                while goose and goose[0].arrival_ns < due_ns:
                    wire.send(goose.pop(0).data)


def memory_mb(pid, field="VmRSS"):
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{field}:")[1].split()[0]) * 1024 / 1e6


def memory_text(pid):
    resident, anonymous, peak = (memory_mb(pid, field) for field in ("VmRSS", "RssAnon", "VmHWM"))
    return f"{resident:.0f} MB resident, {anonymous:.0f} MB anonymous, peak {peak:.0f} MB resident"


@dataclass
class Rig:
    bays: int
    bus: object
    client: LocatorClient
    pid: int
    console: str

    def cpu_s(self):
        """Of the gateway, on all its threads."""
        return (
            sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{self.pid}/task").glob("*/schedstat")) / 1e9
        )

    def play(self, seconds, faults_s=lambda bay: (), each_second=lambda second: None):
        """Returns the load, and by how much the sender was late at worst."""
        times_s = [list(faults_s(bay)) for bay in range(self.bays)]
        arguments = (self.bays, int(time.time()) + _START_UP_S, seconds, times_s.__getitem__)
        load, context = Load(*arguments), multiprocessing.get_context("spawn")
        worst_lag_s = context.Value("d", 0.0, lock=False)
        sender = context.Process(target=_send, args=(self.bus.publisher, arguments, worst_lag_s))
        sender.start()
        for second in range(seconds + 1):
            time.sleep(max(arguments[1] + second - time.time(), 0))
            each_second(second)
        sender.join()
        assert sender.exitcode == 0
        return load, worst_lag_s.value

    def missing_frames(self, load):
        """Those sent and not received, once a heartbeat has told of the last."""
        time.sleep(3.5)
        received = sum(stream.frames for bay in self.client.bays() for stream in bay.health.sampled_values)
        return load.samples * self.bays - received


@contextmanager
def live_rig(bays, centre_cores=(OTHER_CORE,)):
    """The gateway has one core and the sender the other. The locator and the clients run on `centre_cores`."""
    os.sched_setaffinity(0, centre_cores)
    with tempfile.TemporaryDirectory() as scratch, veth_bus() as bus, bus.listener.entered():
        folder, address, console = Path(scratch), free_address(), free_address()
        grid = write_grid(busy_grid(bays), folder / "grid.yaml")
        with Services(folder) as services, LocatorClient(address) as client:
            services.start("locator", "locator", "--grid", grid, "--listen", address, "--data", folder / "centre")
            os.sched_setaffinity(0, {GATEWAY_CORE})
            where = ("--interface", "lan0", "--locator", address, "--data", folder / "edge", "--console", console)
            services.start("gateway", "gateway", "--grid", grid, "--station", STATION, *where)
            os.sched_setaffinity(0, centre_cores)
            while '"listening"' not in (folder / "1.log").read_text():
                services.check_running("gateway")
                time.sleep(0.2)
            client.wait_until_ready(180)
            yield Rig(bays, bus, client, services.pid("gateway"), f"http://{console}/")
