"""Plays a plan's shots into a relay in real time, and listens to its GOOSE."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analytics.waveform import NS_PER_S
from gateway.bus.capture.live import LiveCapture
from gateway.bus.frames import ETHERTYPE_GOOSE
from gateway.bus.goose.receiver import GooseReceiver, SignalChange
from gateway.runtime.errors import InputError
from gateway.testset.commissioning.plan import Plan, Shot, trip_signals
from gateway.testset.commissioning.verdict import Observed, Verdict, judge
from gateway.testset.devices.ethernet import Link
from gateway.testset.sending import Playhead, Sender

ATTEMPTS = 3
FIRST_GOOSE_S = 12.0
_RESET_S = 5.0
_RING_NS = 50_000_000  # a frame may wait this long in the capture ring
_SAME_TRIP_NS = 10_000_000  # a zone's `operate` may come in a later frame than the trip
_CLOCKS_AGREE_NS = 1_000_000
_OPERATE = re.compile(r"zone(\d+)_operate")


class Heard(NamedTuple):
    signal: str
    value: bool | None
    time_ns: int
    arrival_ns: int


@dataclass(frozen=True)
class Result:
    shot: Shot
    inception_ns: int
    seen: Observed
    verdict: Verdict
    remark: str
    attempts: int


class Commissioning:
    """One thread sends and listens in turn, so that neither waits for the other's lock."""

    def __init__(self, plan: Plan, capture: LiveCapture, sender: Sender, link: Link) -> None:
        self._plan, self._capture, self._sender, self._link = plan, capture, sender, link
        bay = plan.target.bay
        # In test mode, because a relay under test marks its signals so.
        self._goose = GooseReceiver([(bay.name, block) for block in bay.goose], test_mode=True)
        self._trips = trip_signals(plan.target)
        names = (name for block in bay.goose for name in block.signals)
        self._zones = {name: int(match[1]) for name in names if (match := _OPERATE.fullmatch(name))}
        self._values: dict[str, bool | None] = {}
        self._heard: list[Heard] = []

    def await_relay(self, timeout_s: float = FIRST_GOOSE_S) -> None:
        """Only listens. Raises InputError if the trip signal is not on the bus."""
        deadline_s = time.monotonic() + timeout_s
        while unknown := [name for name in self._trips if self._values.get(name) is None]:
            if time.monotonic() > deadline_s:
                causes = [f"{status.gocb_ref}: {status.problem}" for status in self._goose.status() if status.problem]
                heading = (
                    f"Nothing was sent: no valid '{unknown[0]}' came on {self._sender.interface} in {timeout_s:g} s."
                )
                raise InputError("\n".join([heading, *causes[:10]]))
            self._listen(0.1)

    def run(self) -> Iterator[Result]:
        """Each shot's result. The stream stands still until the caller asks for the next, so it must be quick."""
        target, config = self._plan.target, self._plan.config
        load = target.load
        self._playhead = Playhead(target, self._link, target.number(time.time_ns() + _RING_NS), load)
        self._stream(max(config.pause_ms / 1e3, 1.0))
        for shot in self._plan.shots:
            for attempt in range(1, ATTEMPTS + 1):
                inception_ns, seen = self._shoot(shot)
                verdict, remark = judge(shot.expected, seen, frozenset(self._zones.values()), config.max_lag_ms / 1e3)
                if verdict != "invalid" or attempt == ATTEMPTS:
                    yield Result(shot, inception_ns, seen, verdict, remark, attempt)
                    break

    def _shoot(self, shot: Shot) -> tuple[int, Observed]:
        target, config, playhead = self._plan.target, self._plan.config, self._playhead
        deadline_ns = playhead.time_ns + round(_RESET_S * NS_PER_S)
        while stuck := [name for name in self._trips if self._values.get(name) is not False]:
            if playhead.time_ns > deadline_ns:
                state = "did not reset" if self._values.get(stuck[0]) else "was not heard"
                return playhead.time_ns, Observed(spoiled=f"Not played: '{stuck[0]}' {state} in {_RESET_S:g} s.")
            self._step()

        first = playhead.next + -playhead.next % target.period
        inception_ns = target.time_ns(first) + round(shot.burst.inception_s * NS_PER_S)
        playhead.lay(first, target.cleared(shot.burst, shot.duration_s, opened=False))
        self._heard.clear()
        self._sender.worst_lag_ns, drops = 0, self._capture.kernel_drops
        end_ns = inception_ns + round(shot.duration_s * NS_PER_S)
        while playhead.time_ns < end_ns and not self._trip():
            self._step()
        if (trip := self._trip()) and playhead.time_ns < end_ns:
            parting_ns = max(trip.time_ns + round(config.breaker_ms * 1e6), playhead.time_ns, inception_ns)
            after_s = (min(parting_ns, end_ns) - inception_ns) / NS_PER_S
            playhead.lay(first, target.cleared(shot.burst, after_s, opened=True))
        lag_s = self._sender.worst_lag_ns / NS_PER_S
        self._stream((playhead.laid_end - playhead.next) / target.rate_hz + config.pause_ms / 1e3)
        lost = "This host dropped frames, so it may have missed the trip." * (self._capture.kernel_drops > drops)
        return inception_ns, self._observed(inception_ns, lag_s, lost)

    def _observed(self, inception_ns: int, lag_s: float, spoiled: str) -> Observed:
        trip = self._trip()
        for heard in self._heard[: self._heard.index(trip)] if trip else self._heard:
            if heard.value is None and heard.signal in self._trips:
                spoiled = f"The relay's '{heard.signal}' lapsed or was invalid during the shot."
        if trip is None:
            return Observed(lag_s=lag_s, spoiled=spoiled)
        if trip.time_ns < inception_ns <= trip.arrival_ns:
            spoiled = "The trip is stamped before the fault. Synchronise this host, or set 'timed_by: arrival'."
        operated = (each for each in self._heard if each.value and each.time_ns <= trip.time_ns + _SAME_TRIP_NS)
        zones = sorted({self._zones[each.signal] for each in operated if each.signal in self._zones})
        operate_s, arrival_s = ((time_ns - inception_ns) / NS_PER_S for time_ns in (trip.time_ns, trip.arrival_ns))
        return Observed(operate_s, arrival_s, tuple(zones), lag_s, spoiled)

    def _trip(self) -> Heard | None:
        return next((heard for heard in self._heard if heard.value and heard.signal in self._trips), None)

    def _stream(self, seconds: float) -> None:
        until_ns = self._playhead.time_ns + round(seconds * NS_PER_S)
        while self._playhead.time_ns < until_ns:
            self._step()

    def _step(self) -> None:
        self._sender.play(self._playhead.advance())
        self._listen(0)

    def _listen(self, timeout_s: float) -> None:
        now_ns = time.time_ns()
        if (block := self._capture.read(timeout_s)) is None:
            self._note(self._goose.expire(now_ns - _RING_NS), now_ns)
            return
        for position in np.flatnonzero(block.ethertype == ETHERTYPE_GOOSE).tolist():
            self._note(self._goose.receive(block, position), int(block.arrival_ns[position]))
        self._note(self._goose.expire(int(block.arrival_ns[-1])), now_ns)

    def _note(self, changes: list[SignalChange], arrival_ns: int) -> None:
        for _, signal, edge in changes:
            # A stamp from after the frame's arrival shows that the two clocks disagree.
            stamped = self._plan.config.timed_by == "stamp" and edge.time_ns <= arrival_ns + _CLOCKS_AGREE_NS
            self._values[signal] = edge.value
            self._heard.append(Heard(signal, edge.value, edge.time_ns if stamped else arrival_ns, arrival_ns))
