"""What each of a station's streams carries, so that every bay reads its own line's current from them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from analytics.arrays import Floats
from analytics.waveform import Waveform
from gateway.config.grid import BayConfig, StreamConfig

_ADDED_SHARE = 0.4  # unequal, so that neither stream can pass for the other

Carried = tuple[StreamConfig, Waveform]


def carried(bays: Iterable[tuple[BayConfig, Waveform]]) -> list[Carried]:
    """A stream that several bays name appears once, as the first of them describes it.

    Two breakers divide their bay's current. Where one is a tie that an earlier bay has named, the other has the rest.
    """
    sent: dict[tuple[str, int | None, int | None], Carried] = {}
    for bay, waveform in bays:
        rest_a, fresh = waveform.samples[:3], {}
        summed = any(stream.adds for stream in bay.sampled_values)
        for stream in bay.sampled_values:
            if (key := (stream.sv_id, stream.app_id, stream.destination)) not in sent:
                fresh[key] = stream
            elif summed and "ia" in stream.channels:
                rest_a = rest_a - _read_a(stream, sent[key], waveform)
        adding = sum(stream.adds for stream in fresh.values())
        leads = any("ia" in stream.channels and not stream.adds for stream in fresh.values())
        added = (_ADDED_SHARE if leads else 1.0) if adding else 0.0
        for key, stream in fresh.items():
            amperes = rest_a * (added / adding if stream.adds else 1 - added)
            sent[key] = stream, replace(waveform, samples=np.vstack([amperes, waveform.samples[3:]]))
    return list(sent.values())


def _read_a(stream: StreamConfig, sent: Carried, like: Waveform) -> Floats:
    """The currents that a bay reads from another bay's stream, at the instants of `like`."""
    described, waveform = sent
    positions = waveform.position(like.start_ns) + np.arange(len(like)) * waveform.rate_hz / like.rate_hz
    amperes: Floats = np.array([np.interp(positions, np.arange(len(waveform)), row) for row in waveform.samples[:3]])
    return amperes * stream.amperes_per_count / described.amperes_per_count
