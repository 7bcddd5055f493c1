"""What only both ends of a line can show: currents that do not balance, and clocks that disagree."""

import cmath
import math

import numpy as np

from analytics.arrays import Complexes
from analytics.impedance.line_model import at_middle, charging_a, sequence
from analytics.network import Line
from analytics.phasors.rotation import in_peak_order
from analytics.wiring.bay import balanced_rotation

_LEAST_LOAD_A = 40.0
_UNBALANCED = 0.08
_CLOCK_DEG = 2.0


def _clocks(angle_deg: float, nominal_hz: float) -> str:
    if abs(abs(angle_deg) - 120) < 5:
        return "The two ends' voltages are 120° apart: the phases are named differently, or a clock is wrong."
    if abs(angle_deg) > 175:
        return "The two ends' voltages are opposite: one set has reversed polarity, or a clock is wrong."
    lag_us = abs(angle_deg) / 360 / nominal_hz * 1e6
    return f"The two ends' clocks disagree: their voltages are {abs(angle_deg):.1f}° out of step, or {lag_us:.0f} µs."


def _imbalance(near_a: complex, far_a: complex) -> str:
    ratio = -near_a / far_a if far_a else 0j
    angle_deg = abs(math.degrees(cmath.phase(ratio)))
    cause = "Check the ratios."
    if 0.8 < abs(ratio) < 1.25 and angle_deg > 150:
        cause = "One end has reversed polarity."
    elif 0.8 < abs(ratio) < 1.25 and angle_deg > 40:
        cause = "One end's currents are on the wrong phases."
    measured = f"{abs(near_a):.0f} A and {abs(far_a):.0f} A, {180 - angle_deg:.0f}° apart"
    return f"The two ends' currents do not balance: {measured}. {cause}"


def check_ends(ends: Complexes, line: Line, nominal_hz: float, *, synchronised: bool) -> list[str]:
    """Findings on the phasors of one instant, as [end, channel]. An end without load may be open, and says nothing."""
    turns = [balanced_rotation(end[3:]) for end in ends]
    if turns[0] is None or turns[1] is None:
        return []
    if turns[0] is not turns[1]:
        return ["Wrong rotation: one end turns A-B-C and the other A-C-B. Two phases are misnamed at one of them."]
    ends = in_peak_order(ends, turns[0])
    if not (np.isfinite(ends).all() and np.abs(ends[:, :3]).max(axis=1).min() > _LEAST_LOAD_A / 4):
        return []
    near, far = at_middle(ends, line, nominal_hz)
    voltages = sequence(near, 3, 1), sequence(far, 3, 1)
    if min(map(abs, voltages)) <= 0.5 * max(map(abs, voltages)):
        return []
    load_a = float(np.abs(ends[:, :3]).max())
    angle = cmath.phase(voltages[0] / voltages[1])
    findings = []
    # Of the angle, the line's reactance leaves a share in doubt, and capacitors may be in or out.
    doubt_ohm = 0.06 * abs(line.z1_ohm) + sum(bank.reactance_ohm for bank in line.capacitors)
    out_of_step = abs(math.degrees(angle)) > _CLOCK_DEG + math.degrees(load_a * doubt_ohm / abs(voltages[0]))
    near_a, far_a = sequence(near, 0, 1), sequence(far, 0, 1) * cmath.rect(1.0, angle)
    # Shunt reactors may take up all the charging current, which is at right angles to the voltage.
    left_over = (near_a + far_a) * abs(voltages[0]) / voltages[0]
    reactive_a = max(abs(left_over.imag) - charging_a(line, nominal_hz, abs(voltages[0])), 0.0)
    if load_a > _LEAST_LOAD_A and math.hypot(left_over.real, reactive_a) > _UNBALANCED * load_a + 5:
        findings.append(_imbalance(near_a, far_a))
    elif synchronised and out_of_step:  # a wrong current would move the angle too
        findings.append(_clocks(math.degrees(angle), nominal_hz))
    return findings
