"""What `bayward inspect` prints for a COMTRADE record."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from analytics.network import Rotation
from analytics.phasors.rotation import plain_rotation, spelled
from analytics.waveform import NS_PER_S
from gateway.cli.terminal import print_json, print_table
from gateway.config.grid import QUANTITIES, RecordConfig
from gateway.records.comtrade.mapping import Mapping, map_channels
from gateway.records.comtrade.reader import read_record
from gateway.records.comtrade.record import Record
from gateway.runtime.errors import InputError
from gateway.runtime.text import printable


def inspect_record(path: Path, *, as_json: bool) -> None:
    record = read_record(path)
    header, remarks = record.header, record.remarks
    try:
        mapped = map_channels(record, RecordConfig(), (), remarks)
        mapping, rotation = mapped.describe(record), _rotation(record, mapped)
    except InputError as error:
        mapping, rotation = {}, None
        remarks.warn(str(error).removeprefix(f"{record.source}: "))
    if header.dated and not header.zoned:
        remarks.warn("The record names no time zone, so its times were taken as UTC.")
    rates_hz = list(dict.fromkeys(rate for rate, _ in header.rates))
    if not as_json:
        _print_tables(record, rates_hz, mapping, rotation)
        return
    print_json(
        {
            "kind": "comtrade",
            "station": header.station,
            "device": header.device,
            "revision": header.revision,
            "format": header.data_format,
            "frequency_hz": header.frequency_hz,
            "rates_hz": rates_hz,
            "samples": len(record),
            "start": _time(header.start_ns) if header.dated else None,
            "trigger": _time(header.trigger_ns) if header.dated else None,
            "duration_s": record.duration_s,
            "clock": header.clock.value,
            "analog": [{"name": c.name, "phase": c.phase, "unit": c.unit, "ratio": c.ratio} for c in header.analog],
            "status": [{"name": name} for name in header.status],
            "mapping": mapping,
            "rotation": rotation,
            "warnings": remarks.warnings,
        }
    )


def _rotation(record: Record, mapping: Mapping) -> Rotation | None:
    """In the record's first cycle."""
    header = record.header
    if not (header.rates and header.frequency_hz > 0) or (period := header.rates[0][0] / header.frequency_hz) < 4:
        return None
    samples = np.full((len(QUANTITIES), round(min(period, len(record)))), np.nan)
    for quantity, terms in mapping.terms.items():
        parts = (record.values(n)[: samples.shape[1]] * weight * (header.analog[n].ratio or 1) for n, weight in terms)
        samples[QUANTITIES.index(quantity)] = sum(parts)
    with np.errstate(over="ignore", invalid="ignore"):
        return plain_rotation(samples, period)


def _print_tables(record: Record, rates_hz: list[float], mapping: dict[str, str], rotation: Rotation | None) -> None:
    header = record.header
    rates = (
        " to ".join(f"{rate:.10g} Hz" for rate in sorted({min(rates_hz), max(rates_hz)}))
        if rates_hz
        else "stamped times"
    )
    start = _time(header.start_ns) if header.dated else "an unknown time"
    print(printable(f"COMTRADE {header.revision} {header.data_format}: {header.station}, {header.device}"))
    print(
        f"{len(record)} samples at {rates}, for {record.duration_s:.6g} s from {start}; clock: {header.clock.value}\n"
    )
    print_table(
        "Analog channels",
        ("Number", "Name", "Phase", "Circuit", "Unit", "To primary"),
        [
            (number, c.name, c.phase, c.circuit, c.unit, f"{c.ratio:g}" if c.ratio else "-")
            for number, c in enumerate(header.analog, 1)
        ],
    )
    states = ((number, name, record.states(number - 1)) for number, name in enumerate(header.status, 1))
    rows = [(number, name, int(s[0]), int((s[1:] != s[:-1]).sum())) for number, name, s in states]
    if rows:
        changing = [row for row in rows if row[3]]
        title = f"Status channels that change ({len(changing)} of {len(rows)})"
        print_table(title, ("Number", "Name", "At first", "Changes"), changing)
    if mapping:
        print_table("Mapping", ("Quantity", "Channels"), mapping.items())
    if rotation:
        print(f"The phases turn {spelled(rotation)}.")
    for warning in record.remarks.warnings:
        print("Warning:", "\n".join(map(printable, warning.split("\n"))))


def _time(time_ns: int) -> str:
    seconds, nanoseconds = divmod(time_ns, NS_PER_S)
    return f"{datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}Z"
