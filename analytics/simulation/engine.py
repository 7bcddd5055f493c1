"""A simulation that can be advanced in stages, so that relays can operate its breakers."""

import heapq
from cmath import phase
from dataclasses import replace
from math import pi, radians
from typing import NamedTuple

import numpy as np

from analytics.arrays import Floats
from analytics.network import Network
from analytics.simulation.circuit import Circuit
from analytics.simulation.elements import TO_PHASES
from analytics.simulation.instruments import IDEAL, Instruments, Sampler, Terminal
from analytics.simulation.scenario import Fault, Scenario, Switching
from analytics.simulation.solver import Solver
from analytics.waveform import NS_PER_S, Edge, Trace, Waveform

_DEIONISATION_S = 0.02


class _Command(NamedTuple):
    step: int
    switch: int
    close: bool
    poles: tuple[int, ...]


class _Block(NamedTuple):
    first_step: int
    volts: Floats  # [step, unknown]
    amperes: Floats  # [step, pole]


class Simulation:
    """The network in steady state at the scenario's start. `advance` moves it on.

    `faults` are the scenario's, with the times at which they really begin.
    """

    def __init__(self, network: Network, scenario: Scenario) -> None:
        scenario.check(network)
        self.network, self.scenario = network, scenario
        self._circuit = circuit = Circuit(network, scenario)
        self._frequency_hz = scenario.frequency_hz or network.frequency_hz
        self._first_step = self._step = self._kept_from = self._step_at(scenario.start_s)
        self._commands: list[_Command] = []
        self._blocks: list[_Block] = []
        self._moves: list[tuple[int, int, tuple[bool, ...]]] = []  # step, switch, poles closed
        self._unfed: set[int] = set()
        for switching in sorted(scenario.switchings, key=lambda each: each.time_s):
            if switching.time_s > scenario.start_s:
                self.operate(switching)
            else:
                for pole in switching.poles:
                    circuit.switches[circuit.breaker(switching.line, switching.station)].closed[pole] = switching.close
        self._initially_closed = [tuple(switch.closed) for switch in circuit.switches]
        self._solver = Solver(circuit, 2 * pi * self._frequency_hz * scenario.step_ns / NS_PER_S, self._step)
        self._steady_volts = self._solver.steady_volts.reshape(-1, 3)
        self._steady_amperes = [
            switch.conductance() @ (self._steady_volts[switch.near] - self._steady_volts[switch.far])
            for switch in circuit.switches
        ]
        self.faults = tuple(self._plan(fault, circuit.fault_switches[n]) for n, fault in enumerate(scenario.faults))
        for load, switch in zip(scenario.load_steps, circuit.load_switches, strict=True):
            self._command(load.time_s, switch, not load.shed, (0, 1, 2))

    @property
    def time_s(self) -> float:
        """The time of the next step to be solved."""
        return self._step * self.scenario.step_ns / NS_PER_S

    def time_ns(self, time_s: float) -> int:
        return self.scenario.epoch_ns + round(time_s * NS_PER_S)

    def operate(self, switching: Switching) -> None:
        """Schedule a breaker operation. One that is overdue happens at once."""
        breaker = self._circuit.breaker(switching.line, switching.station)
        self._command(switching.time_s, breaker, switching.close, switching.poles)

    def advance(self, until_s: float) -> None:
        """Solve every step before `until_s`. The result does not depend on the stages taken."""
        first, end = self._step, self._step_at(until_s)
        if end <= first:
            return
        volts = np.empty((end - first, 3 * self._circuit.nodes))
        amperes = np.empty((end - first, 3 * len(self._circuit.switches)))
        while self._step < end:
            while self._commands and self._commands[0].step <= self._step:
                self._obey(heapq.heappop(self._commands))
            rows = slice(self._step - first, min(self._commands[0].step if self._commands else end, end) - first)
            count, interrupted = self._solver.run(self._step, volts[rows], amperes[rows])
            self._step += count
            for pole in interrupted:
                self._move(pole // 3, (pole % 3,), closed=False)
        self._blocks.append(_Block(first, volts, amperes))

    def forget(self) -> None:
        """Free the steps solved so far. Samplers that have read them carry on."""
        self._blocks.clear()
        self._kept_from = self._step

    def sampler(self, line: str, station: str, rate_hz: float, instruments: Instruments = IDEAL) -> Sampler:
        """A device at a line end, whose `read` returns the samples that are new since the last call."""
        breaker = self._circuit.breaker(line, station)
        switch = self._circuit.switches[breaker]
        node = switch.near if instruments.bus_voltage else switch.far
        terminal = Terminal(
            read=lambda step: self._primary(breaker, node, step),
            steady=np.concatenate([self._steady_amperes[breaker], TO_PHASES @ self._steady_volts[node]]),
            frequency_hz=self._frequency_hz,
            nominal_hz=self.network.frequency_hz,
            first_step=self._first_step,
            step_ns=self.scenario.step_ns,
            epoch_ns=self.scenario.epoch_ns,
            name=f"{line} at {station}",
        )
        return Sampler(terminal, rate_hz, instruments)

    def waveform(self, line: str, station: str, rate_hz: float, instruments: Instruments = IDEAL) -> Waveform:
        """All that a device at a line end has measured, in primary units. Current into the line is positive."""
        return self.sampler(line, station, rate_hz, instruments).read()

    def breaker_closed(self, line: str, station: str, poles: tuple[int, ...] = (0, 1, 2)) -> Trace:
        """Whether any of `poles` conducts."""
        return self._conducting("breaker_closed", self._circuit.breaker(line, station), poles)

    def fault_burning(self, index: int = 0) -> Trace:
        """Whether the scenario's fault number `index` is there."""
        return self._conducting("fault", self._circuit.fault_switches[index], (0, 1, 2))

    def _conducting(self, name: str, switch: int, poles: tuple[int, ...]) -> Trace:
        initial = state = any(self._initially_closed[switch][pole] for pole in poles)
        edges = []
        for step, moved, closed in self._moves:
            if moved == switch and any(closed[pole] for pole in poles) != state:
                state = not state
                edges.append(Edge(self.scenario.epoch_ns + step * self.scenario.step_ns, state))
        return Trace(name, initial, tuple(edges))

    def _primary(self, breaker: int, node: int, step: int) -> Floats:
        if step < self._kept_from:
            raise ValueError("the simulation has forgotten steps that this sampler has not read")
        samples = np.empty((6, self._step - step))
        for first, volts, amperes in reversed(self._blocks):
            if first + len(volts) <= step:
                break
            skipped = max(step - first, 0)
            target = slice(first + skipped - step, first + len(volts) - step)
            samples[:3, target] = amperes[skipped:, 3 * breaker : 3 * breaker + 3].T
            samples[3:, target] = TO_PHASES @ volts[skipped:, 3 * node : 3 * node + 3].T
        return samples

    def _step_at(self, time_s: float) -> int:
        return round(time_s * NS_PER_S / self.scenario.step_ns)

    def _command(self, time_s: float, switch: int, close: bool, poles: tuple[int, ...]) -> None:
        heapq.heappush(self._commands, _Command(self._step_at(time_s), switch, close, poles))

    def _plan(self, fault: Fault, switch: int) -> Fault:
        phases, time_s = fault.fault_type.phases, fault.time_s
        if fault.inception_deg is not None:
            volts = TO_PHASES @ self._steady_volts[self._circuit.switches[switch].near]
            loop_v = volts[phases[0]] - (volts[phases[1]] if len(phases) == 2 else 0)
            omega = 2 * pi * self._frequency_hz
            time_s += (radians(fault.inception_deg) - pi / 2 - phase(loop_v) - omega * time_s) % (2 * pi) / omega
        time_s = self._step_at(time_s) * self.scenario.step_ns / NS_PER_S
        self._command(time_s, switch, True, phases)
        if fault.duration_s is not None:
            self._command(time_s + fault.duration_s, switch, False, phases)
        return replace(fault, time_s=time_s, inception_deg=None)

    def _obey(self, command: _Command) -> None:
        closed = self._circuit.switches[command.switch].closed
        for pole in command.poles:
            self._solver.parting[3 * command.switch + pole] = closed[pole] and not command.close
        if command.close:
            self._move(command.switch, command.poles, closed=True)

    def _move(self, switch: int, poles: tuple[int, ...], closed: bool) -> None:
        state = self._circuit.switches[switch].closed
        for pole in poles:
            state[pole] = closed
        self._moves.append((self._step, switch, tuple(state)))
        self._solver.refactor()
        for index, fault in enumerate(self.faults):
            arc, phases = self._circuit.fault_switches[index], fault.fault_type.phases
            burning = any(self._circuit.switches[arc].closed) and not fault.permanent and index not in self._unfed
            if burning and not any(self._circuit.is_fed(fault, each) for each in phases):
                self._unfed.add(index)
                self._command(self.time_s + _DEIONISATION_S, arc, False, phases)


def simulate(network: Network, scenario: Scenario) -> Simulation:
    """Run a scenario to its end."""
    simulation = Simulation(network, scenario)
    simulation.advance(scenario.start_s + scenario.duration_s)
    return simulation


def simulate_waves(
    network: Network,
    scenario: Scenario,
    fault: int = 0,
    before_s: float = 1e-3,
    after_s: float = 3e-3,
    step_ns: int = 500,
) -> Simulation:
    """Run the moments round one fault's inception at a step fit for MHz records.

    The fault begins at the same instant as in `simulate`, from the steady state: earlier faults are left out.
    """
    chosen = Simulation(network, scenario).faults[fault]
    start_s = chosen.time_s - before_s
    fine = replace(scenario, faults=(chosen,), start_s=start_s, duration_s=before_s + after_s, step_ns=step_ns)
    return simulate(network, fine)
