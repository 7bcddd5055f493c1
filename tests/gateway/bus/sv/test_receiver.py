"""Each sample's values say which sample it is, so a row's number can be checked against them."""

import numpy as np
import pytest

from gateway.bus.sv.receiver import SvReceiver
from gateway.config.grid import StreamConfig
from tests.support.bus.sv_frames import SECOND, Frame, asdu, payload, play, stream, values_of


def receiver(*, test_mode=False, **config):
    return SvReceiver([StreamConfig(sv_id="MU1", **config)], 50, test_mode=test_mode)


def check(played, rate_hz, indices):
    rows, rates = played
    assert (rows.number - SECOND * rate_hz).tolist() == list(indices)
    assert rows.values[:, :8].tolist() == [values_of(index) for index in indices]
    assert set(rates) == {rate_hz}


def later(frames, delay_ns):
    return [frame._replace(arrival_ns=frame.arrival_ns + delay_ns) for frame in frames]


def merged(*streams):
    return sorted((frame for frames in streams for frame in frames), key=lambda frame: frame.arrival_ns)


FRAMINGS = [(4000, 1), (4800, 1), (4800, 2), (5760, 1), (12800, 8), (14400, 6), (15360, 8), (96000, 1)]


@pytest.mark.parametrize(("rate_hz", "asdus"), FRAMINGS)
@pytest.mark.parametrize(("first", "burst_ns"), [(96, 1), (-48, 1), (96, 10_000_000)])
def test_the_rate_is_detected_and_no_sample_is_lost_to_it(rate_hz, asdus, first, burst_ns):
    count = 4800 if rate_hz > 6000 else 1200
    frames = stream(rate_hz, rate_hz + first, count, asdus=asdus)
    frames = [frame._replace(arrival_ns=-(-frame.arrival_ns // burst_ns) * burst_ns) for frame in frames]
    check(play(receiver(), frames, flush=False), rate_hz, range(rate_hz + first, rate_hz + first + count))


@pytest.mark.parametrize("first", [65000, 66000, 20000])
@pytest.mark.parametrize("offset_ns", [-150_000_000, 150_000_000])
def test_96_khz_wraps_inside_the_second(first, offset_ns):
    frames = stream(96000, first, 1000, offset_ns=offset_ns)
    check(play(receiver(rate_hz=96000), frames), 96000, range(first, first + 1000))


@pytest.mark.parametrize("rate", [(80, None), (80, 0), (4000, 1), (4000, None)])
def test_a_declared_rate_holds_nothing_back(rate):
    check(play(receiver(), stream(4000, 7, 1, rate=rate), flush=False), 4000, [7])


def test_an_unusual_rate_is_learned_from_the_wrap():
    check(play(receiver(), stream(10000, 9000, 1600, asdus=8)), 10000, range(9000, 10600))


def test_the_wrap_gives_the_rate_when_arrival_times_do_not():
    frames = [frame._replace(arrival_ns=(SECOND + 1) * 10**9) for frame in stream(4800, 4500, 600)]
    check(play(receiver(), frames), 4800, range(4500, 5100))


@pytest.mark.parametrize(("configured_hz", "true_hz"), [(4000, 4800), (4800, 4000)])
def test_a_wrong_rate_is_corrected_and_reported(configured_hz, true_hz):
    sv = receiver(rate_hz=configured_hz)
    rows, rates = play(sv, stream(true_hz, 3900, 1500))
    assert rates.tolist() == [configured_hz] * 100 + [true_hz] * 1400
    assert rows.run.tolist() == [0] * 100 + [1] * 1400
    assert (rows.number[100:] - SECOND * true_hz).tolist() == list(range(4000, 5400))
    assert sv.status()[0].problem == f"rate is {true_hz} Hz, not the configured {configured_hz} Hz"


def test_a_wrong_rate_is_reported_before_any_wrap():
    sv = receiver(rate_hz=4800)
    play(sv, stream(4000, 0, 1000))
    assert sv.status()[0].problem == "rate is about 4000 Hz, not the configured 4800 Hz"


def test_optional_fields_long_lengths_trailers_and_an_overstated_header():
    sv = receiver()
    frames = stream(4000, 0, 200) + stream(4000, 200, 200, extras=True, long=True)
    frames += stream(4000, 400, 200, header={"overstate": 2})
    frames += stream(4000, 600, 200, header={"trailer": bytes.fromhex("00000001a07888fb")})
    check(play(sv, frames), 4000, range(800))
    assert (sv.malformed, len(sv.warnings)) == (0, 1)


def test_malformed_and_foreign_frames_are_skipped_whole():
    sv, frames = receiver(rate_hz=4800), stream(4800, 0, 8, asdus=2)
    frames[1] = frames[1]._replace(payload=frames[1].payload[:-1])
    frames[2] = frames[2]._replace(ethertype=0x88B8)
    check(play(sv, frames), 4800, [0, 1, 6, 7])
    assert sv.malformed == 1


@pytest.mark.parametrize("test_mode", [False, True])
def test_quality(test_mode):
    quality = [1 << bit for bit in range(14)] + [0] * 17 + [1]
    sv = receiver(rate_hz=4000, test_mode=test_mode, channels={"ia": 31})
    rows, _ = play(sv, stream(4000, 0, 2, channels=32, quality=quality, synch=1))
    assert rows.bad.tolist() == [1 << 31 | (0x17FF if test_mode else 0x1FFF)] * 2
    assert rows.values.tolist() == [values_of(0, 32), values_of(1, 32)]
    assert (sv.status()[0].bad_samples, rows.synch.tolist()) == (2, [1, 1])


def test_a_hole_is_waited_for_5_ms():
    sv, frames = receiver(rate_hz=4000), stream(4000, 0, 100)
    order = [0, 2, 3, 1, *range(5, 60), 4, *range(60, 100)]
    rows, _ = played = play(sv, [frames[index] for index in order], flush=False)
    check(played, 4000, [index for index in range(100) if index != 4])
    assert rows.frame[:5].tolist() == [0, 3, 3, 3, order.index(24)]
    status = sv.status()[0]
    assert (status.gaps, status.lost_samples, status.late, status.samples) == (1, 1, 1, 99)


def test_the_second_lan_fills_the_holes_of_the_first():
    sv, frames = receiver(), stream(4800, 4000, 2000, asdus=2)
    lan_b = [frame._replace(vlan=7) for frame in later(frames, 2_000_000)]
    check(play(sv, merged([f for i, f in enumerate(frames) if i % 10 != 5], lan_b)), 4800, range(4000, 6000))
    assert [(status.duplicates, status.gaps) for status in sv.status()] == [(1800, 0)]


@pytest.mark.parametrize("counter", [0, 295, 305, 319, 320, 321, 400, 3999, 60000])
@pytest.mark.parametrize("rate_hz", [None, 4000])
def test_one_corrupt_counter_costs_one_sample(counter, rate_hz):
    frames = stream(4000, 0, 600)
    frames[300] = frames[300]._replace(payload=payload([asdu(counter, values_of(300))]))
    played = play(receiver(rate_hz=rate_hz), merged(frames, later(frames, 1000)))
    check(played, 4000, [index for index in range(600) if index != 300])
    assert not played[0].run.any()


def test_a_run_does_not_start_from_a_corrupt_counter():
    frames = stream(4000, 0, 300)
    frames[0] = frames[0]._replace(payload=payload([asdu(2000, values_of(0))]))
    check(play(receiver(), frames), 4000, range(1, 300))


@pytest.mark.parametrize("outage", [30, 1200, 2000, 3990, 4000, 8000, 4000 * 3600 + 17])
def test_an_offset_that_drifts_past_half_a_second_survives_any_outage(outage):
    sv = receiver()
    frames = stream(4000, 0, 400, offset_ns=499_000_000, synch=0)
    frames += stream(4000, 400 + outage, 400, offset_ns=503_000_000, synch=0)
    played = play(sv, frames)
    check(played, 4000, [*range(400), *range(400 + outage, 800 + outage)])
    status = sv.status()[0]
    assert (status.gaps, status.lost_samples, status.restarts) == (1, outage, 0)


@pytest.mark.parametrize("step", [-1500, -300, -10, 300, 1500])
def test_a_step_of_the_senders_clock_starts_a_run(step):
    after = [
        Frame(payload([asdu(index + step, values_of(index))]), frame.arrival_ns)
        for index, frame in enumerate(stream(4000, 2000, 400), 2000)
    ]
    rows, _ = play(receiver(), stream(4000, 1600, 400) + after)
    assert rows.run.tolist() == [0] * 400 + [1] * 400
    assert (rows.number - SECOND * 4000).tolist() == [*range(1600, 2000), *range(2000 + step, 2400 + step)]


@pytest.mark.parametrize(("step_ns", "seconds"), [(300_000_000, 0), (-300_000_000, 0), (3600_200_000_000, 3600)])
def test_only_a_large_step_of_the_hosts_clock_moves_the_second(step_ns, seconds):
    rows, _ = play(receiver(), stream(4000, 0, 400) + later(stream(4000, 400, 400), step_ns))
    assert (rows.number - SECOND * 4000).tolist() == [*range(400), *range(400 + seconds * 4000, 800 + seconds * 4000)]


def test_flushing_is_harmless():
    sv, frames = receiver(), stream(4800, 0, 600)
    parts = [play(sv, frames[start:end])[0].number for start, end in ((0, 2), (2, 20), (20, 300), (300, 600))]
    assert (np.concatenate(parts) - SECOND * 4800).tolist() == list(range(600))


@pytest.mark.parametrize(
    ("config", "problem"),
    [
        ({"app_id": 0x4001}, "APPID is 0x4000, not the configured 0x4001"),
        ({"destination_mac": "01-0C-CD-04-00-02"}, "destination MAC is 01:0c:cd:04:00:01, not the configured"),
        ({"vlan_id": 5}, "VLAN is 4, not the configured 5"),
        ({"conf_rev": 2}, "confRev is 1, not the configured 2"),
        ({"channels": {"ia": 8}}, "it has 8 channels, and the layout needs 9"),
    ],
)
def test_a_mismatch_gives_no_rows_and_names_the_field(config, problem):
    sv = receiver(**config)
    assert len(play(sv, [frame._replace(vlan=4) for frame in stream(4000, 0, 200)])[0].number) == 0
    wanted, heard = sv.status()
    assert wanted.problem.startswith(problem)
    assert (heard.problem, heard.slot, heard.samples, heard.rate_hz) == (wanted.problem, None, 200, 4000)


def test_an_untagged_frame_matches_any_vlan():
    check(play(receiver(vlan_id=5), stream(4000, 0, 200)), 4000, range(200))


def test_vlan_zero_leaves_the_vlan_to_the_switch():
    check(play(receiver(vlan_id=0), [frame._replace(vlan=1) for frame in stream(4000, 0, 200)]), 4000, range(200))


def test_an_unknown_stream_names_the_nearest():
    sv = SvReceiver([StreamConfig(sv_id="SOUTH_MU02"), StreamConfig(sv_id="NORTH_MU01")], 50)
    play(sv, stream(4000, 0, 2, sv_id="north_mu01"))
    assert sv.status()[2].problem.endswith("NORTH_MU01")


def test_addresses_tell_namesakes_apart_and_one_frame_may_carry_two_streams():
    configs = [StreamConfig(sv_id=sv_id, app_id=app_id, rate_hz=4000) for sv_id, app_id in ("A1", "A2", "B1")]
    first = payload([asdu(0, [1] * 8, sv_id="A"), asdu(0, [3] * 8, sv_id="B")], app_id=1)
    rows, _ = play(
        SvReceiver(configs, 50), [Frame(first, 0), Frame(payload([asdu(0, [2] * 8, sv_id="A")], app_id=2), 0)]
    )
    assert (rows.stream.tolist(), rows.values[:, 0].tolist()) == ([0, 2, 1], [1, 3, 2])


def test_a_rival_never_feeds_the_slot_but_a_successor_does():
    sv = receiver()
    rival = later(stream(4000, 0, 1500, header={"app_id": 0x4001}), 1000)
    check(play(sv, merged(stream(4000, 0, 400), rival)), 4000, range(400))
    assert "several publishers" in sv.status()[0].problem
    check(play(sv, stream(4000, 2000, 400, conf_rev=2)), 4000, range(2001, 2400))


@pytest.mark.parametrize("test_mode", [False, True])
def test_simulated_frames_are_followed_in_test_mode_only(test_mode):
    simulated = later(stream(4000, 100, 100, synch=0, header={"simulated": True}), -1000)
    rows, _ = play(receiver(rate_hz=4000, test_mode=test_mode), merged(stream(4000, 0, 300), simulated))
    assert rows.synch.tolist() == ([2] * 100 + [0] * 100 if test_mode else [2] * 300)
    assert rows.run[-1] == test_mode


def test_a_full_table_still_admits_a_configured_stream():
    sv = receiver()
    crowd = [frame for index in range(200) for frame in stream(4000, 0, 1, sv_id=f"X{index}")]
    check(play(sv, crowd + stream(4000, 0, 200)), 4000, range(200))
    assert len(sv.status()) == 130
    assert "not listed" in sv.warnings[0]
