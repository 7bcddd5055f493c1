"""Starts a stream's runs: settles its rate, picks the second, and judges jumps of its counter.

This runs a few times when a stream appears and once for each outage. In between, `ordering` counts on.
"""

import numpy as np

from gateway.bus.sv.ordering import CONTINUITY_NS
from gateway.bus.sv.rate import KNOWN_RATES_HZ, detect_rate_hz, highest_counter, rate_of_wrap_hz
from gateway.bus.sv.tables import COUNTER_SPAN, HISTORY, HOLD, MAX_ASDUS, RUNNING, SECOND_NS, STARTING, Record

_JITTER_NS = 20_000_000
_DRIFT = 2e-4  # between a free-running merging unit and the host
_ADRIFT_NS = 750_000_000
ADRIFT_LOOKS = 10
_HOLD_FULL = HOLD - 2 * MAX_ASDUS


class StreamClock:
    """The slow decisions for one slot."""

    def __init__(self, stream: Record, width: int, configured_hz: int) -> None:
        self._stream = stream
        self._width = width
        self._configured_hz = configured_hz
        self._disproved_hz: set[int] = set()
        self._wrap_hz = 0
        self._offset_ns: int | None = None  # arrival less sample time, if the next run should keep it
        self._first = (0, 0)  # number and arrival of the run's first sample
        self._looks_adrift = 0
        stream.run, stream.newest = -1, -1

    def restart(self) -> None:
        """Forget the publisher that was followed. Nothing may be waiting in the reorder ring."""
        self._discard(self._stream.held)
        self._stream.phase, self._stream.decide_at = STARTING, 0
        self._disproved_hz.clear()
        self._wrap_hz, self._offset_ns = 0, None

    def adrift(self) -> bool:
        """Whether a synchronised run has been in another second than the host at ADRIFT_LOOKS calls in a row."""
        stream = self._stream
        running = stream.phase == RUNNING and stream.synch
        apart = running and abs(self._offset_of(stream.newest, stream.newest_ns)) > _ADRIFT_NS
        self._looks_adrift = self._looks_adrift + 1 if apart else 0
        return self._looks_adrift >= ADRIFT_LOOKS

    def pace_hz(self) -> float | None:
        """Samples a second of the host's clock, once the run is long enough to tell."""
        number, arrival_ns = self._first
        span_ns = self._stream.newest_ns - arrival_ns
        return (self._stream.newest - number) * SECOND_NS / span_ns if span_ns > 10 * _JITTER_NS else None

    def decide(self, declared_hz: int, *, flushing: bool) -> bool:
        """Try to time the samples held. If so, they are left for `ordering.catch_up` to take again."""
        stream = self._stream
        if stream.phase != STARTING:
            if self._bridge_outage():
                return True
            if stream.phase == RUNNING:
                return False  # too few samples to believe in a jump
            self._end_run()
        full = stream.held >= _HOLD_FULL
        rate_hz = self._rate_hz(declared_hz, last_chance=flushing or full)
        if rate_hz:
            self._discard_strays(rate_hz)
        if rate_hz and stream.held:
            self._start_run(rate_hz)
            return True
        if stream.held >= _HOLD_FULL:
            self._discard(stream.held - HOLD // 2)
        stream.decide_at = min(stream.held + max(stream.held // 2, 32), _HOLD_FULL)
        return False

    def _rate_hz(self, declared_hz: int, *, last_chance: bool) -> int:
        stream = self._stream
        counters = stream.kept_counter[: stream.held]
        for rate_hz in (self._configured_hz, declared_hz):
            if rate_hz and highest_counter(counters) >= rate_hz:
                self._disproved_hz.add(rate_hz)
            if rate_hz and rate_hz not in self._disproved_hz:
                return rate_hz
        return detect_rate_hz(counters, stream.kept_ns[: stream.held], self._wrap_hz, last_chance=last_chance)

    def _offset_of(self, number: int, arrival_ns: int) -> int:
        return arrival_ns - number * SECOND_NS // int(self._stream.rate)

    def _pick(self, offset_ns: int) -> tuple[int, int]:
        """The number of the first held sample whose arrival offset is nearest to `offset_ns`, and its distance."""
        stream = self._stream
        counter, arrival_ns = int(stream.kept_counter[0]), int(stream.kept_ns[0])
        second = (arrival_ns - offset_ns) // SECOND_NS
        numbers = [
            (second + seconds) * stream.rate + position
            for seconds in (-1, 0, 1)
            for position in range(counter, stream.rate, COUNTER_SPAN)
        ]
        miss_ns, number = min((abs(self._offset_of(number, arrival_ns) - offset_ns), number) for number in numbers)
        return number, miss_ns

    def _bridge_outage(self) -> bool:
        """Carry on the run if the time that passed explains where the counter is now."""
        stream = self._stream
        if stream.kept_counter[0] >= stream.rate or (stream.kept_synch[0] and not stream.synch):
            return False
        number, miss_ns = self._pick(self._offset_of(stream.newest, stream.newest_ns))
        silence_ns = int(stream.kept_ns[0]) - stream.newest_ns
        step = number - stream.newest
        if step <= 0 or (step > stream.window and miss_ns > _JITTER_NS + _DRIFT * silence_ns):
            return False
        first = max(number - self._lead(), stream.next)
        stream.lost += first - stream.next
        stream.gaps += int(first > stream.next)
        self._resume(first)
        return True

    def _end_run(self) -> None:
        stream = self._stream
        stream.phase = STARTING
        self._offset_ns = self._offset_of(stream.newest, stream.newest_ns)
        self._wrap_hz = 0
        if stream.kept_counter[0] == 0 and abs(int(stream.kept_ns[0]) - stream.newest_ns) < CONTINUITY_NS:
            # An early wrap disproves the rate, unless arrival times bear it out: then this is a restart.
            wrap_hz, pace_hz = rate_of_wrap_hz(stream.position % COUNTER_SPAN), self.pace_hz()
            if wrap_hz not in (0, stream.rate) and (
                wrap_hz in KNOWN_RATES_HZ if pace_hz is None else abs(pace_hz / stream.rate - 1) > 0.02
            ):
                self._wrap_hz = wrap_hz
                self._disproved_hz.add(stream.rate)

    def _start_run(self, rate_hz: int) -> None:
        stream = self._stream
        stream.rate = rate_hz
        stream.window = rate_hz // 200
        stream.reach = min(rate_hz // 10, HISTORY - 1)
        stream.run += 1
        stream.seen_number[:] = np.iinfo(np.int64).min
        number, _ = self._pick(0)
        if self._offset_ns is not None and abs(self._offset_ns) < 0.6 * SECOND_NS:
            # A small step must not tip an offset near half a second into the next second.
            consistent, miss_ns = self._pick(self._offset_ns)
            if miss_ns < SECOND_NS // 10:
                number = consistent
        self._first = (number, int(stream.kept_ns[0]))
        self._resume(number - self._lead())

    def _lead(self) -> int:
        """By how many samples the first one held overtook others."""
        stream = self._stream
        behind = stream.kept_counter[0] - stream.kept_counter[: min(stream.held, stream.window)]
        return int(behind[behind < stream.window].max())

    def _resume(self, number: int) -> None:
        stream = self._stream
        stream.next, stream.newest = number, number - 1
        stream.position = stream.newest % stream.rate
        stream.newest_ns = stream.kept_ns[0]
        stream.replay_end, stream.held = stream.held, 0
        stream.phase = RUNNING

    def _discard_strays(self, rate_hz: int) -> None:
        """A run must not start from a corrupt counter."""
        stream = self._stream
        counters = stream.kept_counter[: stream.held]
        first = 0
        while first < len(counters):
            apart = np.abs(counters[first + 1 : first + 9] - counters[first])
            apart = np.minimum(apart, np.abs(apart - rate_hz % COUNTER_SPAN))[apart > 0]
            apart = np.minimum(apart, COUNTER_SPAN - apart)
            if counters[first] < rate_hz and (len(apart) < 2 or apart.min() <= rate_hz // 200):
                break
            first += 1
        self._discard(first)

    def _discard(self, count: int) -> None:
        stream = self._stream
        held = stream.held
        for column in (stream.kept_counter, stream.kept_ns, stream.kept_synch, stream.kept_bad, stream.kept_sum):
            column[: held - count] = column[count:held]
        values = stream.kept_values.reshape(-1)[: held * self._width].reshape(held, self._width)
        values[: held - count] = values[count:]
        stream.held -= count
        stream.late += count
