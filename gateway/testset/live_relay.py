"""A simulated relay for a practice bench: it trips from the Sampled Values that it receives, and publishes GOOSE.

Run it as `python -m gateway.testset.live_relay`. It refuses any interface but a veth, because its trips look real.
"""

import argparse
import array
import fcntl
import socket
import struct
import sys
import time
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np

from analytics.waveform import Waveform
from gateway.bus.capture.link import empty_block, first_frames
from gateway.bus.capture.live import LiveCapture
from gateway.bus.sv.receiver import SvReceiver
from gateway.bus.sv.samples import SampleRows
from gateway.config.grid import QUANTITIES
from gateway.config.reader import read_grid
from gateway.runtime.errors import InputError
from gateway.runtime.text import printable, quoted
from gateway.testset.bench import USUAL_RELAY
from gateway.testset.commissioning.shots import Target
from gateway.testset.devices.ethernet import PLAIN_LINK, on_the_wire
from gateway.testset.devices.goose_publisher import GoosePublisher
from gateway.testset.devices.protection import Defect, Protection
from gateway.testset.devices.relay import DistanceRelay
from gateway.testset.sending import Sender

DEFECTS = (Defect.OVERREACH, Defect.UNDERREACH, Defect.EARLY_TRIP, Defect.LATE_TRIP, Defect.FAILURE_TO_TRIP)
_SIOCETHTOOL, _GET_DRIVER, _DRIVER_INFO_BYTES = 0x8946, 3, 196  # from linux/ethtool.h
_OPEN_SAMPLES = 4
_CONTACTS = tuple(f"breaker_closed{number}{pole}" for number in ("", "_1", "_2") for pole in ("", "_a", "_b", "_c"))

Changes = dict[int, dict[str, bool | None]]  # by time


class LiveRelay:
    """Samples in, signals out, timed by the samples. A gap in them resets it. No current reads as an open breaker."""

    def __init__(self, target: Target, protection: Protection) -> None:
        self._target, self._protection, self._line = target, protection, target.line
        self.stream = stream = target.bay.sampled_values[0].model_copy(update={"rate_hz": target.rate_hz})
        if set(stream.channels) != set(QUANTITIES):
            raise InputError(f"the simulated relay needs all three currents and voltages in {quoted(stream.sv_id)}")
        if any(each.adds for each in target.bay.sampled_values):
            raise InputError(f"the simulated relay reads one stream, but {quoted(target.bay.name)} sums two breakers'")
        self._channels = [stream.channels[quantity] for quantity in QUANTITIES]
        self._scales = np.repeat([stream.amperes_per_count, stream.volts_per_count], 3)[:, None]
        self._next, self._idle = -1, 0
        self._told: dict[str, int] = {}

    def feed(self, rows: SampleRows) -> Changes:
        changes: Changes = defaultdict(dict)
        target, numbers = self._target, rows.number.tolist()
        for start, end in pairwise([0, *(np.flatnonzero(np.diff(rows.number) != 1) + 1).tolist(), len(numbers)]):
            start_ns = target.time_ns(numbers[start])
            if numbers[start] != self._next:
                settings, network = target.bay.relay or USUAL_RELAY, target.network
                self._relay = DistanceRelay(settings, network, self._line, target.rate_hz, self._protection)
                self._told = dict.fromkeys(self._relay.traces(), 0)
                changes[start_ns].update(dict.fromkeys(self._told, False))
            self._next = numbers[end - 1] + 1
            samples = rows.values[start:end, self._channels].T * self._scales
            self._relay.feed(Waveform(start_ns, target.rate_hz, samples))
            for name, trace in self._relay.traces().items():
                for edge in trace.edges[self._told[name] :]:
                    changes[edge.time_ns][name] = edge.value
                self._told[name] = len(trace.edges)
            for number, flowing in zip(numbers[start:end], samples[:3].any(axis=0).tolist(), strict=True):
                was_closed, self._idle = self._idle < _OPEN_SAMPLES, 0 if flowing else self._idle + 1
                if was_closed != (self._idle < _OPEN_SAMPLES):
                    changes[target.time_ns(number)].update(dict.fromkeys(_CONTACTS, not was_closed))
        return changes


def serve(target: Target, interface: str, protection: Protection) -> None:
    """Runs until the process is interrupted."""
    relay = LiveRelay(target, protection)
    receiver = SvReceiver([relay.stream], target.grid.frequency_hz, test_mode=True)
    with Sender(interface) as sender:
        if _driver(interface) != "veth":
            raise InputError(f"{interface} is not a veth. The simulated relay's trips must never reach a real bus.")
        list(receiver.receive(first_frames(empty_block(np.zeros(1, np.uint8), 1), 0)))  # loads the kernels
        with LiveCapture([interface]) as capture:
            closed = dict.fromkeys(_CONTACTS, True)
            publishers = [GoosePublisher(block, closed, time.time_ns()) for block in target.bay.goose]
            print(f"The relay of {printable(target.bay.name)} is running on {interface}.", flush=True)
            while True:
                block = capture.read(0.01)
                frames = []
                for rows in receiver.receive(block) if block else ():
                    for time_ns, values in sorted(relay.feed(rows).items()):
                        frames += [frame for each in publishers for frame in each.change(time_ns, values)]
                frames += [frame for each in publishers for frame in each.repeat(time.time_ns())]
                for frame in on_the_wire(frames, PLAIN_LINK):
                    sender.send(frame.data)


def _driver(interface: str) -> str:
    info = array.array("B", struct.pack("I", _GET_DRIVER).ljust(_DRIVER_INFO_BYTES, b"\0"))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            fcntl.ioctl(probe, _SIOCETHTOOL, struct.pack("16sP16x", interface.encode(), info.buffer_info()[0]))
        except OSError:
            return ""
    return info.tobytes()[4:36].partition(b"\0")[0].decode(errors="replace")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m gateway.testset.live_relay", description=__doc__)
    parser.add_argument("--grid", type=Path, required=True, metavar="FILE", help="the grid file, with its settings")
    parser.add_argument("--bay", required=True, metavar="NAME")
    parser.add_argument("--interface", required=True, metavar="IF", help="one end of a veth pair")
    parser.add_argument("--defect", choices=[defect.value for defect in DEFECTS], help="misbehave in this way")
    options = parser.parse_args()
    protection = Protection(defect=Defect(options.defect) if options.defect else None)
    try:
        serve(Target(read_grid(options.grid), options.bay), options.interface, protection)
    except InputError as error:
        print(*map(printable, str(error).split("\n")), sep="\n", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
