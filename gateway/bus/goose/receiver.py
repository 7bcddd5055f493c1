"""Receives GOOSE frames: hands out the subscribed signals' changes, and keeps a status of every control block."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from gateway.bus.frames import UNKNOWN, FrameBlock, mac_text
from gateway.bus.goose.pdu import GooseMessage, MalformedError, Value, decode_message, decode_values
from gateway.bus.goose.sequence import StateSequence, Step
from gateway.bus.goose.signals import NEVER_NS, SignalChange, Subscription
from gateway.config.grid import GooseConfig

__all__ = ["GooseReceiver", "GooseStatus", "SignalChange"]

MAX_LISTED = 512  # streams; those that a bay follows are listed even beyond it


@dataclass(frozen=True)
class GooseStatus:
    """A stream that was seen, or a subscribed control block that was not. Its texts come from the wire."""

    gocb_ref: str
    bays: tuple[str, ...] = ()  # that follow it, or wait for it
    frames: int = 0
    state_changes: int = 0
    app_id: int | None = None
    destination_mac: str | None = None
    vlan_id: int | None = None
    conf_rev: int | None = None
    data_set: str = ""
    go_id: str = ""
    simulated: bool = False
    values: tuple[Value, ...] = ()  # the last ones, whether or not they still hold
    alive: bool = False
    problem: str = ""


@dataclass
class _Stream:
    message: GooseMessage
    values: tuple[Value, ...]
    destination: int
    vlan: int
    frames: int = 0
    state_changes: int = 0
    uncounted_changes: int = 0
    sequence: StateSequence = field(default_factory=StateSequence)
    unmatched: str = ""  # kept, because the search for a near miss is slow

    def count(self, message: GooseMessage, values: tuple[Value, ...], vlan: int, arrival_ns: int) -> None:
        self.frames += 1
        if self.sequence.advance(message, arrival_ns) is not Step.LATE:
            self.state_changes += message.st_num != self.message.st_num
            same_state = (message.st_num, message.conf_rev) == (self.message.st_num, self.message.conf_rev)
            self.uncounted_changes += same_state and message.all_data != self.message.all_data
            self.message, self.values, self.vlan = message, values, vlan


class GooseReceiver:
    """Owns no clock: time is the frames' arrival time and what `expire` is told. Not safe across threads."""

    def __init__(self, subscriptions: Sequence[tuple[str, GooseConfig]], *, test_mode: bool = False) -> None:
        self.malformed = 0
        self.unlisted = 0  # frames of streams that nobody follows and for which `status` has no room
        self._subscriptions = [Subscription(bay, config, test_mode) for bay, config in subscriptions]
        self._by_reference: dict[str, list[Subscription]] = {}
        for subscription in self._subscriptions:
            self._by_reference.setdefault(subscription.config.gocb_ref, []).append(subscription)
        self._streams: dict[tuple[str, int, int, bool], _Stream] = {}
        self._listed: set[Subscription] = set()
        self._due_ns = NEVER_NS  # no subscription is due before this
        self._now_ns = 0

    @property
    def warnings(self) -> list[str]:
        """What was repaired in the streams that bays follow."""
        return [
            f"{stream.message.gocb_ref}: its values changed with no new stNum, in {stream.uncounted_changes} of "
            f"{stream.frames} frames. The changes were followed, but other subscribers may ignore them."
            for stream in self._streams.values()
            if stream.uncounted_changes and stream.message.gocb_ref in self._by_reference
        ]

    def receive(self, block: FrameBlock, position: int) -> list[SignalChange]:
        """Take the GOOSE frame at `position`.

        Whatever lapsed before it arrived comes first, so the changes do not depend on how often `expire` is called.
        """
        start, arrival_ns = int(block.start[position]), int(block.arrival_ns[position])
        destination, vlan = int(block.destination[position]), int(block.vlan[position])
        changes = self.expire(arrival_ns)
        try:
            message = decode_message(block.data[start : start + int(block.length[position])].tobytes())
            key = (message.gocb_ref, message.app_id, destination, message.simulated)
            stream = self._streams.get(key)
            if stream is not None and stream.message.all_data == message.all_data:
                values = stream.values
            else:
                values = decode_values(message.all_data)
        except MalformedError:
            self.malformed += 1
            return changes

        followers = [
            subscription
            for subscription in self._by_reference.get(message.gocb_ref, ())
            if not subscription.mismatch(message, destination, vlan)
        ]
        for subscription in followers:
            changes += subscription.follow(message, values, arrival_ns)
            self._due_ns = min(self._due_ns, subscription.due_ns)

        if stream is None:
            if len(self._streams) >= MAX_LISTED and self._listed.issuperset(followers):
                self.unlisted += 1
                return changes
            stream = self._streams[key] = _Stream(message, values, destination, vlan)
            self._listed.update(followers)
        stream.count(message, values, vlan, arrival_ns)
        return changes

    def expire(self, now_ns: int) -> list[SignalChange]:
        """The signals that became unknown before `now_ns`, by the host's clock.

        Pass a time up to which all frames have been received: one that still waits in a ring would look lost.
        """
        self._now_ns = now_ns
        changes: list[SignalChange] = []
        while self._due_ns < now_ns:
            # One moment at a time, so that the order too is the same however often this is called.
            moment_ns = self._due_ns
            for subscription in self._subscriptions:
                if subscription.due_ns <= moment_ns:
                    changes += subscription.expire(moment_ns + 1)
            self._due_ns = min(subscription.due_ns for subscription in self._subscriptions)
        return changes

    def status(self) -> list[GooseStatus]:
        """The streams in order of first appearance, then the subscribed blocks that never appeared."""
        seen = [self._describe(stream) for stream in self._streams.values()]
        references = {status.gocb_ref for status in seen}
        return seen + [
            GooseStatus(reference, _bays(waiting), problem="no frame has been seen")
            for reference, waiting in self._by_reference.items()
            if reference not in references
        ]

    def _describe(self, stream: _Stream) -> GooseStatus:
        message = stream.message
        status = GooseStatus(
            gocb_ref=message.gocb_ref,
            frames=stream.frames,
            state_changes=stream.state_changes,
            app_id=message.app_id,
            destination_mac=None if stream.destination == UNKNOWN else mac_text(stream.destination),
            vlan_id=None if stream.vlan == UNKNOWN else stream.vlan,
            conf_rev=message.conf_rev,
            data_set=message.data_set,
            go_id=message.go_id,
            simulated=message.simulated,
            values=stream.values,
            alive=stream.sequence.alive(self._now_ns),
        )
        named = self._by_reference.get(message.gocb_ref)
        if named is None:
            if self._by_reference and not stream.unmatched:
                (nearest,) = difflib.get_close_matches(message.gocb_ref, self._by_reference, n=1, cutoff=0)
                stream.unmatched = f"no bay subscribes to this gocb_ref; the nearest in the grid file is {nearest}"
            return replace(status, problem=stream.unmatched)
        mismatches = {each: each.mismatch(message, stream.destination, stream.vlan) for each in named}
        followers = [each for each in named if not mismatches[each]]
        # Where two publishers share a gocb_ref, it is no problem that each is not the other.
        causes = {each: each.problem for each in followers} or mismatches
        problems = [f"{each.bay}: {cause}" for each, cause in causes.items() if cause]
        if followers and not status.alive:
            problems.append("its time allowed to live has lapsed")
        return replace(status, bays=_bays(followers), problem="; ".join(problems))


def _bays(subscriptions: Sequence[Subscription]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(subscription.bay for subscription in subscriptions))
