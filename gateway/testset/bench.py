"""Runs a scenario on a grid with relays in the loop, and keeps what each bay saw beside the truth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from analytics.simulation import Fault, Instruments, Scenario, Simulation, Switching
from analytics.simulation.instruments import IDEAL
from analytics.waveform import NS_PER_S, Edge, Trace, Waveform
from gateway.config.grid import BayConfig, Grid
from gateway.config.relay import RelayConfig, ZoneConfig
from gateway.errors import InputError
from gateway.testset.relay import DistanceRelay

_USUAL_RELAY = RelayConfig(zones=(ZoneConfig(reach_percent=80), ZoneConfig(reach_percent=125, delay_ms=300)))
_SAMPLES_A_CYCLE = 80
_SAMPLER_LAG_S = 0.002
_UNPROTECTED_STAGE_S = 0.1


@dataclass(frozen=True)
class Protection:
    """What follows a trip, at every line end. An end with no relay in the grid file has the usual two zones."""

    breaker_s: float = 0.03  # from the trip until the contacts part
    reclose_s: float | None = 0.6  # from the trip until the breaker closes again
    reclaim_s: float = 1.0  # a trip this soon after reclosing is final


USUAL_PROTECTION = Protection()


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
    protection: Protection | None = USUAL_PROTECTION,
) -> Run:
    """Simulate `scenario`, with one set of `instruments` or one for each bay. With no `protection`, nothing trips.

    A bay samples at the rate of its streams, or else 80 times a cycle. The step is shortened to suit the fastest.
    """
    network = grid.network()
    bays = [(station.name, bay) for station in grid.stations for bay in station.bays]
    rates_hz = {bay.name: _rate_hz(grid, bay) for _, bay in bays}
    while scenario.step_ns * max(rates_hz.values(), default=0) > NS_PER_S / 3:
        scenario = replace(scenario, step_ns=scenario.step_ns // 2)
    try:
        simulation = Simulation(network, scenario)
    except ValueError as error:
        raise InputError(f"cannot simulate this: {error}") from error

    ends: dict[str, _End] = {}
    for station, bay in bays:
        flaws = instruments if isinstance(instruments, Instruments) else instruments.get(bay.name, IDEAL)
        ends[bay.name] = _End(simulation, bay.line, station, rates_hz[bay.name], flaws, bay.relay, protection)
    every_end = list(ends.values())
    if protection:
        covered = {(bay.line, station) for station, bay in bays}
        every_end += [
            _End(simulation, line.name, station, 32 * grid.frequency_hz, IDEAL, None, protection)
            for line in network.lines
            for station in (line.from_station, line.to_station)
            if (line.name, station) not in covered
        ]

    # A stage is shorter than the breaker time, so that no trip is due in a stage that is already solved.
    stage_s = max(protection.breaker_s - _SAMPLER_LAG_S, 0.001) if protection else _UNPROTECTED_STAGE_S
    end_s = scenario.start_s + scenario.duration_s
    for until_s in (*np.arange(scenario.start_s + stage_s, end_s, stage_s).tolist(), end_s):
        simulation.advance(until_s)
        for end in every_end:
            end.catch_up()
        simulation.forget()

    truth = []
    for index, fault in enumerate(simulation.faults):
        out_ns = next((edge.time_ns for edge in simulation.fault_burning(index).edges if not edge.value), None)
        truth.append(Truth(fault, simulation.time_ns(fault.time_s), out_ns))
    waveforms = {name: end.waveform() for name, end in ends.items()}
    return Run(tuple(truth), waveforms, {name: end.traces() for name, end in ends.items()})


def _rate_hz(grid: Grid, bay: BayConfig) -> int:
    rates_hz = {stream.rate_hz for stream in bay.sampled_values if stream.rate_hz}
    if len(rates_hz) > 1:
        raise InputError(f"bay {bay.name!r}: the test set needs one rate for all its streams, not {sorted(rates_hz)}")
    return rates_hz.pop() if rates_hz else round(_SAMPLES_A_CYCLE * grid.frequency_hz)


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
        self._simulation, self._line, self._station = simulation, line, station
        self._instruments, self._protection = instruments, protection
        self._sampler = simulation.sampler(line, station, rate_hz, instruments)
        network = simulation.network
        self._relay = DistanceRelay(settings or _USUAL_RELAY, network, network.line(line), rate_hz)
        self._parts: list[Waveform] = []
        self._reclosed_s = -inf

    def catch_up(self) -> None:
        self._parts.append(self._sampler.read())
        if not (protection := self._protection):
            return
        for trip_ns in self._relay.feed(self._parts[-1]):
            trip_s = self._instruments.true_s(self._seconds(trip_ns))
            self._simulation.operate(Switching(self._line, self._station, trip_s + protection.breaker_s))
            if protection.reclose_s is not None and trip_s > self._reclosed_s + protection.reclaim_s:
                self._reclosed_s = trip_s + protection.reclose_s
                self._simulation.operate(Switching(self._line, self._station, self._reclosed_s, close=True))

    def waveform(self) -> Waveform:
        return replace(self._parts[0], samples=np.concatenate([part.samples for part in self._parts], axis=1))

    def traces(self) -> dict[str, Trace]:
        breaker = self._simulation.breaker_closed(self._line, self._station)
        edges = tuple(
            Edge(self._simulation.time_ns(self._instruments.stamp_s(self._seconds(edge.time_ns))), edge.value)
            for edge in breaker.edges
        )
        return {**self._relay.traces(), breaker.name: replace(breaker, edges=edges)}

    def _seconds(self, time_ns: int) -> float:
        return (time_ns - self._simulation.scenario.epoch_ns) / NS_PER_S
