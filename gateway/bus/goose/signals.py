"""Turns the messages of one GOOSE control block into edges of one bay's binary signals."""

from typing import NamedTuple

from analytics.waveform import NS_PER_S, Clock, Edge
from gateway.bus.frames import UNKNOWN, mac_text
from gateway.bus.goose.pdu import BitString, GooseMessage, UtcTime, Value
from gateway.bus.goose.sequence import StateSequence, Step
from gateway.config.grid import GooseConfig

NEVER_NS = 1 << 64
TRAVEL_NS = 100_000_000  # how long a moving double point keeps its last state
# Samples take their second from arrival time, so a stamp further than this from it cannot be set beside them.
MAX_SKEW_NS = NS_PER_S

_DOUBLE_POINT = {"01": False, "10": True}
_QUALITY_TEST_BIT = 11


class SignalChange(NamedTuple):
    """The edge's clock says how it was timed.

    GLOBAL: by the publisher. LOCAL: by the host, and moved to the publisher's time base. NONE: by the host alone.
    """

    bay: str
    signal: str
    edge: Edge


class _Reading(NamedTuple):
    value: bool | None
    moving: bool
    time: UtcTime | None


class Subscription:
    """One bay's view of one control block."""

    def __init__(self, bay: str, config: GooseConfig, test_mode: bool) -> None:
        self.bay, self.config = bay, config
        self.problem = ""  # with the mapping, as of the last message followed
        self._destination = config.destination
        self._test_mode = test_mode
        self._simulated = False
        self._sequence = StateSequence()
        self._conf_rev = config.conf_rev
        self._entries: int | None = None
        self._offset_ns: int | None = None  # the publisher's clock less the host's
        self._values: dict[str, bool | None] = {}
        self._member_times: dict[str, UtcTime | None] = {}
        self._travel_ends_ns: dict[str, int] = {}

    @property
    def due_ns(self) -> int:
        """After this moment `expire` has something to do."""
        if self._sequence.latest is None:
            return NEVER_NS
        return min([self._sequence.deadline_ns, *self._travel_ends_ns.values()])

    def mismatch(self, message: GooseMessage, destination: int, vlan: int) -> str:
        """Why the message is not for this subscription, or nothing if it is."""
        config = self.config
        if config.app_id not in (None, message.app_id):
            return f"app_id is {message.app_id:#06x}, and the grid file says {config.app_id:#06x}"
        if self._destination is not None and destination not in (UNKNOWN, self._destination):
            return f"destination_mac is {mac_text(destination)}, and the grid file says {mac_text(self._destination)}"
        # Switches and drivers strip tags, so a frame without one contradicts nothing. VLAN 0 leaves the choice to them.
        if config.vlan_id and vlan not in (UNKNOWN, config.vlan_id):
            return f"vlan_id is {vlan}, and the grid file says {config.vlan_id}"
        if message.simulated and not self._test_mode:
            return "the frames are simulated, and the gateway is not in test mode"
        if self._simulated and not message.simulated:
            return "a simulated stream is followed in its place"
        return ""

    def follow(self, message: GooseMessage, values: tuple[Value, ...], arrival_ns: int) -> list[SignalChange]:
        """Take a message for which there is no `mismatch`."""
        if message.simulated and not self._simulated:
            self._simulated, self._offset_ns = True, None
            self._sequence.forget()
        if invalid := self._invalid(message, len(values)):
            self.problem = invalid
            return self._lose_all(arrival_ns)
        self._conf_rev, self._entries = message.conf_rev, len(values)
        previous, heard_ns = self._sequence.latest, self._sequence.heard_ns
        step = self._sequence.advance(message, arrival_ns)
        if step in (Step.REPEAT, Step.LATE):
            return []

        # A change happened after the last frame of the old state, whichever frames were lost since.
        earliest_ns = (heard_ns if step is Step.CHANGE else arrival_ns) - MAX_SKEW_NS
        latest_ns = arrival_ns + MAX_SKEW_NS
        restamped = previous is None or previous.time != message.time
        prompt = restamped and message.sq_num == 0
        if prompt or (restamped and step is Step.CHANGE and self._offset_ns is None):
            offset_ns = message.time.time_ns - arrival_ns
            self._offset_ns = offset_ns if message.time.trusted and abs(offset_ns) <= MAX_SKEW_NS else None

        changes, problems = [], []
        for signal, position in self.config.signals.items():
            reading = _read_member(values, position, self._test_mode)
            if reading is None:
                cause = "is no Boolean or double point" if position < len(values) else "is past the data set's end"
                problems.append(f"{signal}: member {position} {cause}")
                reading = _Reading(None, False, None)
            renewed = reading.time != self._member_times.get(signal)
            self._member_times[signal] = reading.time
            before = self._values.get(signal)
            if reading.moving and before is not None:
                self._travel_ends_ns.setdefault(signal, arrival_ns + TRAVEL_NS)
                continue
            self._travel_ends_ns.pop(signal, None)
            if reading.value == before:
                continue
            # A stamp that the publisher did not renew belongs to an earlier change.
            stamps = [reading.time if renewed else None, message.time if restamped else None]
            if before is None or reading.value is None:
                # No real edge, so the member's own time belongs to some earlier one.
                stamps = [message.time] if prompt else []
            usable = [t.time_ns for t in stamps if t and t.trusted and earliest_ns <= t.time_ns <= latest_ns]
            edge = Edge(usable[0], reading.value) if usable else self._host_edge(arrival_ns, reading.value)
            changes.append(self._record(signal, edge))
        self.problem = "; ".join(problems)
        return changes

    def expire(self, now_ns: int) -> list[SignalChange]:
        changes = []
        deadline_ns = self._sequence.deadline_ns
        for signal, end_ns in list(self._travel_ends_ns.items()):
            if end_ns < min(now_ns, deadline_ns):
                del self._travel_ends_ns[signal]
                changes.append(self._record(signal, self._host_edge(end_ns, None)))
        if self._sequence.latest is not None and deadline_ns < now_ns:
            changes += self._lose_all(deadline_ns)
        return changes

    def _invalid(self, message: GooseMessage, entries: int) -> str:
        """Why the positions in the grid file cannot be trusted for this message."""
        if message.needs_commissioning:
            return "the publisher needs commissioning (ndsCom)"
        if self.config.conf_rev not in (None, message.conf_rev):
            return f"conf_rev is {message.conf_rev}, and the grid file says {self.config.conf_rev}"
        advice = "check the signals' positions in the grid file, then reload or restart"
        if self._conf_rev not in (None, message.conf_rev):
            return f"conf_rev changed from {self._conf_rev} to {message.conf_rev}: {advice}"
        if message.entries != entries:
            return f"the data set declares {message.entries} members and holds {entries}"
        if self._entries not in (None, entries):
            return f"the data set changed from {self._entries} to {entries} members: {advice}"
        return ""

    def _lose_all(self, host_ns: int) -> list[SignalChange]:
        self._sequence.forget()
        self._travel_ends_ns.clear()
        known = [signal for signal, value in self._values.items() if value is not None]
        return [self._record(signal, self._host_edge(host_ns, None)) for signal in known]

    def _host_edge(self, host_ns: int, value: bool | None) -> Edge:
        if self._offset_ns is None:
            return Edge(host_ns, value, Clock.NONE)
        return Edge(host_ns + self._offset_ns, value, Clock.LOCAL)

    def _record(self, signal: str, edge: Edge) -> SignalChange:
        self._values[signal] = edge.value
        return SignalChange(self.bay, signal, edge)


def _read_member(values: tuple[Value, ...], position: int, test_mode: bool) -> _Reading | None:
    """The binary state at `position`, with the quality and time that go with it; None if it is no such thing."""
    if position >= len(values):
        return None
    member = values[position]
    companions: tuple[Value, ...]
    if isinstance(member, tuple):
        # A whole data object. Its state comes first: stVal, or `general` before the phases.
        place = next((place for place, part in enumerate(member) if _is_state(part)), None)
        if place is None:
            return _read_member(member, 0, test_mode)
        companions = member
        member = member[place]
    elif _is_state(member):
        following = values[position + 1 : position + 3]
        companions = following if following and _is_companion(following[0]) else ()
    else:
        return None

    time = next((part for part in companions if isinstance(part, UtcTime)), None)
    quality = next((str(part) for part in companions if _is_quality(part)), None)
    if quality and (quality[:2] != "00" or (quality[_QUALITY_TEST_BIT] == "1" and not test_mode)):
        return _Reading(None, False, time)
    if isinstance(member, bool):
        return _Reading(member, False, time)
    return _Reading(_DOUBLE_POINT.get(str(member)), str(member) == "00", time)


def _is_state(value: Value) -> bool:
    return isinstance(value, bool) or (isinstance(value, BitString) and len(value.bits) == 2)


def _is_quality(value: Value) -> bool:
    return isinstance(value, BitString) and 13 <= len(value.bits) <= 16


def _is_companion(value: Value) -> bool:
    return isinstance(value, UtcTime) or _is_quality(value)
