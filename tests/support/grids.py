"""Grids and signals that tests share."""

import numpy as np
import yaml

from analytics.waveform import NS_PER_S, Waveform
from gateway.config.grid import Grid
from gateway.edge.analysis.reporting import report_on
from gateway.edge.pipeline.recording import FINAL_REVISION, Recording
from gateway.locator.solving.faults import faults_from

EPOCH_NS = 1_800_000_000 * NS_PER_S
SIGNALS = {"zone1_start": 0, "zone2_start": 2, "zone2_operate": 4, "trip": 6, "breaker_closed": 8}
CONSTANTS = {
    "z1_ohm_per_km": {"r": 0.028, "x": 0.305},
    "z0_ohm_per_km": {"r": 0.21, "x": 0.98},
    "c1_nf_per_km": 11.7,
    "c0_nf_per_km": 7.6,
    "wave_speed_km_per_s": 298500,
}


def bay(name, line="L1", **keys):
    zones = [{"reach_percent": 80}, {"reach_percent": 125, "delay_ms": 300}]
    return {
        "name": name,
        "line": line,
        "sampled_values": [{"sv_id": f"{name}_MU"}],
        "goose": [{"gocb_ref": f"{name}/LLN0$GO$gcb", "signals": SIGNALS}],
        "relay": {"zones": zones},
    } | keys


def two_lines(frequency_hz=50, line=None, north=None, south=None, north_bays=None):
    """North - L1 - South - L2 - East at 400 kV, with a bay at each end of L1. Arguments replace keys."""
    return Grid.model_validate(
        {
            "frequency_hz": frequency_hz,
            "voltage_kv": 400,
            "lines": [
                {"name": "L1", "from": "North", "to": "South", "length_km": 150} | CONSTANTS | (line or {}),
                {"name": "L2", "from": "South", "to": "East", "length_km": 90} | CONSTANTS,
            ],
            "stations": [
                {"name": "North", "bays": north_bays or [bay("N", **north or {})]},
                {"name": "South", "bays": [bay("S", **south or {})]},
            ],
        }
    )


def tee(legs=({}, {}, {}), **keys):
    """North, South and East on legs of 40, 60 and 110 km that meet at J. `legs` replace keys, as do the others."""
    ends = (("N", "North", "J", 40), ("S", "J", "South", 60), ("E", "East", "J", 110))
    lines = [
        {"name": f"L{name}", "from": start, "to": end, "length_km": km} | CONSTANTS | own
        for (name, start, end, km), own in zip(ends, legs, strict=True)
    ]
    stations = [{"name": name, "bays": [bay(name[0], f"L{name[0]}")]} for name in ("North", "South", "East")]
    data = {"frequency_hz": 50, "voltage_kv": 400, "junctions": ["J"], "lines": lines, "stations": stations}
    return Grid.model_validate(data | keys)


def write_grid(grid, path, change=lambda document: None):
    """Write a grid file, and return its path. `change` may first edit the document, even into one that is not valid."""
    document = grid.model_dump(mode="json", by_alias=True, exclude_unset=True)
    change(document)
    path.write_text(yaml.safe_dump(document))
    return path


def steady(rate_hz, frequency_hz, seconds, current=480 - 140j, voltage=230_940):
    """A balanced waveform from RMS phasors of phase A."""
    angles = 2 * np.pi * (frequency_hz * np.arange(round(seconds * rate_hz)) / rate_hz - np.arange(3)[:, None] / 3)
    turning = np.sqrt(2) * np.exp(1j * angles)
    return Waveform(EPOCH_NS, rate_hz, np.concatenate([(current * turning).real, (voltage * turning).real]))


def reports_of(grid, waveforms, traces=None):
    """The final reports on whole waveforms, by bay, with no frames in between."""
    return [
        report_on(
            Recording(
                grid.bay(name)[1],
                waveform.start_ns,
                FINAL_REVISION,
                waveform,
                tuple((traces or {}).get(name, {}).values()),
            ),
            grid,
        )
        for name, waveform in waveforms.items()
    ]


def faults_of(grid, waveforms):
    return faults_from(reports_of(grid, waveforms), grid)
