"""Cuts the few cycles round each fault out of a recording, at a rate low enough to travel in a report."""

import math
from dataclasses import replace

import numpy as np

from analytics.arrays import Floats
from analytics.conditioning import bridged, thinned
from analytics.detection.classify import Kind
from analytics.disturbance import Disturbance
from analytics.kernels import kernel
from analytics.waveform import NS_PER_S, Waveform

SAMPLES_PER_CYCLE = 32
_PRE_FAULT_CYCLES, _FAULT_CYCLES = 3.0, 5.0
_LATER_PRE_FAULT_CYCLES, _LATER_FAULT_CYCLES = 1.5, 3.5
_MOST_EXCERPTS = 4
_FILTER_HALF_WIDTH = 4  # in samples of the excerpt


def excerpts_of(waveform: Waveform, disturbance: Disturbance) -> list[Waveform]:
    """The first change with its pre-fault load, and then each reclosing onto a fault or spreading of one."""
    if not disturbance.stages:
        return []
    cycle_ns = NS_PER_S / disturbance.nominal_hz
    onset_ns = disturbance.onset_ns
    spans = [(onset_ns - _PRE_FAULT_CYCLES * cycle_ns, onset_ns + _FAULT_CYCLES * cycle_ns)]
    for stage in disturbance.stages[1:]:
        is_new = stage.start_ns + cycle_ns > spans[-1][1]
        if stage.label.kind is Kind.FAULT and not stage.label.open_poles and is_new:
            start_ns = stage.start_ns
            spans.append((start_ns - _LATER_PRE_FAULT_CYCLES * cycle_ns, start_ns + _LATER_FAULT_CYCLES * cycle_ns))
    return [_cut(waveform, round(start), round(end), disturbance.nominal_hz) for start, end in spans[:_MOST_EXCERPTS]]


def _cut(waveform: Waveform, start_ns: int, end_ns: int, nominal_hz: float) -> Waveform:
    rate_hz = SAMPLES_PER_CYCLE * nominal_hz
    margin_ns = round((_FILTER_HALF_WIDTH + 1) * NS_PER_S / rate_hz) if waveform.rate_hz > rate_hz else 0
    first = max(math.floor(waveform.position(start_ns - margin_ns)), 0)
    stop = math.ceil(waveform.position(end_ns + margin_ns))
    part = replace(waveform, start_ns=waveform.time_ns(first), samples=waveform.samples[:, first:stop])
    part = bridged(thinned(part, nominal_hz), nominal_hz)
    if not margin_ns:
        return part
    step = part.rate_hz / rate_hz
    positions = np.arange(_FILTER_HALF_WIDTH * step, len(part) - 1 - _FILTER_HALF_WIDTH * step, step)
    samples = _resampled(np.ascontiguousarray(part.samples), positions, step)
    return Waveform(part.time_ns(_FILTER_HALF_WIDTH * step), rate_hz, samples, waveform.clock)


@kernel
def _resampled(samples: Floats, positions: Floats, step: float) -> Floats:
    """A Blackman-windowed sinc that passes a quarter of the new rate, delays nothing, and stops three quarters."""
    out, reach = np.zeros((len(samples), len(positions))), _FILTER_HALF_WIDTH * step
    for index in range(len(positions)):
        total = 0.0
        first, last = math.ceil(positions[index] - reach), math.floor(positions[index] + reach)
        for sample in range(max(first, 0), min(last + 1, samples.shape[1])):
            angle = math.pi * (sample - positions[index]) / step
            turn = angle / _FILTER_HALF_WIDTH
            weight = (0.42 + 0.5 * math.cos(turn) + 0.08 * math.cos(2 * turn)) * (
                math.sin(angle) / angle if angle else 1.0
            )
            total += weight
            for channel in range(len(samples)):
                out[channel, index] += weight * samples[channel, sample]
        for channel in range(len(samples)):
            out[channel, index] /= total
    return out
