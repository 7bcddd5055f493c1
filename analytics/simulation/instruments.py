"""From primary quantities to samples: instrument transformers, anti-alias filter, clock and noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import ceil, floor, pi, sqrt, tan
from typing import NamedTuple
from zlib import crc32

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.kernels import kernel
from analytics.waveform import NS_PER_S, Clock, Waveform

_BUTTERWORTH_DAMPING = (1.8477590650225735, 0.7653668647301796)  # fourth order
_SATURATED_TIME_CONSTANT_S = 0.5e-3  # saturated inductance over burden
_STENCIL = np.arange(-1, 3)


@dataclass(frozen=True)
class Saturation:
    """A current transformer with a resistive burden and a two-slope core."""

    knee_a: float  # the symmetrical primary RMS current that just reaches the knee
    remanence: tuple[float, float, float] = (0.0, 0.0, 0.0)  # as a signed share of the knee flux


@dataclass(frozen=True)
class Instruments:
    """The flaws of one measuring chain. Tuples of six are in the order of `Waveform.samples`."""

    noise_a: float = 0.0  # standard deviation
    noise_v: float = 0.0
    ratio_errors_percent: tuple[float, ...] = (0.0,) * 6
    angle_errors_deg: tuple[float, ...] = (0.0,) * 6  # positive leads; fronts are not moved
    harmonics: tuple[tuple[int, float], ...] = ()  # order, and share of the pre-fault value while the pole conducts
    saturation: Saturation | None = None
    cvt_quality: float | None = None  # a capacitive voltage transformer's tuning reactance over its burden: 0.05 to 0.3
    bus_voltage: bool = False  # voltage transformers on the bus side of the breaker
    antialias_hz: float | None = None  # a third of the rate unless given
    antialias_delay: bool = False  # left in the samples, as older recorders leave it
    sampling_phase: float = 0.0  # as a share of the sampling period; the stamps tell it truly
    clock_error_ns: float = 0.0  # by which stamps are ahead at time zero
    clock_drift_ppm: float = 0.0
    clock: Clock = Clock.GLOBAL  # what the device claims
    seed: int = 0  # each line end draws different noise from one seed

    def stamp_s(self, time_s: float) -> float:
        """What the device's clock shows at a true time."""
        return time_s * (1 + self.clock_drift_ppm * 1e-6) + self.clock_error_ns / NS_PER_S

    def true_s(self, stamp_s: float) -> float:
        return (stamp_s - self.clock_error_ns / NS_PER_S) / (1 + self.clock_drift_ppm * 1e-6)


IDEAL = Instruments()


class Terminal(NamedTuple):
    """The primary side of a measuring point."""

    read: Callable[[int], Floats]  # [channel, step], from a step to the present
    steady: Complexes  # peak values at time zero
    frequency_hz: float
    nominal_hz: float
    first_step: int
    step_ns: int
    epoch_ns: int
    name: str


class Sampler:
    """One device's samples, read in as many stages as the caller likes."""

    def __init__(self, terminal: Terminal, rate_hz: float, instruments: Instruments) -> None:
        self._step_s = terminal.step_ns / NS_PER_S
        cutoff_hz = instruments.antialias_hz or rate_hz / 3
        if not (0 < rate_hz * self._step_s <= 1 + 1e-9 and cutoff_hz * self._step_s < 0.5):
            raise ValueError(f"a step of {terminal.step_ns} ns is too long for {rate_hz:g} samples a second")
        self._terminal, self._rate_hz, self._instruments = terminal, rate_hz, instruments
        self._omega = 2 * pi * terminal.frequency_hz
        self._next_step = terminal.first_step
        self._tail: Floats = np.empty((6, 0))
        self._random = np.random.default_rng([instruments.seed, crc32(terminal.name.encode())])

        turn = np.exp(1j * self._omega * self._step_s)
        phasors = terminal.steady * np.exp(1j * self._omega * self._step_s * terminal.first_step)
        if saturation := instruments.saturation:
            swing = (phasors[:3] / (turn - 1)).real * 2 * pi * terminal.nominal_hz * self._step_s
            self._flux = np.array(saturation.remanence) + swing / (sqrt(2) * saturation.knee_a)
        antialias = [_biquad((1, 0, 0), (1, damping, 1), cutoff_hz, self._step_s) for damping in _BUTTERWORTH_DAMPING]
        self._filters = np.array([[*self._transformer(channel), *antialias] for channel in range(6)])
        self._states = _settle(self._filters, phasors, turn)
        lag = np.prod([_response(np.array(section), turn) for section in antialias])
        self._delay_s = 0.0 if instruments.antialias_delay else -float(np.angle(lag)) / self._omega
        earliest_s = instruments.stamp_s((terminal.first_step + 1) * self._step_s - min(self._delay_s, self._step_s))
        self._next_sample = ceil(earliest_s * rate_hz - instruments.sampling_phase - 1e-6)

    def read(self) -> Waveform:
        """The samples that have become known since the last call. They trail the simulation by the filter's delay."""
        instruments = self._instruments
        fresh = self._terminal.read(self._next_step)
        self._next_step += fresh.shape[1]
        if saturation := instruments.saturation:
            flux_per_a = 2 * pi * self._terminal.nominal_hz * self._step_s / (sqrt(2) * saturation.knee_a)
            _saturate(fresh, self._flux, flux_per_a, self._step_s / _SATURATED_TIME_CONSTANT_S)
        _filter(fresh, self._filters, self._states)
        analogue = np.concatenate([self._tail, fresh], axis=1)
        self._tail = analogue[:, -6:]

        latest_s = instruments.stamp_s((self._next_step - 3) * self._step_s - self._delay_s)
        end = max(floor(latest_s * self._rate_hz - instruments.sampling_phase) + 1, self._next_sample)
        first_stamp_s = (self._next_sample + instruments.sampling_phase) / self._rate_hz
        period_s = instruments.true_s(1 / self._rate_hz) - instruments.true_s(0)
        times_s = instruments.true_s(first_stamp_s) + np.arange(end - self._next_sample) * period_s
        self._next_sample = end
        samples = _interpolate(analogue, (times_s + self._delay_s) / self._step_s - self._next_step + analogue.shape[1])
        if instruments.harmonics:
            samples += self._harmonics(times_s) * np.tile(np.abs(samples[:3]) > 1e-3, (2, 1))
        if instruments.noise_a or instruments.noise_v:
            deviations = np.repeat([instruments.noise_a, instruments.noise_v], 3)
            samples += (self._random.standard_normal((len(times_s), 6)) * deviations).T
        start_ns = self._terminal.epoch_ns + round(first_stamp_s * NS_PER_S)
        return Waveform(start_ns, self._rate_hz, samples, instruments.clock)

    def _transformer(self, channel: int) -> list[tuple[float, ...]]:
        instruments, nominal_hz = self._instruments, self._terminal.nominal_hz
        ratio = 1 + instruments.ratio_errors_percent[channel] / 100
        error = ratio * np.exp(1j * np.radians(instruments.angle_errors_deg[channel]))
        # A shelf gives the angle at the power frequency. A delay would too, but 0.1 degree would move a front by 1 km.
        high, low = error.real + error.imag, error.real - error.imag
        sections = [_biquad((low, low + high, high), (1, 2, 1), nominal_hz, self._step_s)]
        if quality := instruments.cvt_quality:
            tuned = _biquad((0, 1 / quality, 0), (1, 1 / quality, 1), nominal_hz, self._step_s)
            sections.append(tuned if channel >= 3 else (1.0, 0.0, 0.0, 0.0, 0.0))
        return sections

    def _harmonics(self, times_s: Floats) -> Floats:
        steady = self._terminal.steady[:, None]
        angles = self._omega * times_s + np.angle(steady)
        total = np.zeros_like(angles)
        for order, share in self._instruments.harmonics:
            if order * self._terminal.frequency_hz < self._rate_hz / 2:
                total += share * np.abs(steady) * np.cos(order * angles)
        return total


@lru_cache(maxsize=64)
def _biquad(top: tuple[float, ...], bottom: tuple[float, ...], corner_hz: float, step_s: float) -> tuple[float, ...]:
    """(b0, b1, b2, a1, a2) for polynomials in rising powers of s, with s in units of the corner frequency."""
    warp = 1 / tan(pi * corner_hz * step_s)
    basis = np.array([[1, 2, 1], [warp, 0, -warp], [warp**2, -2 * warp**2, warp**2]])
    b, a = np.array(top) @ basis, np.array(bottom) @ basis
    return (*(b / a[0]), *(a[1:] / a[0]))


def _response(sections: Floats, turn: complex) -> Complexes:
    b0, b1, b2, a1, a2 = sections.T
    return np.asarray((b0 * turn**2 + b1 * turn + b2) / (turn**2 + a1 * turn + a2))


def _settle(filters: Floats, phasors: Complexes, turn: complex) -> Floats:
    """The states of filters that have always been fed these sinusoids."""
    states = np.empty((*filters.shape[:2], 2))
    for index in range(filters.shape[1]):
        b0, _, b2, _, a2 = filters[:, index].T
        outputs = phasors * _response(filters[:, index], turn)
        states[:, index, 0] = (outputs - b0 * phasors).real
        states[:, index, 1] = ((b2 * phasors - a2 * outputs) / turn).real
        phasors = outputs
    return states


def _interpolate(analogue: Floats, positions: Floats) -> Floats:
    """Cubic Lagrange interpolation."""
    whole = np.maximum(np.floor(positions), 1).astype(np.int64)
    x = positions - whole
    weights = np.array(
        [-x * (x - 1) * (x - 2) / 6, (x * x - 1) * (x - 2) / 2, -x * (x + 1) * (x - 2) / 2, x * (x * x - 1) / 6]
    )
    return np.ascontiguousarray((analogue[:, whole + _STENCIL[:, None]] * weights).sum(axis=1))


@kernel
def _filter(samples: Floats, filters: Floats, states: Floats) -> None:
    """Cascades of biquads in transposed direct form II, in place."""
    for step in range(samples.shape[1]):
        for channel in range(6):
            x = samples[channel, step]
            for n in range(filters.shape[1]):
                y = filters[channel, n, 0] * x + states[channel, n, 0]
                if abs(y) < 1e-100:  # a decay into subnormal numbers would be many times slower
                    y = 0.0
                states[channel, n, 0] = filters[channel, n, 1] * x - filters[channel, n, 3] * y + states[channel, n, 1]
                states[channel, n, 1] = filters[channel, n, 2] * x - filters[channel, n, 4] * y
                x = y
            samples[channel, step] = x


@kernel
def _saturate(samples: Floats, flux: Floats, flux_per_a: float, stiffness: float) -> None:
    """Take the magnetising current from the three currents, in place. Flux is 1 at the knee."""
    for channel in range(3):
        for step in range(samples.shape[1]):
            linked = flux[channel] + flux_per_a * samples[channel, step]
            lost = np.sign(linked) * max(abs(linked) - 1, 0.0) * stiffness / (1 + stiffness)
            samples[channel, step] -= lost / flux_per_a
            flux[channel] = linked - lost
