"""The demo's faults over and over at the present time, as a pcap stream for each station."""

import os
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from operator import itemgetter
from pathlib import Path

from analytics.waveform import NS_PER_S, Waveform
from gateway.config.grid import BayConfig, StationConfig
from gateway.testset.bench import Run, Truth
from gateway.testset.devices import pcap
from gateway.testset.devices.ethernet import PLAIN_LINK, Frame, on_the_wire
from gateway.testset.devices.goose_publisher import GoosePublisher
from gateway.testset.devices.merging_unit import sv_frames

EVERY_S = 15
_FIRST_S = 3
_EPISODE_S = 3  # from a second before a fault until all has settled after reclosing
_WRITES_A_SECOND = 10


class DemoFeed:
    """Cuts `run`, which starts with a steady second at `epoch_ns`, into episodes, and plays them from `start_s` on."""

    def __init__(self, run: Run, epoch_ns: int, start_s: int) -> None:
        self._run, self._epoch_ns, self._start_s = run, epoch_ns, start_s

    def truths(self) -> Iterator[Truth]:
        """The faults in the order and at the times that they are played, without end."""
        for turn in count():
            truth = self._run.truth[turn % len(self._run.truth)]
            second = self._start_s + _FIRST_S + turn * EVERY_S
            yield Truth(truth.fault, (second + 1) * NS_PER_S + truth.inception_ns % NS_PER_S, None)

    def stretches(self, station: StationConfig, first_s: int) -> Iterator[tuple[int, list[Frame]]]:
        """The station's frames from a second on, a tenth of a second at a time, each list after the time of its end."""
        bays = [self._bay_stretches(bay, first_s) for bay in station.bays]
        for number, parts in enumerate(zip(*bays, strict=True), start=1):
            frames = sorted((frame for part in parts for frame in part), key=itemgetter(0))
            yield first_s * NS_PER_S + number * NS_PER_S // _WRITES_A_SECOND, frames

    def write(self, station: StationConfig, pipe: Path, stopping: threading.Event) -> None:
        """Feed a named pipe in real time, from when its reader opens it until that goes away."""
        with suppress(BrokenPipeError, FileNotFoundError), open(pipe, "wb", opener=_existing) as file:
            file.write(pcap.FILE_HEADER)
            for end_ns, frames in self.stretches(station, int(time.time())):
                if stopping.wait(max(end_ns - time.time_ns(), 0) / NS_PER_S):
                    return
                file.write(b"".join(pcap.records(frames)))
                file.flush()

    def _source_second(self, second: int) -> int:
        turn, within = divmod(second - self._start_s - _FIRST_S, EVERY_S)
        if turn < 0 or within >= _EPISODE_S:
            return 0
        return (self._run.truth[turn % len(self._run.truth)].inception_ns - self._epoch_ns) // NS_PER_S - 1 + within

    def _bay_stretches(self, bay: BayConfig, first_s: int) -> Iterator[list[Frame]]:
        waveform, traces = self._run.waveforms[bay.name], self._run.traces[bay.name]
        size, span_ns = round(waveform.rate_hz) // _WRITES_A_SECOND, NS_PER_S // _WRITES_A_SECOND
        changes: dict[int, set[int]] = defaultdict(set)  # by stretch of the run
        for trace in traces.values():
            for edge in trace.edges:
                changes[(edge.time_ns - self._epoch_ns) // span_ns].add(edge.time_ns)
        initial = {name: trace.initial for name, trace in traces.items()}
        publishers = [GoosePublisher(block, initial, first_s * NS_PER_S) for block in bay.goose]
        for number in count(first_s * _WRITES_A_SECOND):
            second, tenth = divmod(number, _WRITES_A_SECOND)
            source = self._source_second(second) * _WRITES_A_SECOND + tenth
            start_ns = number * span_ns
            part: Waveform = replace(
                waveform, start_ns=start_ns, samples=waveform.samples[:, source * size : (source + 1) * size]
            )
            frames = [frame for stream in bay.sampled_values for frame in sv_frames(stream, part)]
            for publisher in publishers:
                frames += publisher.repeat(start_ns)
                for time_ns in sorted(changes.get(source, ())):
                    values = {name: trace.value_at(time_ns) for name, trace in traces.items()}
                    frames += publisher.change(start_ns + time_ns % span_ns, values)
            yield list(on_the_wire(frames, PLAIN_LINK))


def _existing(path: str, _flags: int) -> int:
    """Never creates: once the pipe is gone, a file in its place would grow without end."""
    return os.open(path, os.O_WRONLY)
