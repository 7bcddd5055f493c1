"""Writes a disturbance as a COMTRADE record (IEEE C37.111-2013, BINARY32)."""

import hashlib
import os
import re
import secrets
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from analytics.arrays import Bools, Floats, Int64s
from analytics.waveform import CHANNELS, NS_PER_S, Clock, Trace, Waveform
from gateway.runtime.text import printable

_MISSING = -(2**31)
_FULL_SCALE = 2**31 - 1
_LAST_STAMP = 2**32 - 2  # all ones marks a missing stamp
_FINEST_STEP = 1e-3  # the milliampere of 9-2LE
_NAME_BYTES = 64
# The standard's codes: locked to UTC; unlocked, with its widest bound of 10 s; not reliable.
_TIME_QUALITY = {Clock.GLOBAL: "0", Clock.LOCAL: "B", Clock.NONE: "F"}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def record_name(bay: str, onset_ns: int) -> str:
    """A file name, without extension, that sorts by time and differs between bays on any file system."""
    letters = unicodedata.normalize("NFKD", bay).encode("ascii", "ignore").decode()
    readable = re.sub(r"[^A-Za-z0-9]+", "-", letters)[:48].strip("-") or "bay"
    # The digest tells apart names that differ only in letter case or in what was dropped.
    digest = hashlib.sha256(bay.encode(errors="surrogatepass")).hexdigest()[:10]
    return f"{_format_time(onset_ns, '%Y%m%dT%H%M%S', '_')}Z_{readable}_{digest}"


def write_record(
    stem: Path,
    waveform: Waveform,
    traces: Sequence[Trace],
    *,
    station: str,
    device: str,
    frequency_hz: float,
    trigger_ns: int,
) -> Path:
    """Write `stem`.dat and `stem`.cfg, making their folder if need be, and return the path of the CFG file.

    Values are primary and times are UTC. A channel without one good sample is left out. A trace that is ever unknown
    reads 0 there, and has a further channel `<name>_unknown`. Once the CFG file exists, the record is whole.
    """
    measured = np.flatnonzero(np.isfinite(waveform.samples).any(axis=1))
    offsets_ns = np.rint(np.arange(len(waveform), dtype=np.float64) * NS_PER_S / waveform.rate_hz).astype(np.int64)
    status = _status_channels(traces, waveform.start_ns + offsets_ns)
    # Stamps have 32 bits, which hold only 4.3 s of nanoseconds.
    stamp_ns = 1
    while offsets_ns.max(initial=0) > _LAST_STAMP * stamp_ns:
        stamp_ns *= 10

    status_bytes = 2 * ((len(status) + 15) // 16)
    layout = [("number", "<u4"), ("stamp", "<u4"), ("analog", "<i4", len(measured)), ("status", "u1", status_bytes)]
    rows = np.zeros(len(waveform), np.dtype([(name, kind, tuple(shape)) for name, kind, *shape in layout]))
    rows["number"] = np.arange(1, len(waveform) + 1)
    rows["stamp"] = (offsets_ns + stamp_ns // 2) // stamp_ns

    lines = [f"{cfg_field(station)},{cfg_field(device)},2013"]
    lines.append(f"{len(measured) + len(status)},{len(measured)}A,{len(status)}D")
    for column, channel in enumerate(measured):
        values, name = waveform.samples[channel], CHANNELS[channel]
        step = _step(values)
        rows["analog"][:, column] = np.where(np.isfinite(values), np.rint(values / step), _MISSING)
        unit = "A" if name.startswith("I") else "V"
        lines.append(f"{column + 1},{name},{name[1]},,{unit},{step:g},0,0,{-_FULL_SCALE},{_FULL_SCALE},1,1,P")
    for index, (name, states) in enumerate(status):
        rows["status"][:, index // 8] |= states.astype(np.uint8) << index % 8
        lines.append(f"{index + 1},{name},,,0")
    lines += [
        f"{frequency_hz:g}",
        "1",
        f"{waveform.rate_hz:.15g},{len(waveform)}",
        *(_format_time(time_ns, "%d/%m/%Y,%H:%M:%S", ".") for time_ns in (waveform.start_ns, trigger_ns)),
        "BINARY32",
        str(stamp_ns),
        "0,0",
        f"{_TIME_QUALITY[waveform.clock]},3",  # 3: the time source says nothing of leap seconds
    ]
    cfg, dat = (stem.with_name(stem.name + extension) for extension in (".cfg", ".dat"))
    _publish({dat: rows.tobytes(), cfg: "".join(f"{line}\r\n" for line in lines).encode()})
    return cfg


def _step(values: Floats) -> float:
    """The finest power of ten, in units per count, at which `values` fit in 32 bits."""
    peak = np.abs(values[np.isfinite(values)]).max()
    step = _FINEST_STEP
    while peak > step * _FULL_SCALE:
        step *= 10
    return step


def _status_channels(traces: Sequence[Trace], times_ns: Int64s) -> list[tuple[str, Bools]]:
    channels: list[tuple[str, Bools]] = []
    for trace in traces:
        states = np.full(len(times_ns), -1 if trace.initial is None else trace.initial, np.int8)
        for edge in trace.edges:
            states[np.searchsorted(times_ns, edge.time_ns) :] = -1 if edge.value is None else edge.value
        channels.append((cfg_field(trace.name), states == 1))
        if (states < 0).any():
            channels.append((cfg_field(trace.name, "_unknown"), states < 0))
    return channels


def cfg_field(text: str, suffix: str = "") -> str:
    """A name as a CFG field, which has a limited length and no way to quote a comma or a line break."""
    text = printable(" ".join(text.replace(",", " ").split()))
    return text.encode()[: _NAME_BYTES - len(suffix)].decode(errors="ignore") + suffix


def _format_time(time_ns: int, pattern: str, point: str) -> str:
    seconds, nanoseconds = divmod(int(time_ns), NS_PER_S)
    return f"{_EPOCH + timedelta(seconds=seconds):{pattern}}{point}{nanoseconds:09d}"


def _publish(files: dict[Path, bytes]) -> None:
    """Put the files of one folder in place in order, or leave none of them behind."""
    *_, last = files
    last.parent.mkdir(parents=True, exist_ok=True)
    drafts = {path: path.with_name(f".{secrets.token_hex(8)}.tmp") for path in files}
    placed: list[Path] = []
    try:
        for path, content in files.items():
            with drafts[path].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        last.unlink(missing_ok=True)  # an earlier record's CFG must never describe the new DAT
        for path, draft in drafts.items():
            placed.append(draft.replace(path))
        folder = os.open(last.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except BaseException:
        for path in (*drafts.values(), *reversed(placed)):
            path.unlink(missing_ok=True)
        raise
