"""How regularly a stream arrives, and what it says of its clock."""

import math
from dataclasses import dataclass, field

import numpy as np

from analytics.arrays import Bytes, Int32s, Int64s
from gateway.bus.frames import UNKNOWN, FrameBlock, mac_text
from gateway.bus.goose.pdu import decode_message
from gateway.bus.goose.receiver import GooseStatus
from gateway.bus.goose.sequence import StateSequence, Step


def clock_name(smp_synch: int) -> str:
    return {0: "none", 1: "local", 2: "global"}.get(smp_synch, f"local {smp_synch}")


class SvTiming:
    """Jitter is the time between two frames' arrivals less the time between their samples, so drift does not count."""

    def __init__(self) -> None:
        self.smp_synch: dict[int, None] = {}  # the values seen, in order
        self.jitter_max_us: float | None = None
        self._squares, self._count = 0.0, 0
        self._last = np.zeros((3, 0), np.int64)

    @property
    def jitter_rms_us(self) -> float | None:
        return math.sqrt(self._squares / self._count) if self._count else None

    def add(self, runs: Int32s, numbers: Int64s, arrivals_ns: Int64s, synch: Bytes, rate_hz: int) -> None:
        self.smp_synch |= dict.fromkeys(synch[np.sort(np.unique(synch, return_index=True)[1])].tolist())
        rows = np.hstack([self._last, np.stack([runs, numbers, arrivals_ns])])
        frames = rows[:, np.diff(rows[2], prepend=-1) != 0]  # the first sample of each
        self._last = frames[:, -1:]
        run_steps, samples, elapsed_ns = np.diff(frames)
        errors_us = (elapsed_ns / 1e3 - samples * (1e6 / rate_hz))[run_steps == 0]
        if len(errors_us):
            self._squares += float(np.sum(errors_us**2))
            self._count += len(errors_us)
            self.jitter_max_us = max(self.jitter_max_us or 0, float(np.abs(errors_us).max()))


@dataclass
class GooseTiming:
    gaps: int = 0  # where the counters skip a message
    lapses: int = 0  # of the time allowed to live, between two messages
    clocks: dict[str, None] = field(default_factory=dict)  # the states seen, in order
    needs_commissioning: bool = False
    sequence: StateSequence = field(default_factory=StateSequence)


class GooseTimings:
    def __init__(self) -> None:
        self._streams: dict[tuple[str, int | None, str | None, bool], GooseTiming] = {}

    def of(self, status: GooseStatus) -> GooseTiming:
        return self._streams[status.gocb_ref, status.app_id, status.destination_mac, status.simulated]

    def add(self, block: FrameBlock, position: int) -> None:
        """The frame must be sound."""
        start, destination = int(block.start[position]), int(block.destination[position])
        message = decode_message(block.data[start : start + int(block.length[position])].tobytes())
        key = (message.gocb_ref, message.app_id, None if destination == UNKNOWN else mac_text(destination))
        timing = self._streams.setdefault((*key, message.simulated), GooseTiming())
        before = timing.sequence.latest
        step = timing.sequence.advance(message, int(block.arrival_ns[position]))
        timing.clocks["synchronised" if message.time.trusted else "not synchronised"] = None
        timing.needs_commissioning |= message.needs_commissioning
        if before is None or step is Step.LATE:
            return
        timing.lapses += step is Step.FIRST
        states = message.st_num - before.st_num
        # A new state starts at sqNum 0, and on some devices at 1.
        repeats = message.sq_num - (before.sq_num if states == 0 else 0)
        timing.gaps += states > 1 or (states >= 0 and repeats > 1)
