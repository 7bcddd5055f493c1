"""Each bay's steady phasors for the heartbeat, and what they say about its wiring."""

import numpy as np

from analytics.waveform import NS_PER_S
from analytics.wiring.bay import check_bay
from bayward.v1.heartbeat_pb2 import BayHealth, SteadyPhasors
from gateway.edge.pipeline.station import Pipeline

_KEPT_SECONDS = 5  # two gateways' heartbeats then always have a second in common
_CALM_READINGS = 24


def add_wiring(health: BayHealth, pipeline: Pipeline, bay: int) -> None:
    """Nothing is said during a disturbance: an open pole is no wiring error."""
    readings, kept = pipeline.monitor.readings(bay), pipeline.steady[bay]
    if pipeline.recorders[bay].recording or len(readings) < _CALM_READINGS or not health.sampled_values[0].alive:
        kept.clear()
        return
    sensitivity, sound = pipeline.monitor.sensitivities[bay], readings[readings["valid"] & ~readings["transient"]]
    if not len(sound):
        return
    nominal_v, least_a = sensitivity.phase_voltage_v, sensitivity.current_change_a
    health.wiring.extend(check_bay(sound[-1]["phasors"], nominal_v, least_a, sensitivity.rotation))
    second_ns = int(sound["time_ns"][-1]) // NS_PER_S * NS_PER_S
    nearest = sound[np.abs(sound["time_ns"] - second_ns).argmin()]
    early_s = (second_ns - nearest["time_ns"]) / NS_PER_S
    if abs(early_s) < 2 / sensitivity.nominal_hz and not (kept and kept[-1].time_ns == second_ns):
        slip_hz = np.nan_to_num(nearest["frequency_hz"] - sensitivity.nominal_hz)
        values = nearest["phasors"] * np.exp(2j * np.pi * slip_hz * early_s)
        kept.append(SteadyPhasors(time_ns=second_ns, values=values.view(np.float64).tolist()))
        del kept[:-_KEPT_SECONDS]
    health.steady.extend(kept)
