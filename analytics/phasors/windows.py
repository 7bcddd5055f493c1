"""Phasors and frequency of a stored waveform, free of decaying DC."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from analytics.arrays import Complexes, Floats, Int64s
from analytics.phasors.sequences import to_sequences
from analytics.phasors.taps import dft_taps, most_taps
from analytics.waveform import NS_PER_S, Waveform

# The offset that the filter cancels exactly. From 20 to 100 ms, what remains is under 1 % after 1.5 cycles.
DC_TIME_CONSTANT_S = 0.03
FREQUENCY_RANGE_HZ = 5.0
_MOST_FREQUENCY_CYCLES = 12


@dataclass(frozen=True, eq=False)
class PhasorRun:
    """Phasors of the six channels from windows of one length, in order of time."""

    window_ns: int
    centres_ns: Int64s
    values: Complexes  # [window, channel]

    def __len__(self) -> int:
        return len(self.centres_ns)

    def within(self, start_ns: int, end_ns: int) -> "PhasorRun":
        """The windows that lie wholly between two times."""
        half = self.window_ns // 2
        return self.take((self.centres_ns - half >= start_ns) & (self.centres_ns + half <= end_ns))

    def take(self, which: np.ndarray | slice) -> "PhasorRun":
        return PhasorRun(self.window_ns, self.centres_ns[which], self.values[which])

    def held_still(self, slip_hz: float, reference_ns: int) -> Complexes:
        """The values without the turning that comes from being `slip_hz` off the nominal frequency."""
        turns = slip_hz * (self.centres_ns - reference_ns) / NS_PER_S
        return np.asarray(self.values * np.exp(-2j * np.pi * turns)[:, None])

    def settling_weights(self) -> Floats:
        """Weights for the mean of a fault's windows. They rise over one window's length, as its transients fade."""
        weights = np.minimum((self.centres_ns - self.centres_ns[0]) / self.window_ns + 0.1, 1.2)
        weights[-1] /= 2
        return np.asarray(weights / weights.sum())

    def mean(self, slip_hz: float, reference_ns: int) -> Complexes:
        """One phasor a channel, as at `reference_ns`."""
        return np.asarray(taper(len(self)) @ self.held_still(slip_hz, reference_ns))


def taper(count: int) -> Floats:
    """Weights for a mean that fade towards the ends, where ringing and neighbouring states leak in."""
    weights = np.sin(np.pi * (np.arange(count) + 1) / (count + 1))
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True, eq=False)
class PhasorFilter:
    """A one-cycle DFT at the actual frequency behind a quarter-cycle mimic filter: 1.25 cycles in all.

    A mimic that subtracts the previous sample would magnify the line's ringing many times. Over a quarter
    of a cycle it magnifies nothing by more than 1.4.
    """

    waveform: Waveform
    nominal_hz: float
    frequency_hz: float

    @property
    def period(self) -> float:
        return self.waveform.rate_hz / self.frequency_hz

    @property
    def length(self) -> int:
        return len(self._taps)

    @cached_property
    def _taps(self) -> Complexes:
        return self._design(1)

    def _design(self, harmonic: int) -> Complexes:
        """Taps, oldest sample first, that give an RMS phasor as at the window's centre."""
        cycle = np.zeros(most_taps(self.period), np.complex128)
        count, _ = dft_taps(self.period, cycle)
        step = 2 * np.pi * harmonic / self.period
        cycle = np.abs(cycle[:count]) * np.exp(1j * step * np.arange(count))
        mimic = np.zeros(max(round(self.period / 4), 1) + 1)
        mimic[0], mimic[-1] = 1, -np.exp(-(len(mimic) - 1) / self.waveform.rate_hz / DC_TIME_CONSTANT_S)
        taps = np.convolve(cycle, mimic)[::-1]
        gain = taps @ np.exp(1j * step * (np.arange(len(taps)) - (len(taps) - 1) / 2))
        return np.asarray(taps * sqrt(2) / gain)

    def starts(self, first: int, stop: int, step_cycles: float, most: int) -> Int64s:
        """Where windows begin that fit between two samples: `step_cycles` apart, and no more than `most`."""
        room = stop - first - self.length
        if room < 0:
            return np.empty(0, np.int64)
        step = step_cycles * self.period
        return np.unique(first + np.round(np.arange(min(int(room / step) + 1, most)) * step).astype(np.int64))

    def _filter(self, starts: Int64s, taps: Complexes) -> Complexes:
        windows = self.waveform.samples[:, starts[:, None] + np.arange(len(taps))]
        return np.asarray((windows @ taps.real + 1j * (windows @ taps.imag)).T)

    def run(self, starts: Int64s) -> PhasorRun:
        """The phasors of those windows that miss no sample of a measured channel."""
        waveform = self.waveform
        ns_per_sample = NS_PER_S / waveform.rate_hz
        centres = waveform.start_ns + np.round((starts + (self.length - 1) / 2) * ns_per_sample).astype(np.int64)
        turns = self.nominal_hz * (centres % NS_PER_S) / NS_PER_S
        values = self._filter(starts, self._taps) * np.exp(-2j * np.pi * turns)[:, None]
        finite = np.isfinite(values)
        whole = (finite | ~finite.any(axis=0)).all(axis=1) & finite.any(axis=1)
        return PhasorRun(int((self.length - 1) * ns_per_sample) - 2, centres[whole], values[whole])

    def harmonic(self, starts: Int64s, order: int) -> Floats:
        """The RMS size of one harmonic, as [window, channel]."""
        return np.abs(self._filter(starts, self._design(order)))


def measure_frequency(waveform: Waveform, nominal_hz: float, stop: int, floors: Floats) -> float | None:
    """The frequency over the cycles before sample `stop`, from the turning of the positive-sequence phasor.

    Voltage is used where it stands well above `floors` (RMS, by channel), else current.
    """
    frequency = nominal_hz
    first = max(stop - round(_MOST_FREQUENCY_CYCLES * waveform.rate_hz / nominal_hz), 0)
    for _ in range(2):
        estimator = PhasorFilter(waveform, nominal_hz, frequency)
        run = estimator.run(estimator.starts(first, stop, 0.5, 2 * _MOST_FREQUENCY_CYCLES))
        if len(run) < 2:
            return None
        current, voltage = to_sequences(run.values[:, :3])[:, 1], to_sequences(run.values[:, 3:])[:, 1]
        if np.abs(voltage).min() > 10 * floors[3]:
            phasors = voltage
        elif np.abs(current).min() > floors[0]:
            phasors = current
        else:
            return None
        seconds = (run.centres_ns - run.centres_ns[0]) / NS_PER_S
        seconds -= seconds.mean()
        slip = float(seconds @ np.unwrap(np.angle(phasors)) / (seconds @ seconds)) / (2 * np.pi)
        if abs(slip) > FREQUENCY_RANGE_HZ:
            return None
        frequency, change = nominal_hz + slip, abs(nominal_hz + slip - frequency)
        if change < 0.02:
            break
    return frequency
