"""What a COMTRADE record holds, once read."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.arrays import Bools, Floats
from analytics.waveform import Clock

MAX_BYTES = 512 * 2**20  # of a DAT or CFF file, also once unzipped
MAX_CFG_BYTES = 4 * 2**20
MAX_CHANNELS = 20_000
MAX_RATES = 999
MAX_SAMPLES = 40_000_000
MAX_ZIP_MEMBERS = 100
_HUGE = 1e100  # still refused as a current or voltage, but no sum or ratio makes it overflow


@dataclass
class Remarks:
    """What was repaired, guessed or missing. `notes` are those of the warnings that bear on a fault's location."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def note(self, text: str) -> None:
        self.warn(text)
        if text not in self.notes:
            self.notes.append(text)


@dataclass(frozen=True)
class Analog:
    name: str
    phase: str
    circuit: str
    unit: str
    scale: float
    offset: float
    skew_s: float
    least: float  # in counts
    greatest: float
    ratio: float | None  # takes a value to primary; None where it is secondary and the ratio is unusable


@dataclass(frozen=True)
class Header:
    """A CFG file. Times are UTC where it has a time code, and otherwise as written."""

    station: str
    device: str
    revision: int
    analog: tuple[Analog, ...]
    status: tuple[str, ...]
    frequency_hz: float
    rates: tuple[tuple[float, int], ...]  # each with its last sample's number; none where the stamps give the time
    declared_samples: int
    start_ns: int
    trigger_ns: int
    dated: bool  # if not, the times are on 1 January 1970
    zoned: bool
    clock: Clock
    data_format: str
    stamp_s: float


@dataclass(frozen=True, eq=False)
class Record:
    """Samples stay as the file has them, so that only the channels that are asked for take memory."""

    source: str
    header: Header
    counts: NDArray[Any]  # [sample, channel]
    bits: NDArray[np.uint8]  # [sample, byte]
    times_s: Floats | None  # from the header's start; None where the samples are evenly spaced at its one rate
    relay_settings: str  # the start of the HDR file
    remarks: Remarks

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def truncated(self) -> bool:
        return len(self) < self.header.declared_samples

    @property
    def duration_s(self) -> float:
        return (len(self) - 1) / self.header.rates[0][0] if self.times_s is None else float(self.times_s[-1])

    def values(self, index: int) -> Floats:
        """An analog channel in its own unit, primary or secondary as stored. NaN marks a missing value."""
        channel, counts = self.header.analog[index], self.counts[:, index]
        with np.errstate(over="ignore", invalid="ignore"):
            values: Floats = counts.astype(np.float64) * channel.scale + channel.offset
        np.clip(values, -_HUGE, _HUGE, out=values)
        values[missing(counts)] = np.nan
        return values

    def states(self, index: int) -> Bools:
        return (self.bits[:, index // 8] >> index % 8 & 1).astype(np.bool_)


def missing(counts: NDArray[Any]) -> Bools:
    """Where stored values are the format's marker of a missing one."""
    marked: Bools = counts == np.iinfo(counts.dtype).min if counts.dtype.kind == "i" else ~(np.abs(counts) < 3.4e38)
    return marked
