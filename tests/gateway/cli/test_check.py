import json
import socket

import pytest
from structlog.testing import capture_logs

from gateway.bus.capture.live import LiveCapture
from gateway.bus.frames import ETHERTYPE_GOOSE, ETHERTYPE_SV
from gateway.cli.check import check
from gateway.config.reader import read_grid
from gateway.runtime.errors import InputError
from gateway.testset.demo.script import play_faults, write_grid
from tests.support.bus.sv_frames import MAC, stream
from tests.support.bus.wire import T0, boolean, ethernet, goose, pcap, vlan
from tests.support.netns import veth_bus
from tests.support.scl_files import STATION

REFERENCE = "P1LD/LLN0$GO$gcb"


@pytest.fixture
def scl(tmp_path):
    (tmp_path / "station.scd").write_bytes(STATION.encode())
    return tmp_path / "station.scd"


def sv_frames(rate_hz=4000, count=1200, first=0, mac=MAC, tag=26, **fields):
    frames = stream(rate_hz, first, count, **{"sv_id": "P1MU", "channels": 6} | fields)
    return [(f.arrival_ns, mac.to_bytes(6) + ethernet(f.payload, ETHERTYPE_SV, vlan(tag))[6:]) for f in frames]


def goose_frame(at_ms, members=11, **fields):
    return T0 + at_ms * 10**6, ethernet(goose([boolean(0)] * members, reference=REFERENCE, **fields), ETHERTYPE_GOOSE)


def checked(capsys, capture=None, **options):
    with capture_logs():  # without `main`, a log line would go to standard output
        check(capture, json=True, **options)
    return json.loads(capsys.readouterr().out)["streams"]


def captured(scl, frames):
    scl.with_name("bus.pcap").write_bytes(pcap(sorted(frames), magic=0xA1B23C4D))
    return scl.with_name("bus.pcap")


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"sv_id": "Other"}, ("sv_id", "P1MU", "Other")),
        ({"header": {"app_id": 0x4001}}, ("app_id", 0x4000, 0x4001)),
        ({"mac": MAC + 1}, ("destination_mac", "01:0c:cd:04:00:01", "01:0c:cd:04:00:02")),
        ({"tag": 5}, ("vlan_id", 26, 5)),
        ({"conf_rev": 2}, ("conf_rev", 1, 2)),
        ({"rate_hz": 4800}, ("rate_hz", 4000, 4800)),
        ({"asdus": 2}, ("asdus_per_frame", 1, 2)),
        ({"channels": 8}, ("channels", 6, 8)),
        ({"header": {"simulated": True}}, ("simulated", False, True)),
    ],
)
def test_each_field_is_named_alone(scl, capsys, change, difference):
    sv, *others = checked(capsys, captured(scl, sv_frames(**change)), scl=scl)
    assert (sv["state"], [tuple(d.values()) for d in sv["differences"]]) == ("mismatched", [difference])
    assert sv["seen"]["jitter_max_us"] == 0
    assert [other["state"] for other in others] == ["missing", "missing"]


def test_gaps_jitter_and_clocks(scl, capsys):
    frames = sv_frames(count=600) + sv_frames(first=603, count=600, synch=0)
    frames = [(time_ns + 40_000 * (n % 2), frame) for n, (time_ns, frame) in enumerate(frames)]
    frames += sv_frames(header={"simulated": True})
    frames += [goose_frame(0, 10, ttl_ms=50), goose_frame(100, 10, sq=3, time_quality=0x20)]
    sv, relay, _, intruder = checked(capsys, path := captured(scl, frames), scl=scl)
    facts = [sv["seen"][key] for key in ("gaps", "lost_samples", "jitter_rms_us", "jitter_max_us", "clock")]
    assert (sv["state"], facts) == ("ok", [1, 3, 40, 40, ["global", "none"]])
    assert relay["differences"] == [{"field": "members", "expected": 11, "seen": 10}]
    assert [relay["seen"][key] for key in ("gaps", "lapses", "clock")] == [1, 1, ["synchronised", "not synchronised"]]
    assert (intruder["state"], intruder["differences"][0]["field"]) == ("unexpected", "simulated")
    check(path, scl=scl)
    assert "1 ok, 1 mismatched, 1 missing, 1 unexpected" in capsys.readouterr().out


def test_the_test_set_s_capture_fits_its_own_station_alone(tmp_path, capsys):
    grid = write_grid(tmp_path)
    (own, capture), (other, _), *_ = play_faults(read_grid(grid), tmp_path).captures.items()
    assert {found["state"] for found in checked(capsys, capture, grid=grid, station=own)} == {"ok"}
    assert {found["state"] for found in checked(capsys, capture, grid=grid, station=other)} == {"missing", "unexpected"}


@pytest.mark.parametrize("name", ["sv_4800hz_2asdu_3streams.pcapng", "goose_linux_cooked_vlan.pcapng"])
def test_real_captures_against_another_station(shared, capsys, name):
    known = json.loads((shared / "data/expected.json").read_text())["captures"][f"captures/{name}"]
    found = checked(capsys, shared / "data/captures" / name, scl=shared / "data/scl/siemens_7ut85_6mu85.scd")
    names = {s["svID"] for s in known["sv_streams"]} | {g["gocbRef"] for g in known["goose_streams"]}
    assert {each["identity"] for each in found if each["state"] == "unexpected"} == names
    assert sum(each["state"] == "missing" for each in found) == 5


def test_live_it_hears_the_bus_and_sends_nothing(scl, capsys, monkeypatch):
    frames = [frame for _, frame in (*sv_frames(count=200, rate=(4000, 1)), goose_frame(0))]
    with veth_bus() as bus:
        with bus.publisher.entered():
            sender, witness = socket.socket(socket.AF_PACKET, socket.SOCK_RAW), LiveCapture(["pub0"])

        def listening(interfaces):
            capture = LiveCapture(interfaces)
            for frame in frames:
                sender.sendto(frame, ("pub0", 0))
            return capture

        monkeypatch.setattr("gateway.bus.survey.streams.LiveCapture", listening)
        with sender, bus.listener.entered():
            found = checked(capsys, scl=scl, interface=["lan0"], seconds=0.5)
        with bus.publisher.entered(), witness:
            assert sum(len(block.start) for block in iter(lambda: witness.read(0.05), None)) == len(frames)
    assert [each["state"] for each in found] == ["ok", "ok", "missing"]
    assert (found[0]["seen"]["frames"], found[0]["seen"]["vlan_id"]) == (200, 26)


def test_arguments_that_contradict_each_other(scl):
    for options in ({"scl": scl}, {"capture": scl}, {"capture": scl, "scl": scl, "seconds": 1}):
        with pytest.raises(InputError, match=r"either|goes with"):
            check(**options)
