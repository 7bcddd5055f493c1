"""The rectangular zones of Dias Filho 2015 (4.1-4.4), and its figure of merit for two relays (4.5, 4.6)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analytics.arrays import Bools, Complexes

WEIGHTS = {"zone1": 2.0, "zone2": 3.0, "line": 1.5, "fault": 3.5}
LASTING_S = 0.25
ZONE2_DELAY_S = 0.4

Entries = Mapping[str, int | None]  # by zone, the sample of the lasting entry


@dataclass(frozen=True)
class Rectangle:
    """Two opposite corners in the R-X plane."""

    low_ohm: complex
    high_ohm: complex

    def holds(self, impedances_ohm: Complexes) -> Bools:
        above, below = impedances_ohm - self.low_ohm, self.high_ohm - impedances_ohm
        return (above.real >= 0) & (above.imag >= 0) & (below.real >= 0) & (below.imag >= 0)

    def entry(self, impedances_ohm: Complexes, lasting_samples: int) -> int | None:
        """The first sample from which the trajectory stays inside for that long."""
        edges = np.flatnonzero(np.diff(self.holds(impedances_ohm), prepend=False, append=False))
        lasting = edges[::2][edges[1::2] - edges[::2] >= lasting_samples]
        return int(lasting[0]) if len(lasting) else None


def relay_zones(z1_ohm: complex) -> dict[str, Rectangle]:
    """Zones 1 and 2 and the line itself. The thesis gives no lower limit of reactance; here it is zero."""
    r, x = z1_ohm.real, z1_ohm.imag
    reaches = {"zone1": (2 * r, 0.8 * x), "zone2": (2 * r, 1.2 * x), "line": (r, x)}
    return {name: Rectangle(complex(-reach[0]), complex(*reach)) for name, reach in reaches.items()}


def zone_entries(impedances_ohm: Complexes, rate_hz: float, z1_ohm: complex, true_distance: float) -> Entries:
    """The lasting entries that are scored. The zone `fault` is the true impedance ± 20 %."""
    zones = relay_zones(z1_ohm) | {"fault": Rectangle(0.8 * true_distance * z1_ohm, 1.2 * true_distance * z1_ohm)}
    return {name: zone.entry(impedances_ohm, round(LASTING_S * rate_hz)) for name, zone in zones.items()}


def trip_sample(impedances_ohm: Complexes, rate_hz: float, z1_ohm: complex) -> int | None:
    """When the relay trips: at once in zone 1, or after its delay in zone 2."""
    zones, trips = relay_zones(z1_ohm), []
    for name, delay in (("zone1", 0), ("zone2", round(ZONE2_DELAY_S * rate_hz))):
        if (entry := zones[name].entry(impedances_ohm, delay + 1)) is not None:
            trips.append(entry + delay)
    return min(trips, default=None)


def merit_ratio(cases: Sequence[tuple[Entries, Entries]], weights: Mapping[str, float] = WEIGHTS) -> float:
    """RDT: the first relay's weighted wins over the second's. With the weight of one zone alone, it is RDZ.

    The first wins only by entering strictly earlier. This counts wins, and measures neither speed nor accuracy.
    """
    won = lost = 0.0
    for first, second in cases:
        for zone, weight in weights.items():
            ours, theirs = first[zone], second[zone]
            if ours is not None and (theirs is None or ours < theirs):
                won += weight
            else:
                lost += weight
    return won / lost if lost else math.inf
