"""Holds the zone that operated against the located distance.

The reference relay shares the real one's settings and instrument transformers, so it cannot see that they are wrong.
"""

from math import inf

from analytics.network import Line
from analytics.relay.evidence import Finding, ms
from analytics.relay.infeed import Route
from analytics.relay.settings import Settings, Zone

_INSTANT_S = 0.1
_INFEED = 4  # by how much the far end may magnify a fault's resistance, unless the relay measured more
_MEASURED_DOUBT = 1.5  # a magnified resistance has an angle, and the relay's ratios may be what is wrong
_SURE_CURRENT = 1.25  # of `least_current_a`
_LONGEST_INSTANT_REACH = 0.95
_SHORTEST_INSTANT_REACH = 0.5  # below this, the two ends leave the middle of the line to delayed zones


def check_reach(
    settings: Settings,
    line: Line,
    operated_zone: int | None,
    distance_km: float,
    uncertainty_km: float,
    resistance_ohm: float | None,
    *,
    ground_loop: bool,
    lasted_s: float = 0.0,
    route: Route | None = None,
) -> Finding | None:
    """For a fault in the relay's protected zone, `distance_km` from it along `route`, or else along `line`.

    `line` is the one that the relay is set by, as seen from the relay.

    `operated_zone` is 0 for the scheme and None if the relay did not trip; then `lasted_s` says how long it fed the
    fault. `ground_loop` is for a fault of one phase. The finding is never firm: it rests on the line's data too.
    """
    zones = {n: zone for n, zone in enumerate(settings.zones, 1) if zone.trips and not zone.reverse}
    if operated_zone == 0 or not zones or (operated_zone and operated_zone not in zones):
        return None

    def reach(zone: Zone) -> float:
        return abs(zone.ground_reach_ohm if ground_loop else zone.reach_ohm) / abs(line.z1_ohm)

    def set_to(number: int) -> str:
        return f"set to {100 * reach(zones[number]):.0f} % of the line"

    route = route or Route((line,))
    line_ohm, true_ohm = line.z1_ohm.imag, route.impedance_ohm(distance_km)
    nearest, farthest = (ohm / line_ohm for ohm in route.seen_ohm(distance_km, uncertainty_km))
    place = f"a fault located at {distance_km:.1f} ± {uncertainty_km:.1f} km ({100 * true_ohm.imag / line_ohm:.0f} %)"
    place += f", on {route.legs[-1].name}" if route.before_km else ""
    # Resistance can move the apparent impedance either way, by up to this share of the line.
    measured_ohm = _MEASURED_DOUBT * abs(route.own.resistance_ohm - true_ohm.real) if route.own else 0.0
    blur = inf if resistance_ohm is None else max(_INFEED * resistance_ohm, measured_ohm) / abs(line.z1_ohm)
    # The parallel circuit's current scales a ground loop either way. A capacitor shortens any loop that it is in,
    # and for a moment by as much again.
    mutual = abs(line.coupling.z0m_ohm_per_km * line.length_km / line.z0_ohm) if line.coupling and ground_loop else 0
    if ground_loop:  # one residual compensation cannot suit legs that are built differently
        mutual += max(abs(1 - leg.z0_ohm / leg.z1_ohm * line.z1_ohm / line.z0_ohm) for leg in route.legs)
    passed_ohm = sum(bank.reactance_ohm for bank in line.capacitors if bank.distance_km <= distance_km + uncertainty_km)
    shortest = nearest * (1 - mutual) - 2 * passed_ohm / line_ohm - blur / 2
    longest = farthest * (1 + mutual) + blur
    if operated_zone:
        zone = zones[operated_zone]
        text = f"Zone {operated_zone}, {set_to(operated_zone)}, tripped for {place}"
        # The nearest terminal of a tee may be a tapped transformer, which a zone may well reach into.
        whole = max(route.farthest_ohm / abs(line.z1_ohm), 1.0)
        if zone.delay_s < _INSTANT_S and reach(zone) > _LONGEST_INSTANT_REACH * whole and nearest > 0.9 * whole:
            return _finding("wrong_setting", f"{text}. With no delay, it can also trip for faults beyond the line.")
        if shortest > reach(zone) * (1 + settings.reach_margin):
            return _finding("overreach", f"{text}. Check its reach, residual compensation and transformer ratios.")

    if route.own and route.own.phase_current_a < _SURE_CURRENT * settings.least_current_a:
        return None  # a weak end need not pick up
    waited_s = zones[operated_zone].delay_s if operated_zone else lasted_s
    outcome = f"zone {operated_zone} tripped" if operated_zone else f"nothing tripped in {ms(lasted_s)}"
    due = [n for n, zone in zones.items() if zone.delay_s + settings.operate_s + settings.tolerance_s < waited_s]
    # With capacitors, a relay may lose a near fault to an inversion, and zone 1 is set short or held back on purpose.
    for number in () if line.capacitors else due:
        if longest < reach(zones[number]) * (1 - settings.reach_margin):
            text = f"Zone {number}, {set_to(number)}, did not trip for {place}, and {outcome}"
            return _finding("underreach", f"{text}. Check its reach, residual compensation and transformer ratios.")
    if due and (len(due) == len(zones) or not line.capacitors):
        widest = max(due, key=lambda number: reach(zones[number]))
        needed = 1.0 if len(due) == len(zones) else _SHORTEST_INSTANT_REACH
        if reach(zones[widest]) < nearest and longest < needed:
            text = f"Zone {widest}, {set_to(widest)}, falls short of {place}, and {outcome}"
            return _finding("wrong_setting", f"{text}. Check the reach, and whether its ohms are primary or secondary.")
    return None


def _finding(code: str, text: str) -> Finding:
    return Finding(code, text, firm=False)
