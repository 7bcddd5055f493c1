"""Wireshark is the independent judge of our frames."""

import json
import shutil
import subprocess
from itertools import product

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Scenario
from analytics.waveform import NS_PER_S, Clock, Edge, Trace, Waveform
from gateway.config.grid import GooseConfig, StreamConfig
from gateway.runtime.errors import InputError
from gateway.testset.devices.ethernet import Link, on_the_wire
from gateway.testset.devices.goose_publisher import goose_frames
from gateway.testset.devices.merging_unit import sv_frames
from gateway.testset.devices.pcap import write_pcap
from gateway.testset.player import play

SECOND_NS = 1_800_000_000 * NS_PER_S
FRAMINGS = [(4000, 1), (4800, 1), (4800, 2), (12_800, 8), (14_400, 6), (15_360, 8), (96_000, 1)]
FIELDS = [
    "frame.time_epoch",
    "eth.dst",
    "vlan.id",
    "prp.trailer.prp_lan",
    "hsr.laneid",
    "sv.appid",
    "sv.reserve1.s_bit",
    "sv.svID",
    "sv.noASDU",
    "sv.smpCnt",
    "sv.confRev",
    "sv.smpSynch",
    "sv.meas_value",
    "sv.meas_quality",
    "goose.gocbRef",
    "goose.stNum",
    "goose.sqNum",
    "goose.simulation",
    "goose.timeAllowedtoLive",
    "goose.boolean",
    "goose.bit_string",
    "goose.t",
    "_ws.malformed",
    "_ws.expert.message",
]


def decoded(path):
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    command = ["tshark", "-n", "-r", path, "-o", "sv.decode_data_as_phsmeas:TRUE", "--enable-protocol", "prp", "-Tjson"]
    output = subprocess.run([*command, *(f"-e{field}" for field in FIELDS)], capture_output=True, check=True).stdout
    packets = [packet["_source"]["layers"] for packet in json.loads(output)]
    assert not [packet for packet in packets if "_ws.malformed" in packet or "_ws.expert.message" in packet]
    return packets


def numbers(packets, field):
    truth = {"True": "1", "False": "0"}
    return [int(truth.get(value, value), 0) for packet in packets for value in packet.get(field, ())]


def noise(rate_hz, clock=Clock.GLOBAL):
    """48 samples, with the top of a second in the middle."""
    samples = np.random.default_rng(rate_hz).uniform(-4e5, 4e5, (6, 48))
    return Waveform(SECOND_NS - round(24 * NS_PER_S / rate_hz), rate_hz, samples, clock)


def test_every_rate_framing_and_link(tmp_path):
    cases = dict(enumerate(product(FRAMINGS, (None, "prp", "hsr"), (False, True))))
    frames = []
    for number, ((rate_hz, asdus), redundancy, tagged) in cases.items():
        link = Link(tagged, redundancy, simulated=tagged)
        frames += on_the_wire(sv_frames(StreamConfig(sv_id=f"MU{number}"), noise(rate_hz), link, asdus), link)
    write_pcap(tmp_path / "sv.pcap", frames)
    everything = decoded(tmp_path / "sv.pcap")
    for number, ((rate_hz, asdus), redundancy, tagged) in cases.items():
        packets = [packet for packet in everything if packet["sv.svID"][0] == f"MU{number}"]
        if redundancy:
            field, paths = {"prp": ("prp.trailer.prp_lan", [10, 11]), "hsr": ("hsr.laneid", [0, 1])}[redundancy]
            assert numbers(packets, field) == paths * (48 // asdus)
            packets = packets[::2]
        assert numbers(packets, "sv.noASDU") == [asdus] * (48 // asdus)
        assert numbers(packets, "sv.smpCnt") == [count % rate_hz % 65536 for count in range(-24, 24)]
        assert set(numbers(packets, "sv.reserve1.s_bit")) == {tagged} == {"vlan.id" in each for each in packets}
        assert set(numbers(packets, "sv.smpSynch")) == {2}
        values = np.reshape(numbers(packets, "sv.meas_value"), (48, 8)).T
        samples = noise(rate_hz).samples
        np.testing.assert_allclose(values[:4] * 0.001, [*samples[:3], samples[:3].sum(axis=0)], rtol=0, atol=0.002)
        np.testing.assert_allclose(values[4:] * 0.01, [*samples[3:], samples[3:].sum(axis=0)], rtol=0, atol=0.02)


def test_a_custom_layout_address_and_quality(tmp_path):
    address = {"app_id": 0x4321, "destination_mac": "01-0C-CD-04-01-FF", "vlan_id": 77, "conf_rev": 9}
    stream = StreamConfig(sv_id="X" * 129, channels={"vb": 0, "ia": 31}, amperes_per_count=-0.5, **address)
    waveform = noise(4800, Clock.LOCAL)
    waveform.samples[0, 1], waveform.samples[4, 2] = np.nan, 1e9
    write_pcap(tmp_path / "sv.pcap", sv_frames(stream, waveform, Link(tagged=False)))
    packets = decoded(tmp_path / "sv.pcap")
    header = [numbers(packets[:1], field) for field in ("sv.appid", "vlan.id", "sv.confRev", "sv.smpSynch")]
    assert (header, packets[0]["eth.dst"]) == ([[0x4321], [77], [9], [1]], ["01:0c:cd:04:01:ff"])
    values, qualities = (np.reshape(numbers(packets, f"sv.meas_{part}"), (48, 32)) for part in ("value", "quality"))
    assert values[2:, 31] * -0.5 == pytest.approx(waveform.samples[0, 2:], abs=0.25)
    assert qualities[:3, [0, 31]].tolist() == [[0, 0], [0, 1], [5, 0]]
    with pytest.raises(InputError, match="do not fit"):
        next(sv_frames(stream, waveform, asdus=8))


def test_goose_repeats_each_change_and_keeps_its_promise(tmp_path):
    breaker = Trace("breaker_closed", True, (Edge(SECOND_NS + 1_500_000_000, False),))
    block, link = GooseConfig(gocb_ref="P/LLN0$GO$g", signals={}), Link(redundancy="prp", simulated=True)
    frames = goose_frames(block, {0: breaker}, SECOND_NS, SECOND_NS + 5 * NS_PER_S, link, double_points=True)
    write_pcap(tmp_path / "goose.pcap", on_the_wire(frames, link))
    packets = decoded(tmp_path / "goose.pcap")[::2]
    assert numbers(packets, "goose.stNum") == [1] * 2 + [2] * 12
    assert numbers(packets, "goose.sqNum") == [0, 1, *range(12)]
    assert [packet["goose.bit_string"][0] for packet in packets] == ["80"] * 2 + ["40"] * 12
    assert set(numbers(packets, "goose.simulation")) == {1}
    assert "08:00:01.5000" in packets[-1]["goose.t"][0]
    pauses_ms = np.diff([float(packet["frame.time_epoch"][0]) for packet in packets]) * 1e3
    assert pauses_ms == pytest.approx([1000, 500, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1000, 1000], abs=0.01)
    assert (pauses_ms < numbers(packets, "goose.timeAllowedtoLive")[:-1]).all()


def test_a_played_station_carries_both_bays_and_the_trip(demo_grid, tmp_path):
    played = play(demo_grid, Scenario((Fault(FaultType.AG, "L1", 60, time_s=0.04),), 0.13), tmp_path)
    packets = decoded(played.captures["Centre"])
    times_s = [float(packet["frame.time_epoch"][0]) for packet in packets]
    assert times_s == sorted(times_s)
    for bay, sv_id in (("Centre-L1", "CENTRE_MU0101"), ("Centre-L2", "CENTRE_MU0201")):
        values = numbers([packet for packet in packets if packet.get("sv.svID") == [sv_id]], "sv.meas_value")
        assert np.array(values[::8]) * 0.001 == pytest.approx(played.waveforms[bay].samples[0], abs=0.001)
    relay = [packet for packet in packets if "P1PROT" in packet.get("goose.gocbRef", [""])[0]]
    trip_and_breaker = [tuple(numbers([packet], "goose.boolean")[3:]) for packet in relay]
    assert list(dict.fromkeys(trip_and_breaker)) == [(0, 1), (1, 1), (1, 0)]
