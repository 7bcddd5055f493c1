"""A simulated merging unit: samples to Sampled Values frames."""

from collections.abc import Iterator, Sequence

import numpy as np

from analytics.arrays import Bytes, Floats
from analytics.waveform import NS_PER_S, Clock, Waveform
from gateway.config.grid import LAYOUT_9_2LE, QUANTITIES, StreamConfig
from gateway.runtime.errors import InputError
from gateway.testset.devices.ethernet import PLAIN_LINK, Frame, Link, element, header

_ETHERTYPE, _DESTINATION, _APP_ID = 0x88BA, 0x01_0C_CD_04_00_00, 0x4000
_USUAL_ASDUS = {12_800: 8, 14_400: 6, 15_360: 8}
_SMP_SYNCH = {Clock.NONE: 0, Clock.LOCAL: 1, Clock.GLOBAL: 2}
_INVALID, _OVERFLOW, _DERIVED = 0x1, 0x4, 0x2000
_LARGEST_COUNT = 2**31 - 1
_LARGEST_PDU = 1492
_FRAMES_A_BLOCK = 2048


def sv_frames(
    stream: StreamConfig,
    waveform: Waveform,
    link: Link = PLAIN_LINK,
    asdus: int | None = None,
    smp_synch: int | None = None,
) -> Iterator[Frame]:
    """The frames that carry `waveform`, each timed by its last sample. Samples that fill no frame are left out.

    `asdus` defaults to the usual number for the rate, and `smp_synch` to the waveform's clock. NaN is sent as invalid.
    """
    rate_hz = round(waveform.rate_hz)
    asdus = asdus or _USUAL_ASDUS.get(rate_hz, 1)
    smp_synch = _SMP_SYNCH[waveform.clock] if smp_synch is None else smp_synch
    channels = max(8, max(stream.channels.values(), default=0) + 1)
    template, asdu_size = _template(stream, channels, asdus, smp_synch, link)
    # Counted back from the end of an ASDU: the data, then smpSynch and confRev with the three headers between.
    data_at = asdu_size - 8 * channels
    count_at = asdu_size - len(element(0x87, bytes(8 * channels))) - 3 - 6 - 2

    second, first_ns = divmod(waveform.start_ns, NS_PER_S)
    first = round(first_ns * rate_hz / NS_PER_S)
    skipped = -first % asdus
    end = skipped + (len(waveform) - skipped) // asdus * asdus
    for start in range(skipped, end, _FRAMES_A_BLOCK * asdus):
        samples = waveform.samples[:, start : min(start + _FRAMES_A_BLOCK * asdus, end)]
        numbers = first + start + np.arange(samples.shape[1], dtype=np.int64)
        frames = np.tile(template, (len(numbers) // asdus, 1))
        counts = (numbers % rate_hz).astype(">u2").view(np.uint8).reshape(-1, asdus, 2)
        data = _data_sets(stream, samples, channels).reshape(-1, asdus, 8 * channels)
        for asdu in range(asdus):
            at = len(template) - (asdus - asdu) * asdu_size
            frames[:, at + count_at : at + count_at + 2] = counts[:, asdu]
            frames[:, at + data_at : at + asdu_size] = data[:, asdu]
        times_ns = second * NS_PER_S + numbers[asdus - 1 :: asdus] * NS_PER_S // rate_hz
        yield from map(Frame, times_ns.tolist(), map(bytes, frames))


def _template(stream: StreamConfig, channels: int, asdus: int, smp_synch: int, link: Link) -> tuple[Bytes, int]:
    """A frame with no counts and no data, and the size of each ASDU at its end."""
    conf_rev = 1 if stream.conf_rev is None else stream.conf_rev
    fields = (
        (0x80, stream.sv_id.encode()),
        (0x82, bytes(2)),
        (0x83, conf_rev.to_bytes(4)),
        (0x85, bytes([smp_synch])),
        (0x87, bytes(8 * channels)),
    )
    asdu = element(0x30, b"".join(element(tag, content) for tag, content in fields))
    pdu = element(0x60, element(0x80, bytes([asdus])) + element(0xA2, asdu * asdus))
    if len(pdu) > _LARGEST_PDU:
        raise InputError(f"stream {stream.sv_id!r}: {asdus} ASDUs of {channels} channels do not fit an Ethernet frame")
    frame = header(_ETHERTYPE, stream, _DESTINATION, _APP_ID, link, len(pdu)) + pdu
    return np.frombuffer(frame, np.uint8), len(asdu)


def _data_sets(stream: StreamConfig, samples: Floats, channels: int) -> Bytes:
    """A row of values and qualities for each sample. Channels that carry nothing are marked invalid."""
    counts = np.full((samples.shape[1], channels), np.nan)
    for quantity, channel in stream.channels.items():
        scale = stream.amperes_per_count if quantity.startswith("i") else stream.volts_per_count
        counts[:, channel] = np.rint(samples[QUANTITIES.index(quantity)] / scale)
    neutrals: Sequence[int] = (3, 7) if stream.channels == LAYOUT_9_2LE else ()
    for neutral in neutrals:
        counts[:, neutral] = counts[:, neutral - 3 : neutral].sum(axis=1)
    words = np.empty((*counts.shape, 2), ">i4")
    words[..., 0] = np.clip(np.nan_to_num(counts), -_LARGEST_COUNT, _LARGEST_COUNT)
    words[..., 1] = _INVALID * np.isnan(counts) + (_INVALID | _OVERFLOW) * (np.abs(counts) > _LARGEST_COUNT)
    words[:, list(neutrals), 1] |= _DERIVED
    return words.view(np.uint8).reshape(len(words), -1)
