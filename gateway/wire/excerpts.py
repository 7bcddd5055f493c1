"""An excerpt of samples to and from its `bayward.v1` message."""

import numpy as np

from analytics.waveform import Waveform
from bayward.v1.report_pb2 import Excerpt

_MISSING, _FULL_SCALE = -32768, 32767
_RATES_HZ = (100.0, 10_000.0)
_FARTHEST_NS = 60 * 10**9


def excerpt_message(excerpt: Waveform, onset_ns: int) -> Excerpt:
    measured = np.isfinite(excerpt.samples)
    values = np.where(measured, excerpt.samples, 0.0)
    scales = np.clip(np.abs(values).max(axis=1, initial=0.0) / (_FULL_SCALE - 1), 1e-6, 1e30).astype(np.float32)
    counts = np.where(measured, np.round(values / scales[:, None]).clip(-_FULL_SCALE, _FULL_SCALE), _MISSING)
    return Excerpt(
        offset_ns=excerpt.start_ns - onset_ns,
        sample_rate_hz=excerpt.rate_hz,
        scales=scales.tolist(),
        samples=counts.astype("<i2").tobytes(),
    )


def excerpt_of(message: Excerpt, onset_ns: int) -> Waveform | None:
    """None for a message that is malformed: the report's phasors then serve alone."""
    scales = np.array(message.scales, np.float64)
    if len(scales) != 6 or not np.isfinite(scales).all() or not message.samples or len(message.samples) % 12:
        return None
    if not _RATES_HZ[0] <= message.sample_rate_hz <= _RATES_HZ[1] or abs(message.offset_ns) > _FARTHEST_NS:
        return None
    counts = np.frombuffer(message.samples, "<i2").reshape(6, -1)
    samples = np.where(counts == _MISSING, np.nan, counts * scales[:, None])
    return Waveform(onset_ns + message.offset_ns, message.sample_rate_hz, samples)
