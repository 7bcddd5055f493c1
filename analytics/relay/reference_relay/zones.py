"""Tests the six loops against a zone: as set, and as the least and the most that a sound relay could make of it."""

from collections.abc import Sequence
from itertools import accumulate
from math import cos, exp, radians, tan

import numpy as np

from analytics.arrays import Bools, Complexes, Floats
from analytics.impedance.loops import loop_quantities
from analytics.network import Line, Rotation
from analytics.phasors.rotation import in_peak_order
from analytics.relay.reference_relay.compensation import other_readings
from analytics.relay.reference_relay.estimator import PASSES_A_CYCLE, Passes
from analytics.relay.settings import Zone

_POSITIVE = np.exp(-2j * np.pi / 3 * np.arange(3))
_NEXT = [1, 2, 0]
_MEMORY_S = 0.1
_VOLTAGE_ERROR_PU = 0.005  # matters where the source is weak and the relay's voltage small
_COLLAPSED_PU = 0.05
_ANGLE_MARGIN_DEG = 5
_TILT = tan(radians(7))  # of a quadrilateral's top, which relays bend with the load
_SECTOR_MIDDLE_DEG, _SECTOR_HALF_DEG = 50, 65  # a quadrilateral looks from -15° to 115°
_LOAD_ANGLE_DEG = 35


def _within(product: Complexes, degrees: float) -> Bools:
    return np.asarray(product.real > np.abs(product) * cos(radians(degrees)))


def _by_loop(ground: complex, phase: complex) -> Complexes:
    return np.repeat(np.array([ground, phase], np.complex128), 3)


def outline(zone: Zone, *, ground: bool) -> Complexes:
    """The corners of the static characteristic."""
    reach = zone.ground_reach_ohm if ground else zone.reach_ohm
    resistance = zone.ground_resistance_ohm if ground else zone.resistance_ohm
    if resistance is None:
        corners = reach / 2 * (1 - np.exp(2j * np.pi * np.arange(24) / 24))
    else:
        low, high = np.exp(1j * np.radians(_SECTOR_MIDDLE_DEG + np.array([-1, 1]) * _SECTOR_HALF_DEG))
        slope = reach.real / reach.imag
        left = high * min(resistance / max(slope * high.imag - high.real, 1e-9), reach.imag / high.imag)
        right = low * resistance / (low.real - slope * low.imag)
        corners = np.array([0, right, reach + resistance, complex(max(reach.real - resistance, left.real), reach.imag)])
        corners = np.append(corners, left)
    return np.asarray(-corners if zone.reverse else corners)


class Loops:
    """Each loop's quantities at each pass. Every test gives [pass, loop]."""

    def __init__(
        self,
        passes: Passes,
        line: Line,
        phase_voltage_v: float,
        least_current_a: float,
        changes_s: Sequence[float] = (),
        rotation: Rotation = Rotation.ABC,
    ) -> None:
        by_phase = in_peak_order(_POSITIVE, rotation)  # a positive-sequence set of unit size
        by_loop = np.concatenate([by_phase, by_phase - by_phase[_NEXT]])
        phasors = np.nan_to_num(passes.phasors)
        currents = phasors[:, :3]
        self._volts, self._amperes = loop_quantities(phasors, line)
        self._rated_v = phase_voltage_v * np.abs(by_loop)
        self._size_a = np.maximum(np.abs(self._amperes), 1e-6)
        self.impedance_ohm: Complexes = self._volts * self._amperes.conj() / self._size_a**2
        self._readings_ohm = np.array([self.impedance_ohm, *other_readings(passes, line, changes_s)])
        self._compensated = bool(line.capacitors)

        positive = phasors[:, 3:] @ by_phase.conj() / 3
        fading = exp(-passes.cycle_s / PASSES_A_CYCLE / _MEMORY_S)
        memory = np.array(list(accumulate(positive.tolist(), lambda held, new: new + fading * (held - new))))
        # Relays polarise by the loop's own voltage, by the positive sequence, or by a memory of that.
        self._polarising = [self._volts, positive[:, None] * by_loop, memory[:, None] * by_loop]
        self._alive = [np.abs(volts) > _COLLAPSED_PU * self._rated_v for volts in self._polarising]

        sizes = np.abs(currents)
        largest = sizes.max(axis=1, keepdims=True)
        residual = currents.sum(axis=1, keepdims=True)
        negative = (currents @ by_phase / 3)[:, None] * by_phase.conj()
        carried = np.hstack([sizes, np.minimum(sizes, sizes[:, _NEXT])]) / least_current_a

        def selected(degrees: float, least_residual: float) -> Bools:
            """The phase whose negative sequence lies with the residual: the faulted one of one, or the sound of two."""
            return np.asarray(_within(negative * residual.conj(), degrees) & (abs(residual) > least_residual * largest))

        anywhere = np.ones_like(sizes, np.bool_)
        single, unsure = selected(45, 0.2), np.abs(negative) < 0.05 * largest
        either = selected(75, 0.05) | (unsure & (abs(residual) > 0.05 * largest))
        self._usual = np.hstack([selected(60, 0.1), anywhere]) & (carried > 1)
        self._lenient = np.hstack([either, anywhere]) & (carried > 0.25)
        self._strict = np.hstack([single & ~unsure, ~(single | single[:, _NEXT])]) & (carried > 1.25)
        # In a fault between two phases, the loops with the third carry half as much, and a relay may ignore them.
        self._strict[:, 3:] &= self._size_a[:, 3:] > 0.75 * self._size_a[:, 3:].max(axis=1, keepdims=True)
        # A relay may hold back for what looks like load, or like a blown voltage fuse.
        balanced = np.abs(negative[:, :1]) < 0.1 * largest
        loadlike = ~_within(1j * self.impedance_ohm.conj(), 90 - _LOAD_ANGLE_DEG) & balanced
        self._strict &= ~(loadlike & (np.abs(positive)[:, None] > 0.7 * phase_voltage_v))
        self._strict &= np.abs(currents - currents[0]).max(axis=1, keepdims=True) > least_current_a

    def published(self, zone: Zone) -> Bools:
        """The static characteristic with no supervision but against 0/0."""
        return np.asarray(self._inside(zone, 0.0, 0, self._volts) & (self._size_a > 1))

    def expected(self, zone: Zone) -> Bools:
        """With memory, phase selection, a least current, and three passes in a row to confirm."""
        inside = self._inside(zone, 0.0, 0, self._polarising[2]) & self._usual
        inside[2:] = inside[2:] & inside[1:-1] & inside[:-2]
        return np.asarray(inside)

    def must(self, zone: Zone, margin: Floats) -> Bools:
        """Inside by `margin` however the relay is polarised or compensated."""
        inside = self._strict & (self._alive[1] | self._alive[2])
        near = np.abs(self.impedance_ohm) < 0.1 * abs(zone.reach_ohm)  # the static edge runs through the origin
        if self._compensated:  # a capacitor can invert the loop's voltage, so no relay there polarises by it alone
            near |= self.impedance_ohm.imag < -np.abs(self.impedance_ohm.real)
        for volts, alive in zip(self._polarising, [self._alive[0] & ~near, *self._alive[1:]], strict=True):
            inside &= self._inside(zone, -margin[:, None], -1, volts).all(axis=0) | ~alive
        return np.asarray(inside)

    def may(self, zone: Zone, margin: Floats, behind: Bools) -> Bools:
        """Within `margin` of the zone by any polarisation and compensation.

        While the fault is `behind` the relay, no compensation excuses a forward zone.
        """
        inside = ~(self._alive[0] | self._alive[1] | self._alive[2])
        for volts, alive in zip(self._polarising, self._alive, strict=True):
            readings = self._inside(zone, margin[:, None], 1, volts)
            inside |= np.where(behind[:, None] & (not zone.reverse), readings[0], readings.any(axis=0)) & alive
        return np.asarray(inside & self._lenient)

    def _inside(self, zone: Zone, margin: Floats | float, side: int, polarising: Complexes) -> Bools:
        """`side` is 1 to give the zone the benefit of every doubt, -1 to deny it, and 0 for the zone as set.

        With a doubt, the result is [reading, pass, loop].
        """
        sign = -1 if zone.reverse else 1
        reach = _by_loop(zone.ground_reach_ohm, zone.reach_ohm)
        impedance = sign * (self._readings_ohm if side else self.impedance_ohm)
        error_ohm = side * _VOLTAGE_ERROR_PU * self._rated_v / self._size_a
        scale = np.maximum(1 + margin + error_ohm / np.abs(reach), 0)
        seen = sign * self._amperes * polarising.conj()
        if zone.resistance_ohm is None:
            return _within((reach * scale - impedance) * seen, 90 + side * _ANGLE_MARGIN_DEG)
        blinder = _by_loop(zone.ground_resistance_ohm or zone.resistance_ohm, zone.resistance_ohm).real
        across = np.abs(impedance.real - impedance.imag * reach.real / reach.imag)
        inside = (impedance.imag <= reach.imag * scale + side * _TILT * across) & (across <= blinder * scale)
        # Against the source's voltage, a forward fault's current lags by anything up to a quarter of a turn.
        half_deg = _SECTOR_HALF_DEG + side * (4 if side > 0 else 1) * _ANGLE_MARGIN_DEG
        inside &= impedance.imag >= -np.abs(reach) * scale
        return np.asarray(inside & _within(seen * np.exp(1j * radians(_SECTOR_MIDDLE_DEG)), half_deg))
