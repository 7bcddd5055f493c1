"""Reads the samples of a COMTRADE record, in any of the four formats, and works out their times."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.arrays import Floats
from gateway.records.comtrade.record import Header, Remarks, missing
from gateway.runtime.errors import InputError
from gateway.runtime.text import decode, is_wide, quoted

_KINDS = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_BLOCK_BYTES = 2**20  # also the longest line
_NO_STAMP = 2**32 - 1
_EMPTY_FIELD = re.compile(rb",[ \t]*(?=,|$)")


@dataclass(frozen=True, eq=False)
class Rows:
    numbers: NDArray[Any]
    stamps: NDArray[Any]
    counts: NDArray[Any]
    bits: NDArray[np.uint8]


def parse_dat(raw: memoryview, header: Header, source: str, remarks: Remarks) -> Rows:
    rows = _ascii(raw, header, source, remarks) if header.data_format == "ASCII" else _binary(raw, header, remarks)
    found, declared = len(rows.counts), header.declared_samples
    if not found:
        raise InputError(f"{source}: the data hold no whole sample")
    # Rows of the wrong width would read as plausible noise, but their sample numbers would not count.
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(rows.numbers[:1000].astype(np.float64))
    if header.data_format != "ASCII" and len(steps) > 1 and np.mean((steps >= 0) & (steps <= 1)) < 0.5:
        cause = f"the samples are not numbered in order, so these are not the {header.data_format} data"
        raise InputError(f"{source}: {cause} that the CFG describes")
    if found < declared:
        remarks.note(f"The record is cut short: it holds {found} of the {declared} samples that it declares.")
    elif found > declared:
        remarks.warn(f"The record holds {found} samples, more than the {declared} that it declares. All were read.")
    step = max(1, _BLOCK_BYTES // max(1, len(header.analog)))
    lost = np.sum([missing(rows.counts[at : at + step]).sum(axis=0) for at in range(0, found, step)], axis=0)
    if names := [quoted(header.analog[index].name) for index in np.flatnonzero(lost)]:
        more = f" and {len(names) - 6} more channels" if len(names) > 6 else ""
        remarks.warn(f"{lost.sum()} values are marked as missing, in {', '.join(names[:6])}{more}.")
    return rows


def _binary(raw: memoryview, header: Header, remarks: Remarks) -> Rows:
    analog = ("counts", _KINDS[header.data_format], (len(header.analog),))
    status = ("bits", "u1", (2 * ((len(header.status) + 15) // 16),))
    layout = np.dtype([("number", "<u4"), ("stamp", "<u4"), analog, status])
    rows = np.frombuffer(raw, layout, len(raw) // layout.itemsize)
    # Padding may be longer than a row. No real row has these numbers, except a first that counts from zero.
    real = (rows["number"] != 0x1A1A1A1A) & ((rows["number"] != 0) | (rows["stamp"] != 0))
    if real.any():
        rows = rows[: len(rows) - int(np.argmax(real[::-1]))]
    else:
        rows = rows[: header.declared_samples if len(rows) and rows["counts"].any() and not rows["number"][0] else 0]
    if rest := len(raw) - rows.nbytes:
        remarks.warn(f"{rest} bytes of padding or of an incomplete sample at the end of the data were skipped.")
    return Rows(rows["number"], rows["stamp"], rows["counts"], rows["bits"])


def _blocks(raw: memoryview, source: str) -> Iterator[bytes]:
    """Whole lines, about a megabyte at a time."""
    at = len(codecs.BOM_UTF8) if bytes(raw[:3]) == codecs.BOM_UTF8 else 0
    while at < len(raw):
        block = bytes(raw[at : at + _BLOCK_BYTES])
        if at + len(block) < len(raw):
            if not (end := block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1):
                raise InputError(f"{source}: byte {at}: a line of the data is longer than the limit of 1 MiB")
            block = block[:end]
        at += len(block)
        yield block


def _ascii(raw: memoryview, header: Header, source: str, remarks: Remarks) -> Rows:
    if is_wide(bytes(raw[:512])):
        raw = memoryview(decode(bytes(raw), source).encode())
    analogs = len(header.analog)
    width = 2 + analogs + len(header.status)
    values, bits = [np.empty((0, 2 + analogs))], [np.empty((0, (len(header.status) + 7) // 8), np.uint8)]
    done, left = 0, len(raw) - (3 if bytes(raw[:3]) == codecs.BOM_UTF8 else 0)
    for block in _blocks(raw, source):
        left -= len(block)
        lines = [line for line in block.rstrip(b"\x1a\0").splitlines() if line.strip(b" \t,\x1a")]
        if lines and not left:
            # Without a line end, the last value of a short record may have lost digits.
            unended = done + len(lines) < header.declared_samples and block.rstrip(b"\x1a\0 ")[-1:] not in b"\r\n"
            if unended or (done + len(lines) > 1 and lines[-1].count(b",") < width - 1):
                remarks.warn("The last line of the data is incomplete, and was skipped.")
                lines.pop()
        if not lines:
            continue
        table = _table(lines, width, done, source)
        states = table[:, 2 + analogs :]
        if ((states != 0) & (states != 1)).any():
            remarks.note("Some status values are neither 0 nor 1. Blanks were read as 0, and other numbers as 1.")
        values.append(table[:, : 2 + analogs].copy())
        bits.append(np.packbits(np.nan_to_num(states) != 0, axis=1, bitorder="little"))
        done += len(lines)
    table = np.concatenate(values)
    for column, channel in zip(table[:, 2:].T, header.analog, strict=True):
        # The markers of 1991 and 1999, unless the channel's range makes them ordinary values.
        marker = 999_999 if header.revision == 1991 else 99_999
        if channel.greatest <= marker:
            column[column == marker] = np.nan
    return Rows(table[:, 0], table[:, 1], table[:, 2:], np.concatenate(bits))


def _table(lines: list[bytes], width: int, done: int, source: str) -> Floats:
    try:
        table = np.loadtxt(lines, delimiter=",", comments=None, ndmin=2, encoding="latin-1")
        if table.shape[1] == width:
            return table
    except ValueError:
        pass
    mended = []
    for sample, line in enumerate(lines, done + 1):
        fields = line.split(b",")
        if len(fields) < width or any(field.strip() for field in fields[width:]):
            raise InputError(f"{source}: sample {sample} has {len(fields)} fields, but the CFG describes {width}")
        mended.append(_EMPTY_FIELD.sub(b",nan", b",".join(fields[:width])))
    try:
        return np.loadtxt(mended, delimiter=",", comments=None, ndmin=2, encoding="latin-1")
    except ValueError as error:
        for sample, line in enumerate(mended, done + 1):
            for field in line.split(b","):
                try:
                    float(field)
                except ValueError:
                    text = quoted(field.decode("latin-1").strip())
                    raise InputError(f"{source}: sample {sample} holds {text}, which is not a number") from error
        raise InputError(f"{source}: the data after sample {done} are not all numbers") from error


def sample_times(rows: Rows, header: Header, source: str, remarks: Remarks) -> Floats | None:
    """Seconds from the start, or None where they are evenly spaced at the first rate."""
    count = len(rows.counts)
    stamped_s = stamp_steps(rows.stamps, header.stamp_s)
    if not header.rates:
        if stamped_s is None or not (stamped_s > 0).all():
            raise InputError(
                f"{source}: the CFG gives no rate, and the samples' time stamps are missing or do not rise"
            )
        first_s = float(rows.stamps[0]) * header.stamp_s
        return np.concatenate(([0], np.cumsum(stamped_s))) + first_s
    rates_hz, lasts = np.array(header.rates).T
    # Each interval belongs to the rate of the sample that ends it.
    ends = np.append(np.clip(lasts[:-1], 1, count), count).astype(np.int64)
    steps_s = np.repeat(1 / rates_hz, np.diff(ends, prepend=1))
    even = bool((rates_hz == rates_hz[0]).all())
    with np.errstate(invalid="ignore", over="ignore"):
        skips = np.diff(rows.numbers.astype(np.float64))
    if even and count > 1 and skips.min() >= 1 and count <= skips.sum() < header.declared_samples:
        remarks.note(f"The sample numbers skip {skips.sum() + 1 - count:.0f} samples, which were left empty.")
        steps_s, even = steps_s * skips, False
    elif stamped_s is not None and count > 2:
        excess_s = stamped_s - steps_s
        slack_s = 0.5 * steps_s + 2 * header.stamp_s
        gaps = excess_s > slack_s + steps_s * 0.25
        if np.mean(np.abs(excess_s) <= slack_s) < 0.9:
            remarks.warn("The samples' time stamps contradict the stated rate. The rate was used.")
        elif gaps.any() and not (excess_s < -slack_s).any() and header.stamp_s < steps_s.min():
            remarks.note(f"The time stamps show {gaps.sum()} gaps, {excess_s[gaps].sum():.6g} s in all, left empty.")
            steps_s[gaps], even = stamped_s[gaps], False
    return None if even else np.concatenate(([0], np.cumsum(steps_s)))


def stamp_steps(stamps: NDArray[Any], stamp_s: float) -> Floats | None:
    """Seconds between the samples by their stamps, or None if those are missing."""
    if not (np.abs(stamps) < 1e18).all() or (stamps == _NO_STAMP).any() or (len(stamps) > 1 and not stamps.any()):
        return None
    steps = np.diff(stamps.astype(np.float64))
    steps[steps < -(2**31)] += 2**32  # the counter ran over
    steps *= stamp_s
    return steps
