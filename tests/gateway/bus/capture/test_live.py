import os
import socket
import time

import pytest

from gateway.bus.capture.live import LiveCapture
from gateway.bus.frames import ETHERTYPE_GOOSE, ETHERTYPE_SV, UNKNOWN
from gateway.runtime.errors import InputError
from tests.support.bus.wire import DESTINATION, HSR, ethernet, rows, vlan
from tests.support.netns import veth_bus


@pytest.fixture
def bus():
    with veth_bus(lans=3) as bus, bus.listener.entered():
        yield bus


def send(bus, frames):
    """`frames` are (LAN, bytes)."""
    with bus.publisher.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
        for lan, frame in frames:
            sender.sendto(frame, (bus.publisher.interfaces[lan], 0))


def drain(capture):
    found = []
    while (block := capture.read(0.15)) is not None:
        found += rows(block)
    return found


def numbered(number):
    return number.to_bytes(100)


def test_tags_are_restored_and_other_protocols_left_out(bus):
    cases = [(b"", UNKNOWN), (vlan(0), 0), (vlan(100), 100), (vlan(9, 0x88A8) + vlan(7), 7), (HSR, UNKNOWN)]
    cases += [(vlan(7) + HSR, 7), (vlan(9) + vlan(8) + vlan(7) + HSR, 7)]
    kinds = (ETHERTYPE_SV, 0x88F7, ETHERTYPE_GOOSE)
    with LiveCapture(["lan0"]) as capture:
        assert "promiscuity 1" in bus.listener.ip("-d", "link", "show", "lan0")
        before_ns = time.time_ns()
        send(bus, [(0, ethernet(numbered(1), kind, tags)) for tags, _ in cases for kind in kinds])
        found = drain(capture)
    assert [row[:4] for row in found] == [(numbered(1), k, DESTINATION, n) for _, n in cases for k in kinds[::2]]
    assert all(before_ns <= row[4] <= time.time_ns() for row in found)
    assert "promiscuity 0" in bus.listener.ip("-d", "link", "show", "lan0")


def test_two_interfaces_merge_in_order_of_arrival_and_a_third_is_left_out(bus):
    with LiveCapture(["lan0", "lan1"]) as capture:
        send(bus, [(n % 3, ethernet(numbered(n))) for n in range(3000)])
        assert [row[0] for row in drain(capture)] == [numbered(n) for n in range(3000) if n % 3 < 2]
        assert capture.kernel_drops == 0


def test_a_full_ring_counts_exactly_the_process_bus_frames_it_lost_and_recovers(bus):
    with LiveCapture(["lan0"], ring_bytes=1 << 19) as capture:
        kept = 0
        for _ in range(2):
            send(bus, [(0, ethernet(numbered(n), kind)) for n in range(5000) for kind in (ETHERTYPE_SV, 0x88F7)])
            found = drain(capture)
            assert 0 < len(found) < 5000
            kept += len(found)
    assert kept + capture.kernel_drops == 10_000


@pytest.mark.parametrize("interfaces", [["lan0"], ["lan0", "lan1"]])
def test_an_interface_may_go_down_or_be_replaced(bus, interfaces, monkeypatch):
    monkeypatch.setattr("gateway.bus.capture.live._INTERFACE_CHECK_S", 0.05)
    with LiveCapture(interfaces) as capture:
        looks, take = [], capture._take_blocks
        monkeypatch.setattr(capture, "_take_blocks", lambda: looks.append(1) or take())
        for change, repair in ((("set", "lan0", "down"), bus.bring_up), (("delete", "lan0"), bus.plug)):
            bus.listener.ip("link", *change)
            looks.clear()
            assert capture.read(0.1) is None
            assert len(looks) < 10  # it waited, and did not spin
            repair(0)
            assert capture.read(0.06) is None
            send(bus, [(0, ethernet(numbered(1)))])
            assert [row[0] for row in drain(capture)] == [numbered(1)]


def test_a_block_that_is_still_held_survives_closing(bus):
    with LiveCapture(["lan0"]) as capture:
        send(bus, [(0, ethernet(numbered(1)))])
        block = capture.read(5)
    assert rows(block)[0][0] == numbered(1)
    assert "promiscuity 0" in bus.listener.ip("-d", "link", "show", "lan0")


def test_an_unknown_interface_lists_those_that_exist(bus):
    with pytest.raises(InputError, match=r"'eth9'.*lo, lan0, lan1, lan2"):
        LiveCapture(["lan0", "eth9"])


def test_missing_rights_say_how_to_grant_them(bus):
    os.seteuid(65534)
    try:
        with pytest.raises(InputError, match=r"CAP_NET_RAW.*setcap cap_net_raw"):
            LiveCapture(["lan0"])
    finally:
        os.seteuid(0)
