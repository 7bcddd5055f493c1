"""A simulated relay's measuring elements: phasors, phase selection, direction and zones.

They share no logic with the reference relay, so that the one can test the other.
"""

from collections.abc import Sequence
from math import cos, exp, pi, sin, sqrt
from typing import NamedTuple

import numpy as np

from analytics.arrays import Bools, Complexes, Floats, Int64s
from analytics.network import Line, Network, Rotation
from analytics.relay.settings import Zone
from analytics.waveform import Waveform
from gateway.testset.devices.protection import Estimator

_ABC = np.exp(-2j * pi / 3 * np.arange(3))[:, None]
_NEXT_PHASE = [1, 2, 0]
_PASSES_A_CYCLE = 16
_MEMORY_S = 0.06
_LEAST_MEMORY_PU = 1e-3
_LEAST_NEGATIVE_PU = 0.01
_LEAST_UNBALANCE = 0.1  # of the largest phase current
_QUIET_PAIR = 0.25  # of the largest change in a phase-to-phase current
_LEADING_PAIR = 0.7  # of the largest phase-to-phase current
_FORWARD_RAD = (-0.35, 2.0)  # by which a quadrilateral's current may lag its polarising voltage


class Pass(NamedTuple):
    """What the elements see at one instant."""

    time_ns: int
    inside: list[bool]  # by zone
    flowing: list[bool]  # by phase
    lone_phase: int  # of a fault from one phase to ground, or else -1


class Elements:
    """Takes samples in blocks of any size, and judges them about 16 times a cycle."""

    def __init__(
        self, zones: Sequence[Zone], least_a: float, network: Network, line: Line, rate_hz: float, estimator: Estimator
    ) -> None:
        self._zones, self._least_a, self._estimator = zones, least_a, estimator
        self._k0 = (line.z0_ohm / line.z1_ohm - 1) / 3
        self._along = line.z1_ohm / abs(line.z1_ohm)
        self._nominal_v = (line.voltage_kv or network.voltage_kv) * 1e3 / sqrt(3)
        self._positive = _ABC.conj() if network.rotation is Rotation.ACB else _ABC  # a positive-sequence set
        self._angle = 2 * pi * network.frequency_hz / rate_hz
        self._window = round(rate_hz / network.frequency_hz)
        self._quarter = self._window // 4
        self._stride = max(self._window // _PASSES_A_CYCLE, 1)
        self._fading = exp(-self._stride / rate_hz / _MEMORY_S)
        self._offset_decay = exp(-self._angle * line.z1_ohm.real / line.z1_ohm.imag)
        self._recent: Floats = np.empty((6, 0))
        self._count = 0
        self._memory_v: complex | None = None
        self._earlier_a: Complexes | None = None  # the last two cycles' passes
        self._disturbed_passes = 0
        self._changed_phase = -1

    def feed(self, waveform: Waveform) -> list[Pass]:
        kept, span = self._recent.shape[1], self._window + self._quarter
        samples = np.concatenate([self._recent, waveform.samples], axis=1)
        numbers = self._count - kept + np.arange(samples.shape[1])
        ends = np.flatnonzero(numbers % self._stride == 0)
        ends = ends[ends >= span]
        self._recent, self._count = samples[:, -span:], self._count + len(waveform)
        if not len(ends):
            return []
        phasors = (self._cosine if self._estimator == "cosine" else self._mimic_dft)(samples, numbers, ends)
        times_ns = [waveform.time_ns(position) for position in (ends - kept).tolist()]
        # A phasor outlasts its current by a cycle, and wanders through the zones meanwhile.
        peaks_a = np.abs(samples[:3, ends[:, None] - np.arange(self._window // 2)]).max(axis=2)
        flowing = np.minimum(np.abs(phasors[:3]), peaks_a) > self._least_a
        inside, lone = self._judge(phasors[:3], phasors[3:], flowing)
        return list(map(Pass, times_ns, inside.T.tolist(), flowing.T.tolist(), lone.tolist()))

    def _running_sums(self, signals: Floats | Complexes, numbers: Int64s) -> Complexes:
        return np.asarray(np.cumsum(signals * np.exp(-1j * self._angle * numbers), axis=1) * sqrt(2) / self._window)

    def _mimic_dft(self, samples: Floats, numbers: Int64s, ends: Int64s) -> Complexes:
        signals = samples.astype(complex)
        signals[:3, 1:] -= self._offset_decay * samples[:3, :-1]
        signals[:3] /= 1 - self._offset_decay * np.exp(-1j * self._angle)
        sums = self._running_sums(signals, numbers)
        return np.asarray(sums[:, ends] - sums[:, ends - self._window])

    def _cosine(self, samples: Floats, numbers: Int64s, ends: Int64s) -> Complexes:
        """A full-cycle cosine filter's output, and its output a quarter of a cycle earlier."""
        sums = self._running_sums(samples, numbers)
        turns = np.exp(1j * self._angle * (numbers + 0.5))
        now, before = (
            ((sums[:, at] - sums[:, at - self._window]) * turns[at]).real for at in (ends, ends - self._quarter)
        )
        apart = self._angle * self._quarter
        return np.asarray((now + 1j * (before - now * cos(apart)) / sin(apart)) / turns[ends])

    def _judge(self, amperes: Complexes, volts: Complexes, flowing: Bools) -> tuple[Bools, Int64s]:
        residual, pairs = amperes.sum(axis=0), amperes - amperes[_NEXT_PHASE]
        negative_a, negative_v = (amperes * self._positive).mean(axis=0), (volts * self._positive).mean(axis=0)
        unbalance_a = _LEAST_UNBALANCE * np.abs(amperes).max(axis=0)

        # Only the ground loop whose negative sequence is in phase with the residual may act: with two phases to
        # ground, that of the leading phase would overreach.
        ground = np.abs(np.angle(negative_a / self._positive * residual.conj())) < pi / 3
        ground &= np.abs(residual) > unbalance_a
        changed = self._changed_phases(pairs)
        lone = np.where((changed >= 0) & ground[changed, np.arange(len(changed))], changed, -1)
        phase = flowing & flowing[_NEXT_PHASE] & (lone < 0) & (np.abs(pairs) > _LEADING_PAIR * np.abs(pairs).max(0))
        polarising = self._positive * self._remembered((volts / self._positive).mean(axis=0))
        enabled = np.concatenate([ground & flowing, phase])
        enabled &= np.abs(polarising[0]) > _LEAST_MEMORY_PU * self._nominal_v

        # Sound loops can look the wrong way in an unbalanced fault. The negative sequence does not.
        sure = (np.abs(negative_a) > unbalance_a) & (np.abs(negative_v) > _LEAST_NEGATIVE_PU * self._nominal_v)
        behind = (negative_v * (negative_a * self._along).conj()).real > 0
        loop_a = np.concatenate([amperes + self._k0 * residual, pairs])
        loop_v = np.concatenate([volts, volts - volts[_NEXT_PHASE]])
        polarising = np.concatenate([polarising, polarising - polarising[_NEXT_PHASE]])
        inside = np.zeros((len(self._zones), len(residual)), np.bool_)
        for row, zone in zip(inside, self._zones, strict=True):
            loops = self._within(zone, -loop_a if zone.reverse else loop_a, loop_v, polarising)
            row[:] = (enabled & loops).any(axis=0) & ~(sure & (behind != zone.reverse))
        return inside, lone

    def _within(self, zone: Zone, amperes: Complexes, volts: Complexes, polarising: Complexes) -> Bools:
        """Phase comparators, for the three ground loops and then the three phase loops."""
        overshoot_v = np.repeat([zone.ground_reach_ohm, zone.reach_ohm], 3)[:, None] * amperes - volts
        if zone.resistance_ohm is None:
            return np.asarray((overshoot_v * polarising.conj()).real > 0)
        blinders_ohm = np.repeat([zone.ground_resistance_ohm or zone.resistance_ohm, zone.resistance_ohm], 3)[:, None]
        aside = np.abs((volts * (amperes * self._along).conj()).imag)
        lag = np.angle(polarising * amperes.conj())
        return np.asarray(
            ((overshoot_v * amperes.conj()).imag > 0)
            & (aside < blinders_ohm * self._along.imag * np.abs(amperes) ** 2)
            & (lag > _FORWARD_RAD[0])
            & (lag < _FORWARD_RAD[1])
        )

    def _remembered(self, positive_v: Complexes) -> Complexes:
        memories = []
        for now_v in positive_v.tolist():
            held_v = now_v if self._memory_v is None else self._memory_v
            self._memory_v = self._fading * held_v + (1 - self._fading) * now_v
            memories.append(self._memory_v)
        return np.array(memories)

    def _changed_phases(self, pairs: Complexes) -> Int64s:
        """For each pass, the phase whose two neighbours changed alike in the latest disturbance, or else -1."""
        depth = 2 * self._window // self._stride
        earlier = np.repeat(pairs[:, :1], depth, axis=1) if self._earlier_a is None else self._earlier_a
        history = np.concatenate([earlier, pairs], axis=1)
        self._earlier_a = history[:, -depth:]
        phases = []
        for changes in np.abs(pairs - history[:, :-depth]).T.tolist():
            least, most = min(changes), max(changes)
            self._disturbed_passes = self._disturbed_passes + 1 if most > self._least_a else 0
            # Any later, and the currents of two cycles ago would hold the fault too.
            if 0 < self._disturbed_passes < 0.7 * depth:
                self._changed_phase = (changes.index(least) + 2) % 3 if least < _QUIET_PAIR * most else -1
            phases.append(self._changed_phase)
        return np.array(phases)
