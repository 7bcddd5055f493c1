"""What only all the ends of a line can show: currents that do not balance, and clocks or rotations that disagree."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analytics.arrays import Complexes
from analytics.impedance.line_model import LINE_ERRORS, charging_a, reactor_siemens, section_table, two_ports
from analytics.network import Line, ProtectedZone, Rotation
from analytics.phasors.rotation import in_peak_order, spelled
from analytics.phasors.sequences import to_sequences
from analytics.wiring.bay import balanced_rotation

_LEAST_LOAD_A = 40.0
_UNBALANCED = 0.08
_CLOCK_DEG = 2.0


@dataclass(frozen=True)
class _Flow:
    """The positive sequence that arrives at a point, and the widest angle between terminals' voltages on the way."""

    current_a: complex
    voltage_v: complex
    apart_rad: float = 0.0

    def joined(self, other: "_Flow") -> "_Flow":
        """Where two meet their voltages are one, so the other is turned to agree, whatever its clock."""
        angle = cmath.phase(self.voltage_v / other.voltage_v)
        current_a = self.current_a + other.current_a * cmath.rect(1.0, angle)
        return _Flow(current_a, self.voltage_v, max(self.apart_rad, other.apart_rad, abs(angle)))

    def along(self, leg: Line, km: float, nominal_hz: float) -> "_Flow":
        ports = np.empty((2, 4), np.complex128)
        two_ports(section_table(leg, nominal_hz, nominal_hz), km, np.zeros(LINE_ERRORS), ports)
        a, b, c, d = ports[0].tolist()
        return _Flow(d * self.current_a - c * self.voltage_v, a * self.voltage_v - b * self.current_a, self.apart_rad)


def _into(leg: Line, zone: ProtectedZone, flows: Mapping[str, _Flow], nominal_hz: float) -> _Flow:
    """What enters a leg at its start: from the terminal there, or from the other legs of the junction."""
    node = leg.from_station
    if node in flows:
        return flows[node]
    total = None
    for other in zone.legs:
        if other.name != leg.name and node in (other.from_station, other.to_station):
            seen = other.seen_from(other.other_end(node))
            flow = _into(seen, zone, flows, nominal_hz).along(seen, seen.length_km, nominal_hz)
            flow = _Flow(flow.current_a - reactor_siemens(seen, node) * flow.voltage_v, flow.voltage_v, flow.apart_rad)
            total = total.joined(flow) if total else flow
    return total or _Flow(cmath.nan, cmath.nan)


def _at_middle(own: Line, zone: ProtectedZone, flows: Mapping[str, _Flow], nominal_hz: float) -> list[_Flow]:
    """What reaches the middle of a leg from its start, and from its other side."""
    sides = (own, own.seen_from(own.to_station))
    return [_into(leg, zone, flows, nominal_hz).along(leg, own.length_km / 2, nominal_hz) for leg in sides]


def _clocks(whose: str, angle_deg: float, nominal_hz: float) -> str:
    if abs(angle_deg - 120) < 5:
        return f"{whose} voltages are 120° apart: the phases are named differently, or a clock is wrong."
    if angle_deg > 175:
        return f"{whose} voltages are opposite: one set has reversed polarity, or a clock is wrong."
    lag_us = angle_deg / 360 / nominal_hz * 1e6
    return f"{whose} clocks disagree: their voltages are {angle_deg:.1f}° out of step, or {lag_us:.0f} µs."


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


def check_ends(
    ends: Mapping[str, Complexes], zone: ProtectedZone, nominal_hz: float, *, synchronised: bool
) -> list[str]:
    """Findings on six phasors of one instant from each terminal that was heard, by station.

    Balance and clocks need every terminal. One without current may be open, with its VT on the bus, and says nothing.
    """
    turns = {station: turn for station, phasors in ends.items() if (turn := _rotation_at(phasors))}
    if len(set(turns.values())) > 1:
        seen = ", ".join(f"{spelled(turn)} at {station}" for station, turn in sorted(turns.items()))
        return [f"Wrong rotation: the phases turn {seen}. Two phases are misnamed at one end."]
    values = np.array(list(ends.values()))
    if len(turns) < len(zone.terminals) or not np.isfinite(values).all():
        return []
    flows = {
        station: _Flow(*to_sequences(in_peak_order(phasors, turns[station]).reshape(2, 3))[:, 1].tolist())
        for station, phasors in ends.items()
    }
    return _check_flows(flows, float(np.abs(values[:, :3]).max()), zone, nominal_hz, synchronised=synchronised)


def _rotation_at(phasors: Complexes) -> Rotation | None:
    """By the voltages, or else the currents. An end without load may be dead, with noise or induction for a voltage."""
    if not np.abs(phasors[:3]).max() > _LEAST_LOAD_A / 4:
        return None
    return balanced_rotation(phasors[3:] if np.isfinite(phasors[3:]).all() else phasors[:3])


def _check_flows(
    flows: Mapping[str, _Flow], load_a: float, zone: ProtectedZone, nominal_hz: float, *, synchronised: bool
) -> list[str]:
    sizes_v = [abs(flow.voltage_v) for flow in flows.values()]
    voltage_v = max(sizes_v)
    if min(sizes_v) <= voltage_v / 2:
        return []
    # A reactor may be switched out, or not stated. Its current is at right angles to the voltage.
    stated_a = sum(voltage_v / reactor.reactance_ohm for leg in zone.legs for reactor in leg.reactors)
    doubt_a = max(stated_a, sum(charging_a(leg, nominal_hz, voltage_v) for leg in zone.legs))

    def unbalanced(flows: Mapping[str, _Flow]) -> bool:
        total = _Flow.joined(*_at_middle(zone.legs[0], zone, flows, nominal_hz))
        left_a = total.current_a * abs(total.voltage_v) / total.voltage_v
        return math.hypot(left_a.real, max(abs(left_a.imag) - doubt_a, 0.0)) > _UNBALANCED * load_a + 5

    near, far = _at_middle(zone.legs[0], zone, flows, nominal_hz)
    total = near.joined(far)
    if load_a > _LEAST_LOAD_A and unbalanced(flows):
        if len(flows) == 2:
            return [_imbalance(near.current_a, total.current_a - near.current_a)]
        mending = [
            station
            for station, flow in flows.items()
            if not unbalanced({**flows, station: _Flow(-flow.current_a, flow.voltage_v)})
        ]
        cause = "Check the ratios, the polarities and the phases."
        if len(mending) == 1:
            cause = f"They would if the polarity at {mending[0]} were reversed."
        return [f"The terminals' currents do not balance: {abs(total.current_a):.0f} A are left over. {cause}"]
    # Of the angle, the line's reactance leaves a share in doubt, and capacitors may be in or out.
    doubt_ohm = sum(0.06 * abs(leg.z1_ohm) + sum(bank.reactance_ohm for bank in leg.capacitors) for leg in zone.legs)
    apart_deg = math.degrees(total.apart_rad)
    if synchronised and apart_deg > _CLOCK_DEG + math.degrees(load_a * doubt_ohm / voltage_v):
        return [_clocks("The two ends'" if len(flows) == 2 else "The terminals'", apart_deg, nominal_hz)]
    return []
