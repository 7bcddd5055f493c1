import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytics.waveform import Clock
from gateway.bus.capture.files import CaptureFile
from gateway.bus.frames import ETHERTYPE_GOOSE
from gateway.bus.goose.pdu import BinaryTime, BitString, MalformedError, UtcTime, decode_values
from gateway.bus.goose.receiver import MAX_LISTED, GooseReceiver
from gateway.config.grid import GooseConfig
from tests.support.bus.wire import MS, REFERENCE, T0, ber, bits, boolean, goose, goose_block, utc

OFF, ON = [boolean(False)], [boolean(True)]
GOOD, INVALID, TEST = bits("0" * 13), bits("01" + "0" * 11), bits("0" * 11 + "10")
SKEW = 150  # the host's clock is this many ms ahead of the publisher's


class Bay:
    """A receiver with one signal. Times are ms after T0 by the publisher's clock."""

    def __init__(self, test_mode=False, position=0, **address):
        config = GooseConfig(gocb_ref=REFERENCE, signals={"trip": position}, **address)
        self.receiver = GooseReceiver([("B1", config)], test_mode=test_mode)

    def hear(self, at, members, st=1, sq=0, t=None, **fields):
        payload = goose(members, st, sq, T0 + (at if t is None else t) * MS, **fields)
        return self._edges(self.receiver.receive(goose_block(payload, T0 + (at + SKEW) * MS, vlan=3), 0))

    def expire(self, at):
        return self._edges(self.receiver.expire(T0 + (at + SKEW) * MS))

    @property
    def problem(self):
        return self.receiver.status()[0].problem

    @staticmethod
    def _edges(changes):
        return [(round((edge.time_ns - T0) / MS), edge.value, edge.clock) for _, _, edge in changes]


def test_every_data_type():
    cases = [
        (ber(0x83, b"\xff"), True),
        (bits("1000000000001"), BitString("1000000000001")),
        (ber(0x85, b"\xff\x7f"), -129),
        (ber(0x86, b"\0\xff\xff\xff\xff"), 2**32 - 1),
        (ber(0x87, b"\x08" + struct.pack(">f", 1.5)), 1.5),
        (ber(0x87, b"\x0b" + struct.pack(">d", -0.1)), -0.1),
        (ber(0x89, b"\0\1"), b"\0\1"),
        (ber(0x8A, b"text"), "text"),
        (ber(0x90, "Süd".encode()), "Süd"),
        (ber(0x8C, b"\0\0\0\2\0\1"), BinaryTime((441_763_200 + 86_400) * 10**9 + 2 * MS)),
        (utc(T0 + 500 * MS), UtcTime(T0 + 500 * MS, 0x0A)),
        (ber(0xA1, ber(0xA2, boolean(False)) * 2), ((False,), (False,))),
    ]
    assert decode_values(b"".join(encoded for encoded, _ in cases)) == tuple(value for _, value in cases)


def test_nesting_is_limited():
    data = boolean(True)
    for _ in range(16):
        data = ber(0xA2, data)
    assert decode_values(data)
    with pytest.raises(MalformedError, match="nested"):
        decode_values(ber(0xA2, data))


def test_every_cut_frame_is_counted_and_a_trailer_is_ignored():
    receiver, payload = Bay().receiver, goose(ON)
    assert not any(receiver.receive(goose_block(payload[:size]), 0) for size in range(len(payload)))
    assert receiver.malformed == len(payload)
    assert receiver.receive(goose_block(payload + b"\0\0\1\xa0\x40\x88\xfb"), 0)[0].edge.value is True


@given(st.lists(st.tuples(st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), max_size=3), st.booleans())))
def test_altered_frames_raise_nothing_and_are_all_accounted_for(frames):
    receiver = Bay().receiver
    for number, (edits, value) in enumerate(frames):
        payload = bytearray(goose([ber(0xA2, boolean(value) + GOOD + utc(T0)), ber(0x87, bytes(5))], number))
        for place, byte in edits:
            payload[place % len(payload)] = byte
        receiver.receive(goose_block(bytes(payload), T0 + number * 400 * MS), 0)
    assert receiver.malformed + sum(status.frames for status in receiver.status()) == len(frames)


def test_an_old_state_is_timed_by_arrival_and_a_change_by_the_publisher():
    bay = Bay()
    assert bay.hear(0, OFF, 41, 3605, t=-3_600_000) == [(SKEW, False, Clock.NONE)]
    assert bay.hear(302, ON, 42, 1, t=300) == [(300, True, Clock.GLOBAL)]  # sqNum 0 was lost
    assert bay.hear(306, ON, 42, 2, t=300) == []


@pytest.mark.parametrize("odd", [{"time_quality": 0x2A}, {"time_quality": 0x4A}, {"t": -T0 // MS}, {"t": 3_600_000}])
def test_a_bad_stamp_gives_way_to_arrival_time(odd):
    bay = Bay()
    bay.hear(0, OFF)
    assert bay.hear(20, ON, 2, **odd) == [(20 + SKEW, True, Clock.NONE)]


@pytest.mark.parametrize(("old", "new"), [(7, 8), (2**32 - 1, 1), (2**32 - 1, 0)])
def test_duplicates_and_late_frames_change_nothing(old, new):
    bay = Bay()
    bay.hear(0, OFF, old)
    assert bay.hear(10, ON, new) == [(10, True, Clock.GLOBAL)]
    assert bay.hear(11, OFF, old, 5, t=0) + bay.hear(12, ON, new, t=10) == []
    (status,) = bay.receiver.status()
    assert (status.frames, status.state_changes, status.values, status.alive) == (4, 1, (True,), True)


def test_a_restart_is_followed_at_once_or_else_after_the_lapse():
    bay = Bay()
    bay.hear(0, OFF, 900)
    assert bay.hear(500, ON, 1) == [(500, True, Clock.GLOBAL)]
    bay = Bay()
    bay.hear(0, OFF, 900)
    assert bay.hear(500, ON, 1, t=-T0 // MS) == []
    assert bay.hear(1200, ON, 1, 1, t=-T0 // MS) == [(1000, None, Clock.LOCAL), (1200, True, Clock.LOCAL)]


def test_a_change_that_was_not_counted_or_stamped_is_timed_by_arrival():
    bay = Bay()
    bay.hear(0, [*OFF, utc(T0)])
    assert bay.hear(400, [*ON, utc(T0)], sq=1, t=0) == [(400, True, Clock.LOCAL)]


def test_values_lapse_at_the_deadline_on_the_publishers_time_base():
    bay = Bay()
    bay.hear(0, ON)
    bay.hear(900, ON, sq=1, t=0, ttl_ms=2000)
    assert bay.expire(2900) == []
    assert bay.expire(9000) == [(2900, None, Clock.LOCAL)]
    assert bay.expire(9999) == []
    assert "lapsed" in bay.problem


@pytest.mark.parametrize(
    ("members", "odd", "cause"),
    [
        (ON, {"conf_rev": 2}, "conf_rev changed from 1 to 2"),
        (ON * 2, {}, "from 1 to 2 members"),
        (ON, {"entries": 3}, "declares 3"),
        (ON, {"nds_com": 1}, "ndsCom"),
        ([ber(0x85, b"\1")], {}, "no Boolean"),
    ],
)
def test_an_invalid_mapping_keeps_no_value(members, odd, cause):
    bay = Bay()
    bay.hear(0, ON)
    assert [edge[:2] for edge in bay.hear(10, members, 2, **odd)] == [(10, None)]
    assert bay.hear(5000, members, 3, **odd) == []
    assert cause in bay.problem
    assert bay.hear(5010, ON, 4) == [(5010, True, Clock.GLOBAL)]
    assert bay.problem == ""


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"app_id": 2}, "app_id is 0x0001"),
        ({"vlan_id": 4}, "vlan_id is 3"),
        ({"destination_mac": "01-0C-CD-01-00-02"}, "destination_mac is 01:0c:cd:01:00:01"),
        ({"conf_rev": 2}, "conf_rev is 1"),
        ({"position": 1}, "past the data set's end"),
    ],
)
def test_the_field_that_differs_is_named(config, cause):
    bay = Bay(**config)
    assert bay.hear(0, ON) == []
    assert cause in bay.problem


def test_simulated_frames_count_only_in_test_mode_and_then_alone():
    for test_mode, values in ((False, [False]), (True, [False, True])):
        bay = Bay(test_mode)
        edges = bay.hear(0, OFF, 50) + bay.hear(10, ON, 1, simulated=True) + bay.hear(20, OFF, 51)
        assert [value for _, value, _ in edges] == values


def test_a_double_point_keeps_its_state_while_it_travels():
    bay = Bay()
    assert bay.hear(0, [bits("10")])[0][1] is True
    assert bay.hear(10, [bits("00")], 2) == []
    assert bay.hear(50, [bits("01")], 3) == [(50, False, Clock.GLOBAL)]
    assert bay.hear(200, [bits("00")], 4) + bay.expire(300) == []
    assert bay.expire(400) == [(300, None, Clock.LOCAL)]
    assert bay.hear(500, [bits("10")], 5) == [(500, True, Clock.GLOBAL)]
    assert bay.hear(600, [bits("11")], 6) == [(600, None, Clock.GLOBAL)]


@pytest.mark.parametrize("shape", [list, lambda p: [p[0], p[2], p[1]], lambda p: [ber(0xA2, b"".join(p))]])
@pytest.mark.parametrize("bad", [INVALID, TEST])
def test_a_members_own_quality_and_time_count(shape, bad):
    bay = Bay()
    assert bay.hear(0, shape([*OFF, GOOD, utc(T0 - 900 * MS)])) == [(0, False, Clock.GLOBAL)]
    assert bay.hear(20, shape([*ON, GOOD, utc(T0 + 15 * MS)]), 2) == [(15, True, Clock.GLOBAL)]
    assert bay.hear(30, shape([*ON, bad, utc(T0 + 15 * MS)]), 3) == [(30, None, Clock.GLOBAL)]


def test_the_next_members_quality_does_not_count():
    assert Bay().hear(0, [*ON, *OFF, INVALID]) == [(0, True, Clock.GLOBAL)]


def test_one_block_serves_several_bays_however_many_strangers_there_are():
    receiver = GooseReceiver([(f"B{n}", GooseConfig(gocb_ref=REFERENCE, signals={"trip": n})) for n in (0, 1)])
    assert [(status.bays, status.problem) for status in receiver.status()] == [(("B0", "B1"), "no frame has been seen")]
    for number in range(MAX_LISTED + 5):
        receiver.receive(goose_block(goose(ON, reference=f"{REFERENCE}{number}")), 0)
    changes = receiver.receive(goose_block(goose(ON + OFF)), 0)
    assert [(bay, edge.value) for bay, _, edge in changes] == [("B0", True), ("B1", False)]
    listed = receiver.status()
    assert (len(listed), receiver.unlisted, listed[-1].bays) == (MAX_LISTED + 1, 5, ("B0", "B1"))
    assert listed[0].problem.endswith(f"nearest in the grid file is {REFERENCE}")


def test_real_captures_hold_what_tshark_decoded(shared):
    for name, truth in json.loads((shared / "data/expected.json").read_text())["captures"].items():
        receiver = GooseReceiver([])
        with CaptureFile(shared / "data" / name) as capture:
            for block in capture.blocks():
                for position in np.flatnonzero(block.ethertype == ETHERTYPE_GOOSE):
                    receiver.receive(block, position)
        keys = ("gocbRef", "appid", "dst", "vlan_id", "confRev", "entries", "frames", "stNum_changes")
        assert receiver.malformed == 0
        assert [
            (s.gocb_ref, s.app_id, s.destination_mac, s.vlan_id, s.conf_rev, len(s.values), s.frames, s.state_changes)
            for s in receiver.status()
        ] == [tuple(stream[key] for key in keys) for stream in truth["goose_streams"]]


def test_vlan_zero_leaves_the_vlan_to_the_switch():
    assert Bay(vlan_id=0).hear(0, ON) == Bay().hear(0, ON) != []


def test_a_change_with_no_new_state_number_is_followed_and_said():
    bay = Bay()
    bay.hear(0, OFF)
    bay.hear(10, ON, st=2)
    assert bay.receiver.warnings == []
    assert [value for _, value, _ in bay.hear(20, OFF, st=2, sq=1)] == [False]
    assert "no new stNum, in 1 of 3 frames" in bay.receiver.warnings[0]
