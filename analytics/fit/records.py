"""What the fit takes from one terminal: its pre-fault phasors, the change from them, and when each sample counts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analytics.arrays import Bools, Complexes, Floats
from analytics.fit.propagation import CHANNELS
from analytics.waveform import NS_PER_S, Waveform

BEFORE_ONSET = 0.5  # cycles that are kept ahead of the onset, which may have been noticed late
_LEAST_PRE_FAULT = 1.0  # cycles
_LEAST_SAMPLES_PER_CYCLE = 15
_HARMONICS = (1, 3, 5, 7)
_STOPPED_SHARE = 0.04  # of a phase's largest current
_LEAST_STOP = 0.3  # cycles without current that show an open pole

Wiring = tuple[tuple[int, ...], tuple[int, ...]]  # for each of the six channels, the one that holds it, and its sign


@dataclass(frozen=True, eq=False)
class TerminalRecord:
    """One bay's excerpt of one fault. `parallel` is the other circuit's at the same station, on the same clock."""

    bay: str
    excerpt: Waveform
    onset_ns: int
    frequency_hz: float | None = None
    synchronised: bool = True
    imported: bool = False  # from a relay's or recorder's file, whose filter delay may be in its time stamps
    saturated_phases: str = ""
    parallel: Waveform | None = None
    turns_backwards: bool = False  # against the grid file's rotation, or where none is stated, A-C-B

    @property
    def content(self) -> tuple[object, ...]:
        """Equal for records that give the same fit."""
        waveforms = (
            (each.start_ns, each.rate_hz, each.samples.tobytes()) for each in (self.excerpt, self.parallel) if each
        )
        return (
            self.bay,
            self.onset_ns,
            self.frequency_hz,
            self.synchronised,
            self.imported,
            self.saturated_phases,
            self.turns_backwards,
            *waveforms,
        )


@dataclass(frozen=True, eq=False)
class Signals:
    """Time is in nominal cycles from the fault's onset. The pre-fault state is `Re(steady · exp(jωt))`."""

    times: Floats
    total: Floats  # [channel, sample], with zero for what is missing
    change: Floats
    steady: Complexes
    noise: Floats  # RMS, by channel
    usable: Bools  # [channel, sample]: measured, and for a voltage, with its pole closed
    loaded: Bools  # by phase: whether current flowed before the fault
    frequency: float  # over the nominal one

    @cached_property
    def has_voltages(self) -> bool:
        return bool(self.usable[3:6, self.times > 0].any())

    @property
    def closing(self) -> bool:
        """Whether a pole that was open before the fault closes, so that there was no steady state to begin from."""
        return bool((self.usable[3:6].any(axis=1) & ~self.usable[3:6, self.times < -0.3].any(axis=1)).any())

    @property
    def is_reverse(self) -> bool:
        """A fault in front draws its current through the inductance behind, so the voltage falls as the current rises.

        A saturating CT cuts its current short but does not turn it round, so this holds for one too.
        """
        early = (self.times > 0) & (self.times < 1) & self.usable[3:6].all(axis=0)
        if early.sum() < 4:
            return False
        current, voltage = self.change[:3, early], self.change[3:6, early]
        flux = np.cumsum(voltage, axis=1)
        return bool((current * flux).sum() > 0.3 * np.linalg.norm(current) * np.linalg.norm(flux))

    @cached_property
    def jump_a(self) -> float:
        """By how much a current changes faster at the onset than an inductance lets it.

        It does where the record was made from phasors, as by a test set that steps from one state to the next.
        """
        current = self.change[:3] * self.usable[:3]
        steepest_a = np.abs(np.diff(current[:, np.abs(self.times) < BEFORE_ONSET])).max()
        natural_a = 2 * np.pi * (self.times[1] - self.times[0]) * np.abs(current[:, self.times < 1]).max()
        return max(float(steepest_a - natural_a), 0.0)

    def delayed(self, cycles: float) -> "Signals":
        turn = np.exp(-2j * np.pi * self.frequency * cycles)
        return replace(self, times=self.times + cycles, steady=self.steady * turn)

    def rewired(self, wiring: Wiring) -> "Signals":
        sources, signs = wiring
        order, sign = [*sources, 6, 7, 8], np.array([*signs, 1, 1, 1])
        return replace(
            self,
            total=self.total[order] * sign[:, None],
            change=self.change[order] * sign[:, None],
            steady=self.steady[order] * sign,
            noise=self.noise[order],
            usable=self.usable[order],
            loaded=self.loaded[order[:3]],
        )

    def without(self, channels: list[int], from_time: float = -np.inf) -> "Signals":
        usable = self.usable.copy()
        usable[channels] &= self.times < from_time
        return replace(self, usable=usable)


def signals_of(record: TerminalRecord, onset_ns: int, nominal_hz: float, frequency_hz: float) -> Signals | None:
    """None if the excerpt lacks a current, or the cycle before `onset_ns`."""
    excerpt = record.excerpt
    times = _times(excerpt, onset_ns, nominal_hz)
    samples = np.zeros((CHANNELS, len(excerpt)))
    samples[:6] = excerpt.samples
    if record.parallel is not None:
        samples[6:] = _at_times(record.parallel, _times(record.parallel, onset_ns, nominal_hz), times)
    measured = np.isfinite(samples)
    present = np.asarray(measured.any(axis=1))
    before = (times < 0.2 - BEFORE_ONSET) & measured[present].all(axis=0)
    per_cycle = excerpt.rate_hz / nominal_hz
    if not present[:3].all() or per_cycle < _LEAST_SAMPLES_PER_CYCLE or before.sum() < _LEAST_PRE_FAULT * per_cycle:
        return None
    samples[~measured] = 0
    frequency = frequency_hz / nominal_hz
    angles = 2 * np.pi * frequency * np.outer(_HARMONICS, times)
    basis = np.vstack([np.cos(angles), -np.sin(angles), np.ones(len(times))])
    known = basis[:, before]
    weights = np.linalg.solve(known @ known.T + 1e-6 * np.eye(len(basis)), known @ samples[:, before].T).T
    change = np.where(measured, samples - weights @ basis, 0.0)
    noise = np.sqrt((change[:, before] ** 2).sum(axis=1) / (before.sum() - len(basis)))
    steady = weights[:, 0] + 1j * weights[:, len(_HARMONICS)]
    usable = measured.copy()
    loaded = np.abs(steady[:3]) > 1 + 1.5 * noise[:3]
    for phase in range(3):
        usable[3 + phase] &= _closed(samples[phase], times, noise[phase], bool(loaded[phase]), per_cycle)
    kept = times >= -BEFORE_ONSET
    if times[-1] < 0.5:
        return None
    return Signals(times[kept], samples[:, kept], change[:, kept], steady, noise, usable[:, kept], loaded, frequency)


def _times(excerpt: Waveform, onset_ns: int, nominal_hz: float) -> Floats:
    return ((excerpt.start_ns - onset_ns) / NS_PER_S + np.arange(len(excerpt)) / excerpt.rate_hz) * nominal_hz


def _at_times(parallel: Waveform, own_times: Floats, times: Floats) -> Floats:
    """Straight lines between the samples do: the parallel circuit's currents only make a correction."""
    return np.array([np.interp(times, own_times, current) for current in np.nan_to_num(parallel.samples[:3])])


def _closed(current: Floats, times: Floats, noise_a: float, loaded: bool, per_cycle: float) -> Bools:
    """When a pole is known to be closed. At other times a VT on the bus does not measure the line.

    The current's slope shows it, for that is steepest at the zero where a pole interrupts, and is blind to a CT's tail.
    """
    slope = np.zeros(len(current))
    slope[1:-1] = np.abs(current[2:] - current[:-2]) / (2 * np.sin(2 * np.pi / per_cycle))
    steep = slope > max(_STOPPED_SHARE * slope.max(), 0.45 * per_cycle * noise_a, 2.0)
    flowing = times[steep & (np.convolve(steep, np.ones(5), "same") > 2.5)]  # a lone steep sample is noise
    if not len(flowing):  # too little current to tell when it stopped, so the last cycle shows whether it did
        stayed = np.ptp(current[-round(per_cycle) :]) > 8 * noise_a
        return np.asarray(loaded & (stayed | (times < 0)))
    margin = 2.5 / per_cycle
    closes = -np.inf if loaded else flowing[0] + margin
    opens = flowing[-1] - margin if times[-1] - flowing[-1] > _LEAST_STOP else np.inf
    return np.asarray((times >= closes) & (times <= opens))
