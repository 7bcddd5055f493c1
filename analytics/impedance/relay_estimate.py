"""The distance that the symmetrical-component relay or its DFT baseline measures, as an estimate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from analytics.detection.stages import Stage
from analytics.estimate import Estimate
from analytics.impedance.sequence_relay import relay_distance
from analytics.network import Line, Rotation
from analytics.phasors.rotation import in_peak_order, renamed_type
from analytics.waveform import Waveform

METHODS = {"published": "single_ended_symmetrical_components", "dft": "single_ended_dft"}


def relay_estimates(
    waveform: Waveform,
    stage: Stage,
    line: Line,
    station: str,
    nominal_hz: float,
    variant: Literal["published", "dft"],
    defaults: Sequence[Estimate],
    rotation: Rotation = Rotation.ABC,
) -> list[Estimate]:
    """These relays state no uncertainty, so the interval is made to hold that of the sharpest default method."""
    if not defaults or stage.label.fault_type is None:
        return []
    seen = line.seen_from(station)
    waveform = replace(waveform, samples=in_peak_order(waveform.samples, rotation, axis=0))
    fault_type = renamed_type(stage.label.fault_type, rotation)
    share = relay_distance(waveform, seen, nominal_hz, stage.start_ns, stage.end_ns, fault_type, variant)
    if share is None:
        return []
    km = (share * line.z1_ohm).imag / line.z1_ohm.imag * line.length_km
    km = km if seen is line else line.length_km - km
    best = min(defaults, key=lambda estimate: estimate.uncertainty_km)
    uncertainty_km = abs(km - best.distance_km) + best.uncertainty_km
    return [replace(best, method=METHODS[variant], distance_km=km, uncertainty_km=uncertainty_km, resistance_ohm=None)]
