"""A simulated distance relay's logic: timers, schemes, pole selection and breaker failure."""

from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

from analytics.network import Line, Network
from analytics.relay.protected_line import protected_line
from analytics.waveform import NS_PER_S, Edge, Trace, Waveform
from gateway.config.relay import RelayConfig
from gateway.testset.devices.measuring import Elements, Pass
from gateway.testset.devices.protection import USUAL_PROTECTION, Defect, Protection

_SECURITY_PASSES = 4  # in a row, to pick up or to drop off
_SHORTEST_TRIP_NS = 100_000_000
_ALL_POLES = (0, 1, 2)
_POLE_TRIPS = ("trip_a", "trip_b", "trip_c")


class Trip(NamedTuple):
    time_ns: int
    poles: tuple[int, ...]


@dataclass
class _Pickup:
    started_ns: int | None = None
    contrary_passes: int = 0

    def update(self, time_ns: int, seen: bool) -> None:
        self.contrary_passes = 0 if seen == (self.started_ns is not None) else self.contrary_passes + 1
        if self.contrary_passes >= _SECURITY_PASSES:
            self.started_ns, self.contrary_passes = time_ns if seen else None, 0


class DistanceRelay:
    """Gives its signals timed by the clock of its samples. `epoch_ns` is the zero of `protection.unwanted_at_s`.

    `feed` is `measure` and then `decide`. Relays that share a channel all measure, then `receive`, then decide.
    """

    def __init__(
        self,
        config: RelayConfig,
        network: Network,
        line: Line,
        rate_hz: float,
        protection: Protection = USUAL_PROTECTION,
        epoch_ns: int = 0,
    ) -> None:
        line = protected_line(network, line)
        self._settings = settings = config.resolve(line)
        self._protection, defect = protection, protection.defect
        zones = list(settings.zones)
        if zones and defect in (Defect.OVERREACH, Defect.UNDERREACH):
            first, scale = zones[0], 1 + protection.reach_error * (1 if defect is Defect.OVERREACH else -1)
            zones[0] = replace(
                first, reach_ohm=first.reach_ohm * scale, ground_reach_ohm=first.ground_reach_ohm * scale
            )
        self._elements = Elements(zones, settings.least_current_a, network, line, rate_hz, protection.estimator)
        share = protection.timer_share if defect is Defect.EARLY_TRIP else 1.0
        self._late_ns = _ns(protection.lag_s(Defect.LATE_TRIP))
        self._delays_ns = [_ns(zone.delay_s * share) + self._late_ns for zone in zones]
        self._output_ns = _ns(protection.output_s)
        self._unwanted_ns = epoch_ns + _ns(protection.unwanted_at_s) if defect is Defect.UNWANTED_TRIP else None
        self._pickups = [_Pickup() for _ in zones]
        self._measured: list[tuple[Pass, list[int | None]]] = []
        self._arriving: deque[Edge] = deque()
        self._received = False
        self._tripped_ns: dict[int, int] = {}  # by pole, while the trip lasts
        self._three_pole_until_ns: int | None = None
        self._zone_signals = [(f"zone{n}_start", f"zone{n}_operate") for n in range(1, len(zones) + 1)]
        names = [name for pair in self._zone_signals for name in pair]
        names += ["trip", *_POLE_TRIPS, "breaker_failure", "send", "receive", "block"]
        self._edges: dict[str, list[Edge]] = {name: [] for name in names}

    def feed(self, waveform: Waveform) -> list[Trip]:
        """Take the next samples. Returns the trips that they caused."""
        self.measure(waveform)
        return self.decide()

    def measure(self, waveform: Waveform) -> list[Edge]:
        """Take the next samples. Returns the new edges of `send`."""
        known = len(self._edges["send"])
        for seen in self._elements.feed(waveform):
            for pickup, inside in zip(self._pickups, seen.inside, strict=True):
                pickup.update(seen.time_ns, inside)
            starts_ns = [pickup.started_ns for pickup in self._pickups]
            self._set("send", seen.time_ns, self._sends([start_ns is not None for start_ns in starts_ns]))
            self._measured.append((seen, starts_ns))
        return self._edges["send"][known:]

    def receive(self, edge: Edge) -> None:
        """Take an edge of the far end's `send`, timed at its arrival."""
        self._arriving.append(edge)

    def decide(self) -> list[Trip]:
        """Returns the trips that follow from what has been measured since the last call."""
        trips = [self._pass(seen, starts_ns) for seen, starts_ns in self._measured]
        self._measured.clear()
        return [trip for trip in trips if trip]

    def traces(self) -> dict[str, Trace]:
        return {name: Trace(name, False, tuple(edges)) for name, edges in self._edges.items()}

    def _sends(self, started: list[bool]) -> bool:
        match self._settings.scheme:
            case "none":
                return False
            case "permissive_overreach":
                return started[self._settings.scheme_zone - 1]
            case "blocking":
                return any(on and zone.reverse for on, zone in zip(started, self._settings.zones, strict=True))
            case _:
                return any(started[:1])

    def _scheme_trips(self, time_ns: int, starts_ns: list[int | None]) -> bool:
        settings = self._settings
        if settings.scheme in ("none", "direct_transfer"):
            return settings.scheme == "direct_transfer" and self._received
        start_ns = starts_ns[settings.scheme_zone - 1]
        due = start_ns is not None and time_ns - start_ns >= _ns(settings.scheme_delay_s) + self._late_ns
        return due and self._received != (settings.scheme == "blocking")

    def _pass(self, seen: Pass, starts_ns: list[int | None]) -> Trip | None:
        time_ns, zones = seen.time_ns, self._settings.zones
        while self._arriving and self._arriving[0].time_ns <= time_ns:
            self._received = bool(self._arriving.popleft().value)
            self._set("receive", time_ns, self._received)
        blocked = any(zone.blocks and start_ns is not None for zone, start_ns in zip(zones, starts_ns, strict=True))
        self._set("block", time_ns, blocked)
        able = not blocked and self._protection.defect is not Defect.FAILURE_TO_TRIP
        fast, three_pole = able and self._scheme_trips(time_ns, starts_ns), False
        for zone, start_ns, delay_ns, names in zip(zones, starts_ns, self._delays_ns, self._zone_signals, strict=True):
            due = able and zone.trips and start_ns is not None and time_ns - start_ns >= delay_ns
            self._set(names[0], time_ns, start_ns is not None)
            self._set(names[1], time_ns, due)
            fast |= due and not zone.delay_s
            three_pole |= due and zone.delay_s > 0
        if self._unwanted_ns is not None and time_ns >= self._unwanted_ns:
            self._unwanted_ns, three_pole = None, True
        if not (fast or three_pole or self._tripped_ns):
            return None
        return self._drive(seen, self._poles(seen, three_pole) if fast or three_pole else ())

    def _poles(self, seen: Pass, three_pole: bool) -> tuple[int, ...]:
        if three_pole or not self._settings.single_pole:
            return _ALL_POLES
        if self._tripped_ns:
            outlasted = seen.time_ns - min(self._tripped_ns.values()) >= _ns(self._settings.breaker_failure_s)
            return _ALL_POLES if outlasted else tuple(self._tripped_ns)
        if seen.lone_phase < 0 or (self._three_pole_until_ns is not None and seen.time_ns < self._three_pole_until_ns):
            return _ALL_POLES
        return ((seen.lone_phase + (self._protection.defect is Defect.WRONG_PHASE)) % 3,)

    def _drive(self, seen: Pass, poles: tuple[int, ...]) -> Trip | None:
        """Set the trip outputs. Returns the poles that are newly tripped."""
        time_ns, tripped_ns = seen.time_ns, self._tripped_ns
        fresh = tuple(pole for pole in poles if pole not in tripped_ns)
        tripped_ns.update(dict.fromkeys(fresh, time_ns))
        if not poles and time_ns - max(tripped_ns.values()) >= _SHORTEST_TRIP_NS:
            tripped_ns.clear()
            self._three_pole_until_ns = time_ns + _ns((self._protection.reclose_s or 0) + self._protection.reclaim_s)
        self._set("trip", time_ns, bool(tripped_ns))
        for pole, name in enumerate(_POLE_TRIPS):
            self._set(name, time_ns, pole in tripped_ns)
        overdue_ns = time_ns - _ns(self._settings.breaker_failure_s)
        failed = any(seen.flowing[pole] and since_ns <= overdue_ns for pole, since_ns in tripped_ns.items())
        self._set("breaker_failure", time_ns, failed)
        return Trip(time_ns + self._output_ns, fresh) if fresh else None

    def _set(self, name: str, time_ns: int, value: bool) -> None:
        edges = self._edges[name]
        if value != bool(edges and edges[-1].value):
            edges.append(Edge(time_ns + self._output_ns, value))


def _ns(seconds: float) -> int:
    return round(seconds * NS_PER_S)
