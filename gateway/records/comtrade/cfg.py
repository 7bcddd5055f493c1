"""Reads the CFG part of a COMTRADE record, of any revision."""

import math
import re
from datetime import UTC, datetime
from itertools import pairwise

from analytics.waveform import NS_PER_S, Clock
from gateway.records.comtrade.record import MAX_CHANNELS, MAX_RATES, MAX_SAMPLES, Analog, Header, Remarks
from gateway.runtime.errors import InputError
from gateway.runtime.text import decode, legacy_code_page, plain_spaces, quoted

FORMATS = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
COUNTS = re.compile(r"^ *(\d{1,9}) *, *(\d{1,9}) *A *, *(\d{1,9}) *D[ ,]*$", re.I | re.M | re.A)
_DATE = re.compile(r"(\d{1,4})[/.-](\d{1,2})[/.-](\d{1,4})")
_TIME = re.compile(r"(\d{1,2}):(\d{1,2}):(\d{1,2})(?:\.(\d{0,12}))?")
_TIME_CODE = re.compile(r"([-+]?)(\d{1,2})(?:[h:](\d{1,2})?)?", re.I)
_DAY_NS = 86_400 * NS_PER_S


def tidy(text: str) -> str:
    return plain_spaces(text).replace("\t", " ")


class _Lines:
    def __init__(self, text: str, source: str) -> None:
        lines = [(number, line.strip(" \x1a")) for number, line in enumerate(tidy(text).split("\n"), 1)]
        self._lines = [line for line in reversed(lines) if line[1]]
        self._source, self._number = source, 0
        self._spacing = min((later[0] - earlier[0] for later, earlier in pairwise(self._lines)), default=1)

    def __bool__(self) -> bool:
        return bool(self._lines)

    def take(self, what: str, least: int = 1) -> list[str]:
        if not self._lines:
            raise InputError(f"{self._source}: the CFG ends after line {self._number}, before {what}")
        self._number, line = self._lines.pop()
        fields = [field.strip() for field in line.split(",")]
        if len(fields) < least:
            raise self.error(f"expected {what}, found {quoted(line)}")
        while len(fields) > least and not fields[-1]:  # spreadsheets pad each line to the longest
            fields.pop()
        return fields

    def left_blank(self) -> bool:
        """Whether more blank lines come next than the file puts between its other lines."""
        return bool(self._lines) and self._lines[-1][0] - self._number > self._spacing

    def widths(self) -> list[int]:
        """How many fields each of the next three lines has."""
        return [line.rstrip(", ").count(",") + 1 for _, line in self._lines[:-4:-1]]

    def number(self, text: str, what: str, default: float | None = None) -> float:
        if not text and default is not None:
            return default
        if (value := _number(text)) is None:
            raise self.error(f"{what} is {quoted(text)}, which is not a number")
        return value

    def whole(self, text: str, what: str, limit: int) -> int:
        value = self.number(text, what)
        if value < 0 or not value.is_integer():
            raise self.error(f"{what} is {quoted(text)}, which is not a count")
        if value > limit:
            raise self.error(f"{what} is {value:.0f}, more than the limit of {limit}")
        return int(value)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._source}:{self._number}: {cause}")


def _number(text: str) -> float | None:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def parse_cfg(raw: bytes, source: str, remarks: Remarks) -> Header:
    if code_page := legacy_code_page(raw):
        remarks.warn(f"The CFG is not Unicode. Its names were read as {code_page}, which is a guess.")
    if raw.endswith(b"\x1a"):
        remarks.warn("Padding at the end of the CFG was skipped.")
    lines = _Lines(decode(raw, source, code_page or "cp1252"), source)
    station, device, revision = _identity(lines.take("the station and device"), remarks)
    if not (counts := COUNTS.match(",".join(lines.take("the channel counts")))):
        raise lines.error("expected the channel counts, such as '8,6A,2D'")
    total, analogs, statuses = (lines.whole(text, "the number of channels", MAX_CHANNELS) for text in counts.groups())
    if total != analogs + statuses:
        remarks.warn(f"The total of {total} channels was ignored: {analogs} analog and {statuses} status are declared.")
    if analogs + statuses > MAX_CHANNELS:
        raise lines.error(f"more than the limit of {MAX_CHANNELS} channels")
    analog = tuple(_analog(lines, index, remarks) for index in range(analogs))
    status = tuple(lines.take(f"status channel {index + 1}", 2)[1] for index in range(statuses))
    # Blank lines are skipped, so a field that was left blank shows in the shape of the lines that follow it.
    frequency, *more = [""] if lines.left_blank() and lines.widths()[:2] == [1, 2] else lines.take("the line frequency")
    if len(more) > 1:
        raise lines.error("expected the line frequency, but there are more channels than line 2 declares")
    frequency_hz = lines.number(frequency, "the line frequency", 0)
    rates, samples = _rates(lines)
    start, trigger = lines.take("the start time"), lines.take("the trigger time")
    if (data_format := lines.take("the data format")[0].upper()) not in FORMATS:
        raise lines.error(f"the data format is {quoted(data_format)}, not one of {', '.join(FORMATS)}")
    no_multiplier = not lines or (lines.left_blank() and lines.widths()[0] == 2)
    multiplier = 1 if no_multiplier else lines.number(lines.take("")[0], "the time multiplier", 1)
    if not 0 < multiplier < 1e12:
        remarks.warn(f"The time multiplier {multiplier:g} is impossible; 1 was used.")
        multiplier = 1
    no_zone = not lines or (lines.left_blank() and len(lines.widths()) == 1)
    zone_ns = None if no_zone else _zone_ns(lines.take("")[0], remarks)
    clock = _clock(lines.take("")[0], remarks) if lines else Clock.GLOBAL

    start_ns, dated = _moment(start, revision, remarks)
    trigger_ns, trigger_dated = _moment(trigger, revision, remarks)
    if not dated:
        remarks.note(f"The start time {quoted(','.join(start))} is impossible, so the record's clock is not used.")
        clock, trigger_ns = Clock.NONE, trigger_ns % _DAY_NS
    elif not trigger_dated:
        remarks.warn(f"The trigger time {quoted(','.join(trigger))} is impossible; the start time was used.")
        trigger_ns = start_ns
    shift_ns = (zone_ns or 0) if dated else 0
    in_nanoseconds = revision > 2001 and len(start[-1].partition(".")[2]) > 6
    return Header(
        station=station,
        device=device,
        revision=revision,
        analog=analog,
        status=status,
        frequency_hz=frequency_hz,
        rates=rates,
        declared_samples=samples,
        start_ns=start_ns - shift_ns,
        trigger_ns=trigger_ns - shift_ns,
        dated=dated,
        zoned=zone_ns is not None,
        clock=clock,
        data_format=data_format,
        stamp_s=multiplier * (1e-9 if in_nanoseconds else 1e-6),
    )


def _identity(fields: list[str], remarks: Remarks) -> tuple[str, str, int]:
    revision = 1991
    if len(fields) > 2:
        year = fields.pop()
        revision = int(year) if re.fullmatch(r"(19|20)\d\d", year) else 1999
        if year not in ("1991", "1999", "2001", "2013"):
            remarks.warn(f"{quoted(year)} is no revision of COMTRADE. The record was read by the fields that it has.")
    return fields[0], ",".join(fields[1:]), revision


def _analog(lines: _Lines, index: int, remarks: Remarks) -> Analog:
    what = f"analog channel {index + 1}"
    fields = lines.take(what, 7)
    if len(fields) > 13 and fields[-1].upper() in ("P", "S"):
        if _number(fields[-9]) is not None:
            raise lines.error(f"{what} has {len(fields)} fields, not 13; write decimals with a point")
        remarks.warn("A channel has too many fields; its name was taken to hold commas.")
        fields[1:-11] = [",".join(fields[1:-11])]
    fields += [""] * 6
    name, phase, circuit, unit, scale, offset, skew, least, greatest, primary, secondary, side = fields[1:13]
    if side.upper() not in ("", "P", "S"):
        raise lines.error(f"{what} ends in {quoted(side)}, which is neither P for primary nor S for secondary")
    ratio: float | None = 1
    if side.upper() == "S":
        above, below = _number(primary) or 0, _number(secondary) or 0
        ratio = above / below if below > 0 and 1e-12 < above / below < 1e12 else None
    return Analog(
        name,
        phase,
        circuit,
        unit,
        lines.number(scale, f"the multiplier of {what}"),
        lines.number(offset, f"the offset of {what}", 0),
        lines.number(skew, f"the skew of {what}", 0) * 1e-6,
        _number(least) or 0,
        _number(greatest) or 0,
        ratio,
    )


def _rates(lines: _Lines) -> tuple[tuple[tuple[float, int], ...], int]:
    count = lines.whole(lines.take("the number of rates")[0], "the number of rates", MAX_RATES)
    rates: list[tuple[float, int]] = []
    for _ in range(max(count, 1)):
        rate, last, *more = lines.take("a rate and its last sample", 2)
        if more:
            raise lines.error("expected a rate and its last sample; write decimals with a point")
        rates.append((lines.number(rate, "the rate", 0), lines.whole(last, "the number of samples", MAX_SAMPLES)))
        if rates[-1][0] and not 1e-6 <= rates[-1][0] <= 1e9:
            raise lines.error(f"a rate of {rate} Hz is impossible")
        if len(rates) > 1 and rates[-1][1] < rates[-2][1]:
            raise lines.error(f"this rate ends at sample {last}, before the one above it")
    return tuple(rates) if all(rate for rate, _ in rates) else (), rates[-1][1]


def _moment(fields: list[str], revision: int, remarks: Remarks) -> tuple[int, bool]:
    """Nanoseconds since 1970, and whether the date is possible. If it is not, they give the time of day alone."""
    if len(fields) not in (2, 3) or not (time := _TIME.fullmatch(".".join(fields[1:]).replace(" ", ""))):
        return 0, False
    hour, minute, second = map(int, time.groups()[:3])
    if hour > 23 or minute > 59 or second > 60:
        return 0, False
    fraction = time[4] or ""
    of_day_ns = (hour * 3600 + minute * 60 + second) * NS_PER_S + int(fraction[:9].ljust(9, "0"))
    if not (date := _DATE.fullmatch(fields[0].replace(" ", ""))):
        return of_day_ns, False
    day, month, year = map(int, date.groups())
    if len(date[1]) == 4:
        day, year = year, day
    else:
        if revision == 1991:
            day, month = month, day
        if 0 < day <= 12 < month <= 31:
            remarks.note(f"The date {quoted(fields[0])} is only possible with day and month exchanged, as it was read.")
            day, month = month, day
        if len(date[3]) == 2:
            year += 1900 if year >= 70 else 2000
    try:
        midnight = datetime(year, month, day, tzinfo=UTC)
    except ValueError:
        return of_day_ns, False
    return (int(midnight.timestamp()) * NS_PER_S + of_day_ns, True) if 1970 <= year < 2200 else (of_day_ns, False)


def _zone_ns(text: str, remarks: Remarks) -> int | None:
    code = _TIME_CODE.fullmatch(text)
    if not code or int(code[2]) > 14 or int(code[3] or 0) > 59:
        remarks.warn(f"The time code {quoted(text)} is not an offset from UTC, and was ignored.")
        return None
    return (-1 if code[1] == "-" else 1) * (int(code[2]) * 60 + int(code[3] or 0)) * 60 * NS_PER_S


def _clock(quality: str, remarks: Remarks) -> Clock:
    """Codes 1 to B are an unlocked clock within 1 ns to 10 s, by powers of ten."""
    code = int(quality, 16) if re.fullmatch("0?[0-9A-Fa-f]", quality) else 15
    if code <= 4:
        return Clock.GLOBAL
    if code <= 11:
        remarks.note(f"The recorder says that its clock was unlocked, and up to {10.0 ** (code - 10):g} s off.")
        return Clock.LOCAL
    remarks.note(f"The recorder says that its clock is not reliable (time quality {quoted(quality)}).")
    return Clock.NONE
