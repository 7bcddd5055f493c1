"""Takes series capacitors out of a terminal's phasors, so that the plain line's methods apply.

Which banks lie between an end and the fault depends on where the fault is. So each stretch between banks
is tried in turn, and an answer counts only if it falls in the stretch that was assumed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.estimate import Estimate
from analytics.impedance.line_model import LINE_ERRORS, carry, section_table, two_ports
from analytics.impedance.terminal import Terminal
from analytics.network import Line, SeriesCapacitor
from analytics.phasors.windows import PhasorRun

# What a bank's voltage may be off by in a fault, as shares of its reactance times its current.
_SWINGING = 0.06  # it rings with the line below the power frequency
_LIMITED = 0.12  # its varistor conducts, and a gap may fire
_UNKNOWN = 0.4


def stretches(line: Line) -> Iterator[tuple[float, float]]:
    """The parts of the line between its banks."""
    marks = sorted({0.0, line.length_km, *(min(bank.distance_km, line.length_km) for bank in line.capacitors)})
    return pairwise(marks)


def _in_fault(bank: SeriesCapacitor, current_a: Floats) -> tuple[Complexes, Floats]:
    """Each phase's impedance in per unit of the bank's reactance, and its standard deviation."""
    if bank.protective_current_a is None:
        return np.full(current_a.shape, 0.15 - 0.65j), np.full(current_a.shape, _UNKNOWN)
    # Goldsworthy's fit to a bank with a varistor (IEEE Transactions on Power Systems 2(4), 1987).
    level = np.clip(current_a / bank.protective_current_a, 0.98, 17)
    r = 0.0745 + 0.49 * np.exp(-0.243 * level) - 35 * np.exp(-5 * level) - 0.6 * np.exp(-1.4 * level)
    x = 0.1010 - 0.005749 * level + 2.088 * np.exp(-0.8566 * level)
    # An offset current reaches the level when its RMS value is still well below it.
    doubt = np.where(current_a > 0.6 * bank.protective_current_a, _LIMITED, _SWINGING)
    return np.where(level > 0.98, r - 1j * x, -1j), doubt


def _without(run: PhasorRun, bank: SeriesCapacitor, table: Complexes, faulted: bool) -> tuple[PhasorRun, Floats]:
    """The phasors that would give the same beyond the bank if it were bypassed, and the doubt in their voltages."""
    there, back = np.empty((2, 4), np.complex128), np.empty((2, 4), np.complex128)
    two_ports(table, bank.distance_km, np.zeros(LINE_ERRORS), there)
    back[:] = there[:, [3, 1, 2, 0]] * [1, -1, -1, 1]
    at_bank, values = np.empty_like(run.values), np.empty_like(run.values)
    for window, arrived in zip(np.ascontiguousarray(run.values), at_bank, strict=True):
        carry(there, window, arrived)
    current_a = np.abs(at_bank[:, :3])
    impedance, doubt = _in_fault(bank, current_a) if faulted else (np.full(current_a.shape, -1j), 0 * current_a)
    at_bank[:, 3:] -= bank.reactance_ohm * impedance * at_bank[:, :3]
    for window, arrived in zip(at_bank, values, strict=True):
        carry(back, window, arrived)
    return replace(run, values=values), bank.reactance_ohm * (doubt * current_a).sum(axis=0) / max(len(run), 1)


def bypassed(terminal: Terminal, line: Line, until_km: float, nominal_hz: float) -> Terminal:
    """The terminal at the start of `line`, without the banks up to `until_km`."""
    for bank in line.capacitors:
        if bank.distance_km <= until_km + 1e-9:
            table = section_table(line, nominal_hz, nominal_hz)
            during, doubt_v = _without(terminal.during, bank, table, faulted=True)
            terminal = replace(
                terminal,
                before=_without(terminal.before, bank, table, faulted=False)[0],
                during=during,
                voltage_doubt_v=tuple(np.hypot(terminal.voltage_doubt_v, doubt_v)),
            )
    return terminal


def in_stretch(estimate: Estimate, stretch: tuple[float, float], line: Line) -> bool:
    """The last stretch goes on past the line's end, for one end may see a fault beyond it."""
    start_km, stop_km = stretch
    below = start_km > 0 and estimate.distance_km + estimate.uncertainty_km < start_km
    return not below and not (stop_km < line.length_km and estimate.distance_km - estimate.uncertainty_km > stop_km)


def reconciled(estimates: Sequence[Estimate]) -> list[Estimate]:
    """One estimate a method. Where a fault on either side of a bank would fit, its interval holds both."""
    merged: dict[str, Estimate] = {}
    for estimate in estimates:
        if merged.setdefault(estimate.method, estimate) is estimate:
            continue
        best, other = sorted((merged[estimate.method], estimate), key=lambda each: each.uncertainty_km)
        reach_km = abs(other.distance_km - best.distance_km) + other.uncertainty_km
        merged[estimate.method] = replace(best, uncertainty_km=max(best.uncertainty_km, reach_km))
    return list(merged.values())
