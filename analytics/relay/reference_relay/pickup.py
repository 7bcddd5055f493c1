"""Starts a recording when the impedance enters the outermost zone, however slowly it gets there."""

import numpy as np

from analytics.arrays import Complexes
from analytics.kernels import inline_kernel
from analytics.network import Line
from analytics.relay.settings import Settings
from analytics.rings import Record

UNSEEN, _OUTSIDE, _INSIDE = range(3)
_DROP_OFF = 1.05

PICKUP = np.dtype(
    [
        ("reach_ohm", np.complex128, 2),  # of the ground and the phase loops; 0 where there is no relay
        ("resistance_ohm", np.float64, 2),  # 0 for a mho zone
        ("residual", np.complex128),  # times the sum of the currents
        ("least_current_a", np.float64),
        ("place", np.int8),  # of the impedance at the last reading
    ],
    align=True,
)


def set_pickup(pickup: Record, settings: Settings, line: Line) -> None:
    """Watch the longest forward zone."""
    if forward := [zone for zone in settings.zones if not zone.reverse]:
        zone = max(forward, key=lambda zone: abs(zone.reach_ohm))
        pickup["reach_ohm"] = zone.ground_reach_ohm, zone.reach_ohm
        pickup["resistance_ohm"] = zone.ground_resistance_ohm or 0, zone.resistance_ohm or 0
        pickup["residual"], pickup["least_current_a"] = (line.z0_ohm / line.z1_ohm - 1) / 3, settings.least_current_a


@inline_kernel
def picks_up(pickup: Record, phasors: Complexes) -> bool:
    """Whether these phasors, which must be finite, take a loop into the zone when none was in it."""
    if pickup.reach_ohm[0].imag == 0:
        return False
    residual = pickup.residual * (phasors[0] + phasors[1] + phasors[2])
    scale, inside = _DROP_OFF if pickup.place == _INSIDE else 1.0, False
    for loop in range(6):
        kind, phase, other = loop // 3, loop % 3, (loop + 1) % 3
        amperes = phasors[phase] - phasors[other] if kind else phasors[phase] + residual
        volts = phasors[3 + phase] - phasors[3 + other] if kind else phasors[3 + phase]
        squared = amperes.real**2 + amperes.imag**2
        if squared > pickup.least_current_a**2:
            # The impedance, the reach and the blinder are all times `squared`, which saves a division.
            seen, reach = volts * amperes.conjugate(), pickup.reach_ohm[kind] * (scale * squared)
            blinder = pickup.resistance_ohm[kind] * scale * squared
            if blinder == 0:
                inside |= ((reach - seen) * seen.conjugate()).real >= 0
            elif -0.27 * seen.real <= seen.imag <= reach.imag:
                inside |= abs(seen.real * reach.imag - seen.imag * reach.real) <= blinder * reach.imag
    rising = inside and pickup.place == _OUTSIDE
    pickup.place = _INSIDE if inside else _OUTSIDE
    return bool(rising)
