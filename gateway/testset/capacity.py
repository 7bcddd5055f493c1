"""Measures what a bay costs on this machine. The frames are made in memory, and never leave the process."""

import resource
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from analytics.waveform import NS_PER_S
from gateway.edge.analysis.reporting import report_on
from gateway.edge.analysis.warm_up import warm_up
from gateway.edge.pipeline.health import take_health
from gateway.edge.pipeline.recording import Recording
from gateway.edge.pipeline.station import Pipeline
from gateway.records.comtrade.writer import write_record
from gateway.runtime.memory import anonymous_bytes
from gateway.testset.load import NOMINAL_HZ, RATE_HZ, STATION, Load

# The rest of the core is for the kernel's network work, a console, and catching up after a storm.
CORE_SHARE = 0.4
FAULTS_A_MINUTE = 1
_SAMPLES_A_BLOCK = 38  # what the capture ring gathers in 8 ms
_SETTLED_S, _FAULT_S, _SECONDS = 1, 6, 10


@dataclass(frozen=True)
class Capacity:
    bays_measured: int
    frame_us: float
    fault_ms: float  # for one bay: its three reports and its record
    first_report_ms: float
    peak_memory_mb: float  # resident
    anonymous_memory_mb: float | None = None  # at the end, with every recording still held

    @property
    def bays(self) -> int:
        """How many fit, at 4800 samples a second and with a fault in each every minute."""
        return int(CORE_SHARE / (RATE_HZ * self.frame_us / 1e6 + self.fault_ms / 1e3 * FAULTS_A_MINUTE / 60))


def measure(bays: int, progress: Callable[[float], None]) -> Capacity:
    """`progress` is told the share that is done."""
    warm_up()
    load = Load(bays, int(time.time()), _SECONDS, lambda bay: [_FAULT_S])
    recordings: list[Recording] = []
    pipeline = Pipeline(load.grid, load.grid.stations[0].bays, recordings.append)
    steady_s = faulted_s = 0.0
    health_due_ns = 0
    for block in load.blocks(_SAMPLES_A_BLOCK):
        started = time.thread_time()
        pipeline.receive(block)
        if pipeline.now_ns >= health_due_ns:
            health_due_ns = pipeline.now_ns + NS_PER_S
            take_health(pipeline)
        used_s, at_s = time.thread_time() - started, (pipeline.now_ns - load.time_ns(0)) / NS_PER_S
        steady_s += used_s * (_SETTLED_S <= at_s < _FAULT_S)
        faulted_s += used_s * (at_s >= _FAULT_S)
        progress(at_s / _SECONDS / 2)
    frame_s = steady_s / (bays * RATE_HZ * (_FAULT_S - _SETTLED_S))
    faulted_s = max(faulted_s - frame_s * bays * RATE_HZ * (_SECONDS - _FAULT_S), 0)

    first_s = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for done, waiting in enumerate(recordings, 1):
            started = time.thread_time()
            recording = waiting.widened()
            report_on(recording, load.grid)
            if recording.complete:
                write_record(
                    Path(folder, "record"),
                    recording.waveform,
                    recording.traces,
                    station=STATION,
                    device=recording.bay.name,
                    frequency_hz=NOMINAL_HZ,
                    trigger_ns=recording.trigger_ns,
                )
            used_s = time.thread_time() - started
            faulted_s, first_s = faulted_s + used_s, first_s + used_s * (recording.revision == 1)
            progress((1 + done / len(recordings)) / 2)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    anonymous_mb = None if (held := anonymous_bytes()) is None else held / 1e6
    return Capacity(bays, 1e6 * frame_s, 1e3 * faulted_s / bays, 1e3 * first_s / bays, peak_mb, anonymous_mb)
