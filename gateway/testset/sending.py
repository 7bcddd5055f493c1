"""Puts frames on a network interface when they are due. Nothing else in Bayward transmits on a process bus."""

import contextlib
import errno
import gc
import heapq
import os
import socket
import time
from collections.abc import Iterable, Iterator
from math import ceil
from operator import itemgetter
from typing import Self

import numpy as np

from analytics.arrays import Floats
from analytics.waveform import NS_PER_S, Waveform
from gateway.runtime.errors import InputError
from gateway.runtime.text import quoted
from gateway.testset.commissioning.shots import Target
from gateway.testset.devices.ethernet import Frame, Link, on_the_wire
from gateway.testset.devices.merging_unit import sv_frames
from gateway.testset.devices.streams import carried

WHOLE_FRAMES = 24  # samples that fill frames of 1, 6 and 8 ASDUs alike
_STRETCH_S = 0.005
_QUEUE_WAIT_NS = NS_PER_S


def bay_frames(target: Target, first: int, samples: Floats, link: Link) -> Iterator[Frame]:
    """The frames of all the bay's streams. Sample `first` counts from 1970, which aligns smpCnt with the UTC second."""
    waveform = Waveform(target.time_ns(first), target.rate_hz, samples)
    streams = (on_the_wire(sv_frames(stream, own, link), link) for stream, own in carried([(target.bay, waveform)]))
    return heapq.merge(*streams, key=itemgetter(0))


class Sender:
    """A socket that only sends. `worst_lag_ns` is how late a frame has left; the caller may reset it."""

    def __init__(self, interface: str) -> None:
        self.interface, self.worst_lag_ns = interface, 0
        if not hasattr(socket, "AF_PACKET"):
            raise InputError("Sending needs Linux.")
        if interface not in (present := [name for _, name in socket.if_nameindex()]):
            raise InputError(f"There is no network interface {quoted(interface)}. This host has: {', '.join(present)}.")
        try:
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        except PermissionError as error:
            raise InputError(f"Sending on {interface} needs root, or the capability CAP_NET_RAW.") from error
        self._socket.bind((interface, 0))
        self.mac = int.from_bytes(self._socket.getsockname()[4])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def play(self, frames: Iterable[Frame]) -> None:
        """Send each frame at its time by this host's clock. None is skipped for being late."""
        for due_ns, data in frames:
            if (early_ns := due_ns - time.time_ns()) > 0:
                time.sleep(early_ns / NS_PER_S)
            self.send(data)
            self.worst_lag_ns = max(self.worst_lag_ns, time.time_ns() - due_ns)

    def send(self, data: bytes) -> None:
        deadline_ns = time.monotonic_ns() + _QUEUE_WAIT_NS
        while True:
            try:
                self._socket.send(data)
                return
            except OSError as error:
                if error.errno != errno.ENOBUFS or time.monotonic_ns() > deadline_ns:
                    raise InputError(f"Cannot send on {self.interface}: {error.strerror}.") from error
                time.sleep(0.0002)  # the interface's queue is full


@contextlib.contextmanager
def punctual() -> Iterator[None]:
    """Keep the garbage collector, and other processes where we are allowed to, from delaying this thread."""
    collecting, policy, priority = gc.isenabled(), os.sched_getscheduler(0), os.sched_getparam(0)
    gc.disable()
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, policy, priority)
        if collecting:
            gc.enable()


class Playhead:
    """Hands out a bay's frames a few milliseconds at a time, from sample `first` on and without a gap."""

    def __init__(self, target: Target, link: Link, first: int, load: Floats) -> None:
        self._target, self._link, self._load = target, link, load
        self._count = WHOLE_FRAMES * ceil(_STRETCH_S * target.rate_hz / WHOLE_FRAMES)
        self.next = first - first % WHOLE_FRAMES
        self._laid_at, self._laid = 0, load[:, :0]

    @property
    def time_ns(self) -> int:
        """Of the first sample that has not been handed out."""
        return self._target.time_ns(self.next)

    @property
    def laid_end(self) -> int:
        return self._laid_at + int(self._laid.shape[1])

    def lay(self, first: int, samples: Floats) -> None:
        """Play `samples` in place of the load from sample `first` on."""
        self._laid_at, self._laid = first, samples

    def advance(self, end: int | None = None) -> list[Frame]:
        """The next frames, up to sample `end` at most."""
        numbers = self.next + np.arange(self._count if end is None else min(self._count, end - self.next))
        samples = self._load[:, numbers % self._load.shape[1]]
        laid = (numbers >= self._laid_at) & (numbers < self.laid_end)
        samples[:, laid] = self._laid[:, numbers[laid] - self._laid_at]
        self.next += len(numbers)
        return list(bay_frames(self._target, int(numbers[0]), samples, self._link))
