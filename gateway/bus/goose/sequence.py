"""Tells a publisher's new states from retransmissions, duplicates and late frames, and knows when it fell silent."""

from enum import Enum, auto

from gateway.bus.goose.pdu import GooseMessage

# Stands in for a timeAllowedToLive of zero, under which no value would ever be known.
_DEFAULT_TIME_TO_LIVE_MS = 10_000


class Step(Enum):
    FIRST = auto()  # nothing was known before it
    CHANGE = auto()
    REPEAT = auto()
    LATE = auto()  # overtaken by a newer state, as on the slower of two redundant networks


class StateSequence:
    def __init__(self) -> None:
        self.latest: GooseMessage | None = None
        self.heard_ns = 0
        self.deadline_ns = 0

    def alive(self, now_ns: int) -> bool:
        return self.latest is not None and now_ns <= self.deadline_ns

    def forget(self) -> None:
        self.latest = None

    def advance(self, message: GooseMessage, arrival_ns: int) -> Step:
        latest = self.latest if self.alive(arrival_ns) else None
        step = Step.FIRST if latest is None else _compare(message, latest)
        if step is not Step.LATE:
            self.latest, self.heard_ns = message, arrival_ns
            self.deadline_ns = arrival_ns + (message.time_to_live_ms or _DEFAULT_TIME_TO_LIVE_MS) * 1_000_000
        return step


def _compare(message: GooseMessage, latest: GooseMessage) -> Step:
    if _ahead(message.st_num, latest.st_num):
        return Step.CHANGE
    if message.st_num == latest.st_num and not _ahead(latest.sq_num, message.sq_num):
        # Some publishers change their data and forget to count it.
        return Step.REPEAT if message.all_data == latest.all_data else Step.CHANGE
    # Counters that went back while time went on: the publisher has restarted.
    return Step.CHANGE if message.time.time_ns > latest.time.time_ns else Step.LATE


def _ahead(counter: int, other: int) -> bool:
    """Serial-number order, which holds across a rollover to 0 or to 1."""
    return 0 < (counter - other) % (1 << 32) < 1 << 31
