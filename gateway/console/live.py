"""JSON for the live view of a bay. The sums are done here, not on the receiving thread."""

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.phasors.rotation import in_peak_order
from analytics.phasors.sequences import to_sequences
from analytics.phasors.tracker import rotation_of
from analytics.waveform import CHANNELS, Waveform
from gateway.console.events import Json, numbers, waveform_json
from gateway.edge.pipeline.live_view import CYCLES, BaySnapshot

_MOST_CHANGES = 12
_LEAST_SHARE = 1e-3  # of the largest phase: a phasor this small has no angle worth showing


def live_json(snapshot: BaySnapshot, nominal_hz: float) -> Json:
    changes = [(edge.time_ns / 1e6, trace.name, edge.value) for trace in snapshot.traces for edge in trace.edges]
    changes.sort(key=lambda change: -change[0])
    return {
        "sampling": snapshot.sampling,
        "signals": [
            {"name": trace.name, "value": trace.edges[-1].value if trace.edges else trace.initial}
            for trace in snapshot.traces
        ],
        "changes": [dict(zip(("time_ms", "name", "value"), each, strict=True)) for each in changes[:_MOST_CHANGES]],
        "measured": _measured(snapshot, nominal_hz),
    }


def _measured(snapshot: BaySnapshot, nominal_hz: float) -> Json | None:
    if snapshot.samples is None or not len(snapshot.readings):
        return None
    reading, rate_hz = snapshot.readings[-1], snapshot.rate_hz
    phasors: Complexes = reading["phasors"]
    samples, rotation = snapshot.samples[:6].astype(np.float64), rotation_of(reading)
    reference = next((index for index in (3, 4, 5, 0, 1, 2) if abs(phasors[index]) > 1), 3)
    angle = float(np.nan_to_num(np.angle(phasors[reference])))

    # Like an oscilloscope's trigger, so that the picture stands still: the reference rises through zero at the left.
    period = rate_hz / nominal_hz
    skip = round((-0.25 - angle / (2 * np.pi) - snapshot.first % rate_hz / period) % 1 * period)
    shown = Waveform(0, rate_hz, samples[:, skip : skip + round((CYCLES - 1) * period)])

    frequency_hz = float(reading["frequency_hz"])
    whole = round((CYCLES - 1) * rate_hz / (frequency_hz if frequency_hz > 0 else nominal_hz))
    rms = np.sqrt(np.mean(samples[:, -whole:] ** 2, axis=1))
    turned = (phasors * np.exp(-1j * angle)).reshape(2, 3)
    largest = np.fmax.reduce(np.abs(turned), axis=1, keepdims=True)
    power = complex(np.sum(phasors[3:] * phasors[:3].conj()))
    factor = abs(power.real) / abs(power) if abs(power) > 0 else np.nan
    totals = numbers(np.array([frequency_hz, power.real, power.imag, factor]), 4)
    return {
        "waveform": waveform_json(shown, 0),
        "reference": CHANNELS[reference],
        "transient": bool(reading["transient"]),
        "rms": numbers(rms),
        "phases": _polar(turned, largest),
        "rotation": rotation.value,
        "sequences": _polar(to_sequences(in_peak_order(turned, rotation)), largest),
        **dict(zip(("frequency_hz", "active_w", "reactive_var", "power_factor"), totals, strict=True)),
    }


def _polar(phasors: Complexes, largest: Floats) -> list[Json]:
    sizes = np.abs(phasors)
    angles = np.where(sizes > _LEAST_SHARE * largest, np.degrees(np.angle(phasors)), np.nan)
    pairs = zip(numbers(sizes.ravel()), numbers(angles.ravel()), strict=True)
    return [{"magnitude": size, "angle_deg": angle} for size, angle in pairs]
