"""A simulated GOOSE publisher: binary signals to frames, with their retransmissions."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from analytics.waveform import NS_PER_S, Trace
from gateway.config.grid import GooseConfig
from gateway.testset.devices.ethernet import PLAIN_LINK, Frame, Link, element, header

_ETHERTYPE, _DESTINATION, _APP_ID = 0x88B8, 0x01_0C_CD_01_00_00, 0x0001
_FIRST_REPEAT_MS, _HEARTBEAT_MS = 2, 1000
_SHORTEST_LIFE_MS = 20
_TIME_QUALITY = 0x80 | 20  # leap seconds known, 20 bits accurate
_GOOD_QUALITY = element(0x84, b"\x03\0\0")
_DOUBLE_POINT = {False: b"\x06\x40", True: b"\x06\x80", None: b"\x06\xc0"}


def goose_frames(
    block: GooseConfig,
    members: Mapping[int, Trace],
    start_ns: int,
    end_ns: int,
    link: Link = PLAIN_LINK,
    double_points: bool = False,
) -> Iterator[Frame]:
    """The frames of one control block whose `allData` has `members` at their positions, and qualities between.

    Each change is sent at once and again after 2, 4, 8... ms, up to a heartbeat of 1 s. With `double_points`, a signal
    named `breaker_closed`, or that of one pole, is a double point.
    """
    changes = {edge.time_ns for trace in members.values() for edge in trace.edges if start_ns < edge.time_ns < end_ns}
    for st_num, (changed_ns, next_ns) in enumerate(pairwise([start_ns, *sorted(changes), end_ns]), start=1):
        data = [_GOOD_QUALITY] * (max(members, default=0) + 2)
        for position, trace in members.items():
            value = trace.value_at(changed_ns)
            if double_points and trace.name.startswith("breaker_closed"):
                data[position] = element(0x84, _DOUBLE_POINT[value])
            else:
                data[position] = element(0x83, bytes([bool(value)]))
        sent_ns, sq_num = changed_ns, 0
        pause_ms = _HEARTBEAT_MS if st_num == 1 else _FIRST_REPEAT_MS
        while sent_ns < next_ns:
            life_ms = max(2 * pause_ms, _SHORTEST_LIFE_MS)
            yield Frame(sent_ns, _frame(block, link, life_ms, changed_ns, st_num, sq_num, data))
            sent_ns, sq_num = sent_ns + pause_ms * 1_000_000, sq_num + 1
            pause_ms = min(2 * pause_ms, _HEARTBEAT_MS)


class GoosePublisher:
    """One control block whose changes are not known ahead. Signals that it is not told of are false."""

    def __init__(self, block: GooseConfig, values: Mapping[str, bool | None], start_ns: int, link: Link = PLAIN_LINK):
        self._block, self._link = block, link
        self._values = {name: bool(values.get(name)) for name in block.signals}
        self._changed_ns = self._due_ns = start_ns
        self._st_num, self._sq_num, self._pause_ms = 1, 0, _HEARTBEAT_MS

    def change(self, time_ns: int, values: Mapping[str, bool | None]) -> list[Frame]:
        """The frame that announces the values, if any is new."""
        merged = {name: bool(values.get(name, old)) for name, old in self._values.items()}
        if merged == self._values:
            return []
        self._values, self._changed_ns = merged, time_ns
        self._st_num, self._sq_num, self._pause_ms = self._st_num + 1, 0, _FIRST_REPEAT_MS
        return [self._send(time_ns)]

    def repeat(self, now_ns: int) -> list[Frame]:
        """The repetition that is due, if one is."""
        return [self._send(now_ns)] if now_ns >= self._due_ns else []

    def _send(self, now_ns: int) -> Frame:
        data = [_GOOD_QUALITY] * (max(self._block.signals.values(), default=0) + 2)
        for name, position in self._block.signals.items():
            data[position] = element(0x83, bytes([self._values[name]]))
        # A process on a busy computer cannot promise its next frame within milliseconds.
        life_ms = 4 * _HEARTBEAT_MS
        frame = _frame(self._block, self._link, life_ms, self._changed_ns, self._st_num, self._sq_num, data)
        self._due_ns, self._sq_num = now_ns + self._pause_ms * 1_000_000, self._sq_num + 1
        self._pause_ms = min(2 * self._pause_ms, _HEARTBEAT_MS)
        return Frame(now_ns, frame)


def _frame(
    block: GooseConfig, link: Link, life_ms: int, changed_ns: int, st_num: int, sq_num: int, data: Sequence[bytes]
) -> bytes:
    second, fraction_ns = divmod(changed_ns, NS_PER_S)
    stamp = second.to_bytes(4) + ((fraction_ns << 24) // NS_PER_S).to_bytes(3) + bytes([_TIME_QUALITY])
    fields = (
        block.gocb_ref.encode(),
        _integer(life_ms),
        (block.gocb_ref.partition("$")[0] + "$Signals").encode(),
        block.gocb_ref.encode(),
        stamp,
        _integer(st_num),
        _integer(sq_num),
        bytes([link.simulated]),
        _integer(1 if block.conf_rev is None else block.conf_rev),
        b"\0",  # ndsCom
        _integer(len(data)),
    )
    body = b"".join(element(tag, content) for tag, content in enumerate(fields, start=0x80))
    pdu = element(0x61, body + element(0xAB, b"".join(data)))
    return header(_ETHERTYPE, block, _DESTINATION, _APP_ID, link, len(pdu)) + pdu


def _integer(value: int) -> bytes:
    return value.to_bytes(value.bit_length() // 8 + 1)
