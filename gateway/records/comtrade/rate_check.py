"""Lets the signal decide where a CFG's sample rate and the samples' time stamps disagree."""

from dataclasses import replace

import numpy as np

from gateway.records.comtrade.dat import Rows, stamp_steps
from gateway.records.comtrade.record import Header, Remarks, missing

_TOLERANCE = 0.02  # a power system stays closer than this to its nominal frequency
_LEAST_CYCLES = 3
_MOST_SAMPLES, _MOST_CHANNELS = 2**14, 12


def with_true_rate(header: Header, rows: Rows, remarks: Remarks) -> Header:
    """The stamps' rate replaces the stated one if it alone puts the signal at the line frequency."""
    steps_s = stamp_steps(rows.stamps[:_MOST_SAMPLES], header.stamp_s)
    if len(header.rates) != 1 or header.frequency_hz <= 0 or steps_s is None or len(steps_s) < 2 or steps_s.min() <= 0:
        return header
    (stated_hz, last), stamped_hz = header.rates[0], 1 / float(steps_s.mean())
    if abs(stamped_hz / stated_hz - 1) < 2 * _TOLERANCE or np.ptp(steps_s) > 2 * header.stamp_s:
        return header
    if abs(_cycles_per_sample(rows) * stamped_hz / header.frequency_hz - 1) > _TOLERANCE:
        return header
    stamped_hz = float(f"{stamped_hz:.5g}")
    remarks.note(
        f"The CFG states a rate of {stated_hz:g} Hz, but the time stamps and the signal show {stamped_hz:g} Hz, "
        "which was used."
    )
    return replace(header, rates=((stamped_hz, last),))


def _cycles_per_sample(rows: Rows) -> float:
    """Of the strongest tone that the first channels share. Zero if too few of its cycles are there."""
    counts = rows.counts[:_MOST_SAMPLES, :_MOST_CHANNELS]
    values = np.where(missing(counts), 0, counts).astype(np.float64)
    values -= values.mean(axis=0)
    values *= np.hanning(len(values))[:, None] / (np.abs(values).max(axis=0) + 1e-30)
    size = 16 * len(values)
    tone = float(np.argmax((np.abs(np.fft.rfft(values, size, axis=0)) ** 2).sum(axis=1))) / size
    return tone if tone * len(values) >= _LEAST_CYCLES else 0.0
