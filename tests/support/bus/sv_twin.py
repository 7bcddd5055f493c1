"""A naive decoder to hold the kernels against, and the properties that run with Numba's bounds checks on."""

import struct

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.bus.sv.receiver import SvReceiver
from gateway.config.grid import StreamConfig
from tests.support.bus.sv_frames import SECOND, Frame, asdu, block_of, payload, play, stream, values_of

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=25)


def split(data):
    tag, length, rest = data[0], data[1], data[2:]
    if length >= 0x80:
        size = length - 0x80
        assert 1 <= size <= min(4, len(rest))
        length, rest = int.from_bytes(rest[:size]), rest[size:]
    assert length <= len(rest)
    return tag, rest[:length], rest[length:]


def elements(data):
    while data:
        tag, content, data = split(data)
        yield tag, content


def decode(frame):
    """(counter, smpSynch, values, bad) of each ASDU, or None for a malformed frame."""
    sizes = {0x80: range(130), 0x82: [2], 0x85: [1], 0x87: range(0, 257, 8)}
    sizes |= dict.fromkeys((0x83, 0x86, 0x88), range(1, 5))
    try:
        tag, pdu, _ = split(frame[8:])
        assert tag == 0x60
        samples = []
        for tag, part in (item for outer, sequence in elements(pdu) if outer == 0xA2 for item in elements(sequence)):
            assert tag == 0x30
            assert all(len(content) in sizes[field] for field, content in elements(part) if field in sizes)
            fields = dict(elements(part))
            assert all(fields[field] for field in (0x80, 0x82, 0x83, 0x87))
            pairs = list(struct.iter_unpack(">iI", fields[0x87]))
            bad = sum(1 << channel for channel, (_, quality) in enumerate(pairs) if quality & 0x1FFF)
            samples.append((int.from_bytes(fields[0x82]), fields.get(0x85, b"\0")[0], [v for v, _ in pairs], bad))
        counts = [content for tag, content in elements(pdu) if tag == 0x80]
        assert all(len(count) <= 4 for count in counts)
        assert 0 < len(samples) == int.from_bytes(counts[-1]) <= 32
    except (AssertionError, IndexError, KeyError):
        return None
    return samples


@st.composite
def sound_frames(draw):
    channels = draw(st.sampled_from([1, 8, 32]))
    fields = {"extras": draw(st.booleans()), "long": draw(st.booleans()), "rate": (4000, 1)}
    fields["quality"] = draw(st.lists(st.sampled_from([0, 1, 0x2000, 0x800]), min_size=channels, max_size=channels))
    parts = [asdu(index, values_of(index, channels), **fields) for index in range(draw(st.integers(1, 3)))]
    return payload(parts)


def take(receiver, frame):
    """Whether the frame, in an array of exactly its own length, was found malformed."""
    before = receiver.malformed
    for _ in receiver.receive(block_of([Frame(frame, SECOND * 10**9)])):
        pass
    return receiver.malformed > before


@settings(seeded, max_examples=10)
@given(sound_frames())
def every_truncation_is_malformed(frame):
    receiver = SvReceiver([], 50, survey=True)
    assert not take(receiver, frame)
    assert all(take(receiver, frame[:length]) for length in range(len(frame)))


@seeded
@given(sound_frames(), st.integers(0, 2**32))
def altered_frames_read_as_the_twin_reads_them(frame, seed):
    rng = np.random.default_rng(seed)
    receiver = SvReceiver([StreamConfig(sv_id="MU1", channels={"ia": 0})], 50)
    for _ in range(60):
        altered = bytearray(frame)
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(min(len(frame), rng.choice([48, 2000])))
            altered[at] = rng.choice([0, 0x30, 0x7F, 0x80, 0x81, 0x82, 0x84, 0x87, 0xFF, rng.integers(256)])
        altered = bytes(altered[: rng.choice([len(frame), len(frame), rng.integers(len(frame))])])
        assert not take(receiver, frame)  # so that the template is tried first
        assert take(receiver, altered) == (decode(altered) is None)


@seeded
@given(sound_frames())
def values_are_the_twins(frame):
    rows, _ = play(SvReceiver([], 50, survey=True), [Frame(frame, SECOND * 10**9)])
    expected = decode(frame)
    values = rows.values[:, : len(expected[0][2])].tolist()
    assert list(zip(rows.number % 4000, rows.synch, values, rows.bad, strict=True)) == expected


@seeded
@given(st.integers(0, 2**32), st.sampled_from([4000, 14400, 96000]), st.sampled_from([1, 6]), st.booleans())
def rows_rise_and_do_not_depend_on_blocks(seed, rate_hz, asdus, configured):
    rng = np.random.default_rng(seed)
    frames = []
    for sv_id in ("A", "B"):
        count = rate_hz // 100 + 300
        before = stream(rate_hz, rate_hz - int(rng.integers(500)), count, asdus=asdus, sv_id=sv_id, channels=7)
        first = rate_hz + count + int(rng.integers(3 * rate_hz))
        offset_ns = int(rng.choice([300_000, 200_000_000]))
        after = stream(rate_hz, first, 300, asdus=asdus, sv_id=sv_id, channels=7, offset_ns=offset_ns)
        for frame in before + after:
            for _ in range(rng.choice(3, p=[0.03, 0.87, 0.1])):
                sent = frame._replace(arrival_ns=frame.arrival_ns + int(rng.exponential(300_000)))
                if rng.random() < 0.01:
                    altered = bytearray(sent.payload)
                    altered[rng.integers(30)] = rng.integers(256)
                    sent = sent._replace(payload=bytes(altered))
                frames.append(sent)
    frames.sort(key=lambda frame: frame.arrival_ns)
    configs = [StreamConfig(sv_id=sv_id, rate_hz=rate_hz if configured else None) for sv_id in ("A", "B")]
    whole, rates = play(SvReceiver(configs, 50), frames)
    cut, cut_rates = play(SvReceiver(configs, 50), frames, rng.integers(len(frames), size=40).tolist())
    assert all(np.array_equal(one, other) for one, other in zip((*whole, rates), (*cut, cut_rates), strict=True))
    assert (np.diff(whole.frame) >= 0).all()
    for slot, run in set(zip(whole.stream.tolist(), whole.run.tolist(), strict=True)):
        assert (np.diff(whole.number[(whole.stream == slot) & (whole.run == run)]) > 0).all()


def the_largest_releases_fit_the_rows():
    """Sixteen slots on one publisher, each with a full window waiting, then a full hold."""
    frames = stream(96000, 0, 3200, asdus=32, channels=32)
    configs = [StreamConfig(sv_id="MU1", rate_hz=96000, channels={"ia": 31 - slot}) for slot in range(16)]
    rows, _ = play(SvReceiver(configs, 50), [frame for index, frame in enumerate(frames) if index % 15 != 14])
    assert len(rows.number) == 16 * 32 * 94
    untimed = [frame._replace(arrival_ns=0) for frame in stream(15360, 0, 9600, asdus=32, channels=32)]
    assert len(play(SvReceiver([], None, survey=True), untimed)[0].number) == 0


if __name__ == "__main__":
    import numba

    assert numba.config.BOUNDSCHECK
    every_truncation_is_malformed()
    altered_frames_read_as_the_twin_reads_them()
    values_are_the_twins()
    rows_rise_and_do_not_depend_on_blocks()
    the_largest_releases_fit_the_rows()
