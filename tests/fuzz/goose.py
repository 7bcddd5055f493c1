"""Fuzzes the GOOSE receiver with runs of frames."""

from tests.fuzz import driver  # isort: split

from analytics.waveform import Edge, Trace
from gateway.bus.frames import ETHERTYPE_GOOSE
from gateway.bus.goose.receiver import GooseReceiver
from gateway.config.grid import GooseConfig
from gateway.testset.devices.goose_publisher import goose_frames
from tests.fuzz import traffic
from tests.fuzz.traffic import Entry
from tests.support.bus.sv_frames import block_of
from tests.support.bus.wire import MS, REFERENCE, T0, ber, bits, boolean, goose, utc

_SIGNALS = {"trip": 0, "breaker_closed": 2, "zone1_start": 3}
_ANY = GooseConfig(gocb_ref=REFERENCE, signals=_SIGNALS)
_EXACT = GooseConfig(
    gocb_ref=REFERENCE, signals=_SIGNALS, app_id=1, vlan_id=5, conf_rev=1, destination_mac="01:0c:cd:04:00:00"
)
_SUBSCRIPTIONS = [[("B1", _ANY)], [("B1", _EXACT)], [("B1", _ANY), ("B2", _EXACT)], []]


def check(data):
    options, entries = traffic.unpack(data)
    receiver = GooseReceiver(_SUBSCRIPTIONS[options & 3], test_mode=bool(options & 4))
    arrival_ns, changes = T0, []
    for entry in entries:
        arrival_ns += entry.pause_us * 1000
        changes += receiver.receive(block_of([entry.frame(entry.payload, arrival_ns, ETHERTYPE_GOOSE)]), 0)
    repr(receiver.status())
    changes += receiver.expire(arrival_ns + 2**32 * MS)
    assert all(0 <= change.edge.time_ns < 2**63 for change in changes)
    assert set({change[:2]: change.edge.value for change in changes}.values()) <= {None}, "a signal outlived its stream"


def seeds():
    members = {at: Trace(name, False, (Edge(T0 + MS, True),)) for name, at in _SIGNALS.items()}
    frames = goose_frames(_ANY, members, T0, T0 + 5 * MS, double_points=True)
    entries = [Entry(1000, 0, 0, frame.data[18:]) for frame in frames]
    for options in range(4):
        yield traffic.pack(options, entries)
    others = [ber(0x85, b"\xff"), ber(0x87, bytes(5)), ber(0x8A, b"text"), ber(0x8C, bytes(6))]
    states = [
        [ber(0xA2, boolean(on) + bits("0" * 13) + utc(T0 + on * MS)), ber(0xA1, b""), bits(point), *others]
        for on, point in ((False, "01"), (True, "00"), (True, "10"))
    ]
    for options in (0, 6):
        messages = [goose(state, st + 1, 0, T0 + st * MS, simulated=options > st) for st, state in enumerate(states)]
        yield traffic.pack(options, [Entry(1000, 0, 0, message) for message in messages])


if __name__ == "__main__":
    driver.run(check, seeds, traffic.mutate, covers=["gateway.bus.goose.receiver"], max_bytes=12_000)
