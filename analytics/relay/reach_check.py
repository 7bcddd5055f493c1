"""Holds the zone that operated against the located distance.

The reference relay shares the real one's settings and instrument transformers, so it cannot see that they are wrong.
"""

from analytics.network import Line
from analytics.relay.evidence import Finding, ms
from analytics.relay.settings import Settings, Zone

_INSTANT_S = 0.1
_INFEED = 4  # by how much the far end may magnify a fault's resistance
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
) -> Finding | None:
    """For a fault on the relay's own line. `line` and `distance_km` are as seen from the relay.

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

    nearest, farthest = (_share(line, distance_km + side * uncertainty_km) for side in (-1, 1))
    place = f"a fault located at {distance_km:.1f} ± {uncertainty_km:.1f} km ({100 * _share(line, distance_km):.0f} %)"
    # Resistance can move the apparent impedance either way, by up to this share of the line.
    blur = float("inf") if resistance_ohm is None else _INFEED * max(resistance_ohm, 0) / abs(line.z1_ohm)
    # The parallel circuit's current scales a ground loop either way. A capacitor shortens any loop that it is in,
    # and for a moment by as much again.
    mutual = abs(line.coupling.z0m_ohm_per_km * line.length_km / line.z0_ohm) if line.coupling and ground_loop else 0
    passed_ohm = sum(bank.reactance_ohm for bank in line.capacitors if bank.distance_km <= distance_km + uncertainty_km)
    shortest = nearest * (1 - mutual) - 2 * passed_ohm / line.z1_ohm.imag - blur / 2
    longest = farthest * (1 + mutual) + blur
    if operated_zone:
        zone = zones[operated_zone]
        text = f"Zone {operated_zone}, {set_to(operated_zone)}, tripped for {place}"
        if zone.delay_s < _INSTANT_S and reach(zone) > _LONGEST_INSTANT_REACH and nearest > 0.9:
            return _finding("wrong_setting", f"{text}. With no delay, it can also trip for faults beyond the line.")
        if shortest > reach(zone) * (1 + settings.reach_margin):
            return _finding("overreach", f"{text}. Check its reach, residual compensation and transformer ratios.")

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


def _share(line: Line, distance_km: float) -> float:
    """Of the line's reactance, which a cable section makes differ from the share of its length."""
    reactance_ohm, left_km = 0.0, max(distance_km, 0)
    for section in line.sections:
        part_km = min(left_km, section.length_km)
        reactance_ohm, left_km = reactance_ohm + part_km * section.z1_ohm_per_km.imag, left_km - part_km
    return reactance_ohm / line.z1_ohm.imag + left_km / line.length_km
