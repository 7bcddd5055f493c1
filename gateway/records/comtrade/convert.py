"""Turns a record into a waveform in primary units at one rate, and its status channels into traces."""

from collections.abc import Collection

import numpy as np

from analytics.arrays import Floats
from analytics.waveform import NS_PER_S, Edge, Trace, Waveform
from gateway.config.grid import QUANTITIES, BayConfig, Grid, RecordConfig
from gateway.records.comtrade.clipping import checked_values
from gateway.records.comtrade.mapping import Mapping, Terms, parse_sum
from gateway.records.comtrade.phases import unit_of
from gateway.records.comtrade.record import MAX_SAMPLES, Record, Remarks
from gateway.runtime.errors import InputError
from gateway.runtime.text import quoted

LEAST_SAMPLES_PER_CYCLE = 7.5  # eight, also when they follow a frequency that has dropped
MAX_EDGES = 1000  # of one signal
MAX_GROWTH = 100  # samples after interpolation for each one in the file, beyond the first block
_BLOCK = 2**18
_USUAL_PU, _HIGHEST_PU = (0.8, 1.25), 1.5
_EARTH_CURRENT = 0.1  # of the largest phase current


def waveform_of(
    record: Record, mapping: Mapping, config: RecordConfig, grid: Grid, remarks: Remarks, bay: BayConfig | None = None
) -> Waveform:
    header = record.header
    if header.frequency_hz != grid.frequency_hz:
        stated = f"says {header.frequency_hz:g} Hz" if header.frequency_hz else "states no frequency"
        remarks.warn(f"The record {stated}. The grid file's {grid.frequency_hz:g} Hz was used.")
    slowest_hz = LEAST_SAMPLES_PER_CYCLE * grid.frequency_hz
    rate_hz, first_s, count = _time_base(record, slowest_hz, remarks)
    # A step of twice the usual is a lost sample, unless the record has several rates.
    several = len({rate for rate, _ in header.rates}) != 1
    longest_s = 1 / slowest_hz if several else 1.5 / rate_hz
    samples = np.full((len(QUANTITIES), count), np.nan)
    voltage_kv = grid.voltage_kv_at(bay) if bay else grid.voltage_kv
    for quantity, terms in mapping.terms.items():
        row = samples[QUANTITIES.index(quantity)]
        row[:] = 0
        ratio = config.current_ratio if quantity.startswith("i") else config.voltage_ratio
        for index, weight in terms:
            values = checked_values(record, index, rate_hz, grid.frequency_hz, remarks, voltage=quantity[0] == "v")
            values *= weight * _to_primary(record, index, quantity, ratio, remarks)
            skew_s = header.analog[index].skew_s
            if skew_s or record.times_s is not None:
                times_s = np.arange(len(record)) / rate_hz if record.times_s is None else record.times_s - first_s
                values = _resample(times_s + skew_s, values, rate_hz, count, longest_s)
            if skew_s:
                remarks.warn("Channels were shifted by the skew that the record states.")
            row += values
    if max(np.fmax.reduce(samples, axis=None), -np.fmin.reduce(samples, axis=None)) > 1e12:
        raise InputError(f"{record.source}: its values are beyond any current or voltage; check the CFG's multipliers")
    if mapping.between_phases:
        _check_zero_sequence(samples, remarks)
    if count > (cycle := round(rate_hz / grid.frequency_hz)):
        channels = (
            header.analog[index] for name, terms in mapping.terms.items() for index, _ in terms if name[0] == "v"
        )
        unit_known = all(channel.unit and unit_of(channel) for channel in channels)
        _check_voltage(samples[3:], cycle, voltage_kv, remarks, unit_known=unit_known)
    return Waveform(start_ns(record, config) + round(first_s * NS_PER_S), rate_hz, samples, header.clock)


def _check_voltage(volts: Floats, cycle: int, voltage_kv: float, remarks: Remarks, *, unit_known: bool) -> None:
    """Hold the voltages' size against the line's. Those with no known unit become kilovolts if only that fits."""
    crest_v = voltage_kv * 1e3 * np.sqrt(2 / 3)
    first_pu = float(np.median(np.fmax.reduce(np.abs(volts[:, :cycle]), axis=1))) / crest_v
    if not unit_known and _USUAL_PU[0] < 1e3 * first_pu < _USUAL_PU[1]:
        volts *= 1e3
        remarks.note(f"The voltages were taken as kilovolts after all, since they then fit a {voltage_kv:g} kV line.")
    elif (peak_v := np.fmax.reduce(np.abs(volts), axis=None)) < crest_v / 28:
        remarks.note(
            f"The voltage peaks at {peak_v:.3g} V on a {voltage_kv:g} kV line. If the values are secondary, "
            "give voltage_ratio and current_ratio under the bay's 'records'."
        )
    elif first_pu > _HIGHEST_PU:
        remarks.note(
            f"The voltages begin at {first_pu:.2f} times those of a {voltage_kv:g} kV line. Check the line's voltage, "
            "the VT ratio, and that they are not between phases."
        )


def start_ns(record: Record, config: RecordConfig) -> int:
    """The record's start in UTC."""
    header = record.header
    unzoned = header.dated and not header.zoned
    return header.start_ns - (round((config.utc_offset_hours or 0) * 3600) * NS_PER_S if unzoned else 0)


def _to_primary(record: Record, index: int, quantity: str, ratio: float | None, remarks: Remarks) -> float:
    channel = record.header.analog[index]
    unit = unit_of(channel)
    if not (unit and channel.unit):
        remarks.note(f"The unit of {quoted(channel.name)} was taken to be {'A' if quantity[0] == 'i' else 'V'}.")
    ratio = ratio or channel.ratio
    if ratio == 1 and "SEC" in channel.unit.upper():
        remarks.note(f"{quoted(channel.name)} is in {quoted(channel.unit)} with no ratio, and was taken as primary.")
    if ratio is None:
        key = "current_ratio" if quantity[0] == "i" else "voltage_ratio"
        cause = f"{quoted(channel.name)} is in secondary values without a ratio"
        raise InputError(f"{record.source}: {cause}; give {key} under the bay's 'records' in the grid file")
    return ratio * (unit[1] if unit else 1)


def _time_base(record: Record, slowest_hz: float, remarks: Remarks) -> tuple[float, float, int]:
    """The one rate, the time of its first sample, and how many it has."""
    too_slow = InputError(
        f"{record.source}: it holds no waveform, which takes two samples at {slowest_hz:g} Hz or more"
    )
    rates, times_s = record.header.rates, record.times_s
    if times_s is None:
        if rates[0][0] < slowest_hz or len(record) < 2:
            raise too_slow
        return rates[0][0], 0, len(record)
    steps_s = np.diff(times_s)
    fast = np.flatnonzero(steps_s <= 1 / slowest_hz)
    if not len(fast):
        raise too_slow
    if rates:
        rate_hz = max(rate for rate, _ in rates)
    else:  # Stamps are rounded, so the rate is the mean of the short steps.
        short_s = float(np.quantile(steps_s[fast], 0.1))
        rate_hz = round(1 / float(steps_s[steps_s <= 1.1 * short_s + record.header.stamp_s].mean()), 3)
    first_s, last_s = float(times_s[fast[0]]), float(times_s[fast[-1] + 1])
    count = int((last_s - first_s) * rate_hz + 1e-3) + 1
    if count > (limit := min(MAX_SAMPLES, _BLOCK + MAX_GROWTH * len(record))):
        cause = f"at {rate_hz:g} Hz throughout, its {len(record)} samples would pass the limit of {limit}"
        raise InputError(f"{record.source}: {cause}; check its rates, sample numbers and time stamps")
    remarks.warn(f"The samples are not evenly spaced, and were interpolated to {rate_hz:g} Hz.")
    if (lowest_hz := 1 / steps_s[fast].max()) < rate_hz / 2:
        remarks.note(
            f"Parts of the record were sampled at {lowest_hz:.0f} Hz, and resolve less than {rate_hz:g} Hz does."
        )
    if slow_s := float(steps_s[steps_s > 1 / slowest_hz].sum()):
        remarks.note(f"{slow_s:.3g} s of the record are sampled too slowly to be waveforms, and were left empty.")
    return rate_hz, first_s, count


def _resample(times_s: Floats, values: Floats, rate_hz: float, count: int, longest_s: float) -> Floats:
    """Cubic interpolation, linear beside a gap, and NaN inside one."""
    result = np.empty(count)
    last = len(times_s) - 1
    for at in range(0, count, _BLOCK):
        wanted_s = np.arange(at, min(at + _BLOCK, count)) / rate_hz
        left = np.clip(np.searchsorted(times_s, wanted_s, side="right") - 1, 0, last - 1)
        nodes = np.clip(left + np.arange(-1, 3)[:, None], 0, last)
        t, y = times_s[nodes], values[nodes]
        steps_s = np.diff(t, axis=0)
        close = (steps_s > 0) & (steps_s <= longest_s)
        with np.errstate(all="ignore"):
            share = (wanted_s - t[1]) / steps_s[1]
            cubic = np.zeros(len(wanted_s))
            for node in range(4):
                others = np.delete(t, node, axis=0)
                cubic += y[node] * np.prod((wanted_s - others) / (t[node] - others), axis=0)
            block = np.where(close.all(axis=0) & np.isfinite(cubic), cubic, y[1] + share * (y[2] - y[1]))
        block[~close[1] | (share < 0) | (share > 1)] = np.nan
        for node in (1, 2):
            on_node = np.abs(wanted_s - t[node]) < 1e-3 / rate_hz
            block = np.where(on_node & (close[node - 1] | close[node]), y[node], block)
        result[at : at + _BLOCK] = block
    return result


def _check_zero_sequence(samples: Floats, remarks: Remarks) -> None:
    """Without the zero-sequence voltage, the distance to an earth fault would be wrong and look right."""
    earth_a, phase_a = np.fmax.reduce(np.abs(samples[:3].sum(axis=0))), np.fmax.reduce(np.abs(samples[:3]), axis=None)
    if earth_a > _EARTH_CURRENT * phase_a:
        samples[3:] = np.nan
        remarks.note("The voltages were left out: they are between phases, and earth current flows.")
    else:
        remarks.note("The phase voltages were derived from those between phases, and lack the zero sequence.")


def traces_of(record: Record, config: RecordConfig, known: Collection[str], remarks: Remarks) -> tuple[Trace, ...]:
    """The status channels that the grid file maps, and those whose name is among `known`.

    A sum of channels is true while any is true, and otherwise unknown while any is unknown.
    """
    names = record.header.status
    places = {name: index for index, name in enumerate(names)}
    signals: dict[str, Terms] = {name: ((index, 1.0),) for name, index in places.items() if name in known}
    signals = {
        name: term for name, term in signals.items() if name.removesuffix("_unknown") not in places.keys() - {name}
    }
    signals |= {name: parse_sum(text, names, record.source) for name, text in config.signals.items()}
    origin_ns, traces = start_ns(record, config), []
    for name, terms in signals.items():
        states = np.zeros(len(record), np.int8)
        for index, sign in terms:
            term = (record.states(index) ^ (sign < 0)).astype(np.int8)
            if (unknown := places.get(f"{names[index]}_unknown")) is not None:
                term[record.states(unknown)] = 2
            states = np.where((states == 1) | (term == 1), 1, np.maximum(states, term))
        changes = np.flatnonzero(np.diff(states)) + 1
        if len(changes) > MAX_EDGES:
            remarks.note(f"{quoted(name)} changes {len(changes)} times, and is unknown after the first {MAX_EDGES}.")
            changes = changes[: MAX_EDGES + 1]
            states[changes[-1]] = 2
        times_s = changes / record.header.rates[0][0] if record.times_s is None else record.times_s[changes]
        meanings = (False, True, None)
        edges = (
            Edge(origin_ns + round(float(time_s) * NS_PER_S), meanings[state], record.header.clock)
            for time_s, state in zip(times_s, states[changes], strict=True)
        )
        traces.append(Trace(name, meanings[states[0]], tuple(edges)))
    return tuple(traces)
