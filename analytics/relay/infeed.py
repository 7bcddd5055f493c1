"""How far away a fault looks to a relay, when other terminals feed the legs between them.

A leg's impedance is seen times its current over the relay's: longer with infeed, and shorter with outfeed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

import numpy as np

from analytics.detection.classify import Direction, Kind
from analytics.disturbance import Disturbance
from analytics.fault_types import FaultType
from analytics.impedance.loops import loop_quantities
from analytics.network import Line, ProtectedZone
from analytics.relay.protected_line import impedance_ohm, routes_from


@dataclass(frozen=True)
class Feed:
    """What one terminal measured in a fault's loop. Currents are RMS, and compensated in a ground loop."""

    current_a: float
    load_a: float  # before the fault
    phase_current_a: float  # the largest
    resistance_ohm: float
    forward: bool


@dataclass(frozen=True)
class Route:
    """The legs from a relay up to the faulted one, each seen from the relay's side."""

    legs: tuple[Line, ...]
    shares: tuple[tuple[float, float], ...] = ((1.0, 1.0),)  # each leg's current over the relay's: least and most
    ends_at_junction: bool = False
    farthest_ohm: float = 0.0  # to any terminal
    own: Feed | None = None

    @property
    def before_km(self) -> float:
        """Up to the faulted leg."""
        return sum(leg.length_km for leg in self.legs[:-1])

    def impedance_ohm(self, distance_km: float) -> complex:
        """Of the conductors up to a point."""
        return sum(self._by_leg(distance_km), 0j)

    def seen_ohm(self, distance_km: float, uncertainty_km: float) -> tuple[float, float]:
        """The least and the most reactance that the relay may see to a fault without resistance."""
        near_km, far_km = distance_km - uncertainty_km, distance_km + uncertainty_km
        least = sum(ohm.imag * share for ohm, (share, _) in zip(self._by_leg(near_km), self.shares, strict=True))
        most = sum(ohm.imag * share for ohm, (_, share) in zip(self._by_leg(far_km), self.shares, strict=True) if ohm)
        # Near a junction the fault may lie on another leg, which other terminals feed.
        past_end = self.ends_at_junction and far_km > self.before_km + self.legs[-1].length_km
        return least, inf if past_end or (len(self.legs) > 1 and near_km < self.before_km) else most

    def _by_leg(self, distance_km: float) -> list[complex]:
        """The last leg goes on past its end."""
        ohms, left_km = [], max(distance_km, 0)
        for leg in self.legs:
            ohms.append(0j)
            for section in leg.sections:
                part_km = min(left_km, section.length_km)
                ohms[-1], left_km = ohms[-1] + part_km * section.z1_ohm_per_km, left_km - part_km
        ohms[-1] += left_km * self.legs[-1].z1_ohm / self.legs[-1].length_km
        return ohms


def feed_of(disturbance: Disturbance, inception_ns: int, fault_type: FaultType, line: Line) -> Feed | None:
    """Of the stage that begins nearest to the inception, by the bay's clock. None if it has no currents."""
    stage = min(disturbance.stages, key=lambda each: abs(each.start_ns - inception_ns), default=None)
    if stage is None or not (len(disturbance.before(stage)) and len(disturbance.during(stage))):
        return None
    runs = disturbance.before(stage), disturbance.during(stage)
    volts, amperes = loop_quantities(np.array([run.mean(disturbance.slip_hz, stage.start_ns) for run in runs]), line)
    loop = fault_type.phases[0] + 3 * (len(fault_type.phases) > 1)
    load_a, current_a = np.abs(amperes[:, loop]).tolist()
    if not current_a > 0 or stage.saturated_phases:
        return None
    directions = {each.label.direction for each in disturbance.stages if each.label.kind is Kind.FAULT}
    resistance_ohm = float(np.nan_to_num((volts[1, loop] / amperes[1, loop]).real))
    return Feed(current_a, load_a, stage.current_a, resistance_ohm, directions == {Direction.FORWARD})


def route_to(zone: ProtectedZone, station: str, faulted: Line, feeds: Mapping[str, Feed]) -> Route:
    """From the relay at `station`. `feeds` is by terminal; one that is missing may have carried anything."""
    legs = max((zone.path(station, end) for end in (faulted.from_station, faulted.to_station)), key=len)
    others, own = routes_from(zone, station), feeds.get(station)
    shares = []
    for leg in legs:
        joined = [feeds.get(end) for end, route in others.items() if leg not in route]
        heard = [feed for feed in joined if feed]
        if not joined:
            shares.append((1.0, 1.0))
        elif own is None or len(heard) < len(joined):
            shares.append((0.0, inf))
        else:  # the terminals need share no clock, so only the currents' sizes and directions are used
            out_a = sum(feed.load_a if feed.forward else feed.current_a for feed in heard)
            in_a = sum(feed.current_a for feed in heard)
            shares.append((max(1 - out_a / own.current_a, 0.0), 1 + in_a / own.current_a))
    farthest_ohm = max((abs(impedance_ohm(route)) for route in others.values()), default=0.0)
    return Route(legs, tuple(shares), legs[-1].to_station not in others, farthest_ohm, own)
