"""What the currents in the milliseconds after a front say of its cause."""

import math

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.detection.settings import Sensitivity
from analytics.fault_types import FaultType

PHASE_AXES: Complexes = np.exp(2j * np.pi * np.arange(3) / 3)
_TO_GROUND = (FaultType.AG, FaultType.BG, FaultType.CG)
_WITHOUT = ((FaultType.BC, FaultType.BCG), (FaultType.CA, FaultType.CAG), (FaultType.AB, FaultType.ABG))
_LEAST_AFTER_S, _LEAST_FOR_TYPE_S = 1e-3, 2e-3


def aerial(phases: Floats) -> Complexes:
    """Both aerial modes as alpha + j beta. The slow ground mode cancels."""
    a, b, c = phases
    return np.asarray((2 * a - b - c) / 3 + 1j / math.sqrt(3) * (b - c))


def _change(currents: Floats, at: int, period: float) -> Floats | None:
    """Up to a cycle of the currents from `at` on, less the load that flowed before."""
    step = max(1, int(period / 400))
    numbers = np.arange(max(at - round(period), 0), min(at + round(period), currents.shape[1]), step)
    numbers = numbers[np.isfinite(currents[:, numbers]).all(axis=0)]
    before, after = numbers < at - 2, numbers >= at
    if before.sum() < 3 or after.sum() < 6:
        return None
    values, turning = currents[:, numbers], np.exp(2j * np.pi * numbers / period)
    if before.sum() * step > period / 2:
        basis = np.array([turning.real, turning.imag, np.ones(len(numbers))])
        load = np.linalg.lstsq(basis[:, before].T, values[:, before].T)[0].T @ basis
    else:  # so short a stretch fixes only a balanced load
        load = (np.mean(aerial(values[:, before]) / turning[before]) * turning / PHASE_AXES[:, None]).real
    return np.asarray((values - load)[:, after])


def _rms(values: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(values**2, axis=-1)))


def _fault_type(change: Floats) -> FaultType | None:
    """One faulted loop keeps the aerial modes on a line; more make them turn."""
    modes, ground = aerial(change), change.mean(axis=0)
    turned = modes / PHASE_AXES[:, None]
    along, across = _rms(turned.real), _rms(turned.imag)
    size = math.hypot(along[0], across[0])
    grounded, ungrounded = _rms(ground) > 0.1 * size, _rms(ground) < 0.01 * size
    agreement = turned.real @ ground / np.maximum(len(ground) * along * _rms(ground), 1e-9)
    for phase in range(3):
        if across[phase] < 0.02 * size and grounded and agreement[phase] > 0.5:
            return _TO_GROUND[phase]
        if along[phase] < 0.02 * size and ungrounded:
            return _WITHOUT[phase][0]
    if abs(np.mean(modes**2)) > 0.98 * size**2:
        return None
    if ungrounded:
        return FaultType.ABC
    healthy, second, _ = np.argsort(phases := _rms(change))
    if grounded and agreement[healthy] < -0.8 and phases[healthy] < 0.3 * phases[second]:
        return _WITHOUT[healthy][1]
    return None


def aftermath(currents: Floats, at: int, rate_hz: float, sensitivity: Sensitivity) -> tuple[bool, FaultType | None]:
    """Whether the change that starts at sample `at` lasts as a short circuit's does, and its type if that is plain."""
    after_s = (currents.shape[1] - at) / rate_hz
    change = _change(currents, at, rate_hz / sensitivity.nominal_hz)
    if change is None or after_s < _LEAST_AFTER_S:
        return False, None
    half = change.shape[1] // 2
    early, late = _rms(change[:, :half]).max(), _rms(change[:, half:]).max()
    if late < max(sensitivity.fault_current_a / 2, 0.4 * early):
        return False, None
    return True, _fault_type(change) if after_s >= _LEAST_FOR_TYPE_S else None
