"""Runs a scenario on a grid with relays in the loop, and keeps what each bay saw beside the truth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from operator import itemgetter

import numpy as np

from analytics.network import ProtectedZone
from analytics.relay.protected_line import impedance_ohm, routes_from
from analytics.simulation import Fault, Instruments, Scenario, Simulation, Switching
from analytics.simulation.instruments import IDEAL
from analytics.waveform import NS_PER_S, Edge, Trace, Waveform
from gateway.config.grid import BayConfig, Grid
from gateway.config.relay import RelayConfig, ZoneConfig
from gateway.runtime.errors import InputError
from gateway.testset.devices.protection import USUAL_PROTECTION, Defect, Protection
from gateway.testset.devices.relay import DistanceRelay, Trip

USUAL_RELAY = RelayConfig(zones=(ZoneConfig(reach_percent=80), ZoneConfig(reach_percent=125, delay_ms=300)))
_SAMPLES_A_CYCLE = 80
_SAMPLER_LAG_S = 0.002
_UNPROTECTED_STAGE_S = 0.1
_CONTACTS = {"breaker_closed": (0, 1, 2), "breaker_closed_a": (0,), "breaker_closed_b": (1,), "breaker_closed_c": (2,)}


@dataclass(frozen=True)
class Truth:
    fault: Fault
    inception_ns: int
    extinction_ns: int | None


@dataclass(frozen=True)
class Run:
    """What happened. Waveforms and traces are by bay, and are timed by the bay's clock."""

    truth: tuple[Truth, ...]
    waveforms: Mapping[str, Waveform]
    traces: Mapping[str, Mapping[str, Trace]]


def run_bench(
    grid: Grid,
    scenario: Scenario,
    instruments: Instruments | Mapping[str, Instruments] = IDEAL,
    protection: Protection | Mapping[str, Protection] | None = USUAL_PROTECTION,
) -> Run:
    """Simulate `scenario`, with `instruments` and `protection` for all or by bay. With no `protection`, nothing trips.

    A bay samples at the rate of its streams, or else 80 times a cycle. The step is shortened to suit the fastest.
    """
    network = replace(grid.network(), rotation=scenario.rotation or grid.network().rotation)  # the relays are set right
    bays = [(station.name, bay) for station in grid.stations for bay in station.bays if bay.line]
    rates_hz = {bay.name: sample_rate_hz(grid, bay) for _, bay in bays}
    while scenario.step_ns * max(rates_hz.values(), default=0) > NS_PER_S / 3:
        scenario = replace(scenario, step_ns=scenario.step_ns // 2)
    try:
        simulation = Simulation(network, scenario)
    except ValueError as error:
        raise InputError(f"cannot simulate this: {error}") from error

    def protecting(bay: str) -> Protection | None:
        return protection.get(bay, USUAL_PROTECTION) if isinstance(protection, Mapping) else protection

    ends: dict[str, _End] = {}
    for station, bay in bays:
        flaws = instruments if isinstance(instruments, Instruments) else instruments.get(bay.name, IDEAL)
        ends[bay.name] = _End(simulation, bay.line, station, rates_hz[bay.name], flaws, bay.relay, protecting(bay.name))
    every_end = list(ends.values())
    if protection is not None:
        covered = {(bay.line, station) for station, bay in bays}
        every_end += [
            _End(simulation, line.name, station, 32 * grid.frequency_hz, IDEAL, None, protecting(""))
            for line in network.lines
            for station in (line.from_station, line.to_station)
            if (line.name, station) not in covered and station not in network.junctions
        ]
    at = {(end.line, end.station): end for end in reversed(every_end)}
    for end in every_end:
        terminals = [(leg.name, station) for leg, station in network.zone_of(end.line).terminals]
        end.senders = {at[each]: False for each in terminals if each in at and each != (end.line, end.station)}

    # A stage is shorter than the breaker time, so that no trip is due in a stage that is already solved.
    breakers_s = [end.protection.breaker_s for end in every_end if end.protection]
    stage_s = max(min(breakers_s) - _SAMPLER_LAG_S, 0.001) if breakers_s else _UNPROTECTED_STAGE_S
    end_s = scenario.start_s + scenario.duration_s
    for until_s in (*np.arange(scenario.start_s + stage_s, end_s, stage_s).tolist(), end_s):
        simulation.advance(until_s)
        for end in every_end:
            end.measure()
        for end in every_end:
            end.act()
        simulation.forget()

    truth = []
    for index, fault in enumerate(simulation.faults):
        out_ns = next((edge.time_ns for edge in simulation.fault_burning(index).edges if not edge.value), None)
        truth.append(Truth(fault, simulation.time_ns(fault.time_s), out_ns))
    waveforms = {name: end.waveform() for name, end in ends.items()}
    return Run(tuple(truth), waveforms, {name: end.traces() for name, end in ends.items()})


def sample_rate_hz(grid: Grid, bay: BayConfig) -> int:
    rates_hz = {stream.rate_hz for stream in bay.sampled_values if stream.rate_hz}
    if len(rates_hz) > 1:
        raise InputError(f"bay {bay.name!r}: the test set needs one rate for all its streams, not {sorted(rates_hz)}")
    return rates_hz.pop() if rates_hz else round(_SAMPLES_A_CYCLE * grid.frequency_hz)


def _usual_relay(zone: ProtectedZone, station: str) -> RelayConfig:
    """On a tee, zone 1 stops short of the nearest terminal, and zone 2 passes the furthest with room for infeed."""
    if len(zone.legs) == 1:
        return USUAL_RELAY
    ohms = [abs(impedance_ohm(legs)) for legs in routes_from(zone, station).values()] or [1.0]
    beyond = USUAL_RELAY.zones[1].model_copy(update={"reach_percent": 200 * max(ohms) / min(ohms)})
    return RelayConfig(zones=(USUAL_RELAY.zones[0], beyond))


class _End:
    """The sampler, relay and breaker control at one line end."""

    def __init__(
        self,
        simulation: Simulation,
        line: str,
        station: str,
        rate_hz: float,
        instruments: Instruments,
        settings: RelayConfig | None,
        protection: Protection | None,
    ) -> None:
        self.line, self.station, self.protection = line, station, protection
        self.senders: dict[_End, bool] = {}  # the zone's other terminals, and what each sends
        self.sent: list[tuple[float, bool | None]] = []  # the last stage's edges of `send`, in true time
        self._simulation, self._instruments = simulation, instruments
        self._sampler = simulation.sampler(line, station, rate_hz, instruments)
        network = simulation.network
        settings = settings or _usual_relay(network.zone_of(line), station)
        # Every terminal must see the fault for an overreaching zone to trip. Any one can block, or transfer its trip.
        self._combined = all if settings.scheme == "permissive_overreach" else any
        self._relay = DistanceRelay(
            settings,
            network,
            network.line(line),
            rate_hz,
            protection or USUAL_PROTECTION,
            simulation.scenario.epoch_ns,
        )
        self._parts: list[Waveform] = []
        self._reclosed_s = -inf
        self._reclose_due = False

    def measure(self) -> None:
        self._parts.append(self._sampler.read())
        if self.protection:
            self.sent = [(self._true_s(edge.time_ns), edge.value) for edge in self._relay.measure(self._parts[-1])]

    def act(self) -> None:
        if not (protection := self.protection):
            return
        edges = [(sent_s, sender, value) for sender in self.senders for sent_s, value in sender.sent]
        for sent_s, sender, value in sorted(edges, key=itemgetter(0)):
            self.senders[sender] = bool(value)
            arrival_ns = self._stamp_ns(sent_s + protection.channel_s)
            self._relay.receive(Edge(arrival_ns, self._combined(self.senders.values())))
        for trip in self._relay.decide():
            self._open(trip, protection)
        # Left until it is nearly due, so that a failed breaker can lock it out.
        if self._reclose_due and self._reclosed_s < self._simulation.time_s + protection.breaker_s:
            self._reclose_due = False
            if not self._relay.traces()["breaker_failure"].edges:
                self._simulation.operate(Switching(self.line, self.station, self._reclosed_s, close=True))

    def _open(self, trip: Trip, protection: Protection) -> None:
        trip_s = self._true_s(trip.time_ns)
        parting_s = trip_s + protection.breaker_s + protection.lag_s(Defect.SLOW_BREAKER)
        for pole in filter(protection.opens, trip.poles):
            lag_s = protection.pole_lags_s[pole]
            self._simulation.operate(Switching(self.line, self.station, parting_s + lag_s, poles=(pole,)))
        if protection.reclose_s is not None and (self._reclose_due or trip_s > self._reclosed_s + protection.reclaim_s):
            self._reclosed_s, self._reclose_due = trip_s + protection.reclose_s, True

    def waveform(self) -> Waveform:
        return replace(self._parts[0], samples=np.concatenate([part.samples for part in self._parts], axis=1))

    def traces(self) -> dict[str, Trace]:
        traces = self._relay.traces()
        lag_s = self.protection.contact_s if self.protection else 0.0
        for name, poles in _CONTACTS.items():
            closed = self._simulation.breaker_closed(self.line, self.station, poles)
            edges = (Edge(self._stamp_ns(self._seconds(edge.time_ns) + lag_s), edge.value) for edge in closed.edges)
            traces[name] = Trace(name, closed.initial, tuple(edges))
            for number in ("_1", "_2"):  # where a bay has two breakers, they move as one
                numbered = name.replace("closed", f"closed{number}")
                traces[numbered] = replace(traces[name], name=numbered)
        return traces

    def _true_s(self, stamp_ns: int) -> float:
        return self._instruments.true_s(self._seconds(stamp_ns))

    def _stamp_ns(self, true_s: float) -> int:
        return self._simulation.time_ns(self._instruments.stamp_s(true_s))

    def _seconds(self, time_ns: int) -> float:
        return (time_ns - self._simulation.scenario.epoch_ns) / NS_PER_S
