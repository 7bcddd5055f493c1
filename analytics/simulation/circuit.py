"""A network and a scenario as a circuit of nodes, modal elements and three-pole switches.

Node `n` has three unknowns, `3n + mode`, in Clarke's components (ground, alpha, beta). Node 0 is the ground.
Inside an untransposed or coupled stretch they are that stretch's own modes.
"""

from bisect import bisect
from cmath import rect
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from math import ceil, radians, sqrt
from typing import NamedTuple

import numpy as np

from analytics.arrays import Floats
from analytics.network import Line, Network, Rotation, Section, SeriesCapacitor
from analytics.simulation.elements import TO_PHASES, Ladder, Lag, Mode, Stepping, modes
from analytics.simulation.inverter import SHUNT_PU, settings_of
from analytics.simulation.modal import LONGEST_KM, decomposed
from analytics.simulation.scenario import Fault, Mutual, Scenario, Transformer

GROUND = 0
_REACTOR_X_OVER_R = 300.0
_CONTACT_OHM = 1e-4
_SAME_PLACE_KM = 1e-3


class _Stretch(NamedTuple):
    """A uniform part of one circuit, between two nodes."""

    near: int
    far: int
    length_km: float
    section: Section


@dataclass
class Switch:
    """Three poles with a resistance each, between two nodes or from one node to a floating star point."""

    near: int
    far: int
    closed: list[bool]
    resistance_ohm: float = _CONTACT_OHM
    floating: bool = False
    arc_v: float = 0.0

    def conductance(self) -> Floats:
        """The matrix that gives the poles' currents from the modal voltages across the switch."""
        poles = np.array(self.closed, dtype=float)
        matrix = np.diag(poles)
        if self.floating and poles.any():
            matrix -= np.outer(poles, poles) / poles.sum()
        return np.asarray(matrix @ TO_PHASES / self.resistance_ohm)


@dataclass
class Circuit:
    network: Network
    scenario: Scenario
    nodes: int = 1
    branches: list[tuple[int, int, Lag]] = field(default_factory=list)
    ladders: list[tuple[int, int, Ladder]] = field(default_factory=list)
    varistors: list[tuple[int, float]] = field(default_factory=list)  # first of three branches, peak volts
    switches: list[Switch] = field(default_factory=list)
    sources: list[tuple[int, complex, Lag]] = field(default_factory=list)  # unknown, peak EMF, admittance
    resistors: list[tuple[list[int], Floats]] = field(default_factory=list)  # unknowns, conductance matrix
    inverters: list[tuple[int, Floats]] = field(default_factory=list)  # alpha unknown, settings
    fault_switches: dict[int, int] = field(default_factory=dict)  # by position in the scenario
    load_switches: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._stepping = Stepping(self.network.frequency_hz, self.scenario.step_ns * 1e-9)
        self._buses: dict[tuple[str, float], int] = {}  # by station and voltage
        self._feeding: set[int] = set()  # the buses with a source
        self._line_ends: dict[tuple[str, str], int] = {}  # (line, station) to switch; at a junction it never opens
        for line in self.network.lines:
            for name in (line.from_station, line.to_station):
                if (name, self._voltage_kv(line)) not in self._buses:
                    self._add_bus(name, self._voltage_kv(line))
        for line in self.network.lines:
            if not line.coupling:
                self._add_route([line])
            elif line.name < line.coupling.line:
                self._add_route([line, self.network.line(line.coupling.line)])
        for index, fault in enumerate(self.scenario.faults):
            if fault.bus is not None:
                self._add_fault(index, fault, self._highest_bus(fault.bus)[0])
        for step in self.scenario.load_steps:
            node, (bus, voltage_kv) = self._add_node(), self._highest_bus(step.station)
            self._add_load(node, step.load_mva, voltage_kv)
            self.load_switches.append(self._add_switch(Switch(bus, node, [step.shed] * 3)))

    def breaker(self, line: str, station: str) -> int:
        if (line, station) not in self._line_ends:
            raise ValueError(f"no line named {line!r} ends at {station!r}")
        if station in self.network.junctions:
            raise ValueError(f"{station!r} is a junction, which has no breaker or instruments")
        return self._line_ends[line, station]

    def is_fed(self, fault: Fault, phase: int) -> bool:
        """Whether closed poles join this phase of the fault to a source."""
        switches = ((line, self.switches[switch]) for (line, _), switch in self._line_ends.items())
        closed = [(line, switch.near) for line, switch in switches if switch.closed[phase]]
        buses = set(self._feeding)
        while True:
            lines = {line for line, bus in closed if bus in buses}
            reached = {bus for line, bus in closed if line in lines}
            if reached <= buses:
                return fault.line in lines if fault.bus is None else self._highest_bus(fault.bus)[0] in buses
            buses |= reached

    def switch_matrix(self) -> Floats:
        """The switches' share of the nodal conductance matrix."""
        matrix = np.zeros((self.nodes, 3, self.nodes, 3))
        for switch in self.switches:
            block = TO_PHASES.T @ switch.conductance()
            for here, there in ((switch.near, switch.far), (switch.far, switch.near)):
                matrix[here, :, here] += block
                matrix[here, :, there] -= block
        return matrix.reshape(3 * self.nodes, -1)

    def _add_node(self) -> int:
        self.nodes += 1
        return self.nodes - 1

    def _add_switch(self, switch: Switch) -> int:
        self.switches.append(switch)
        return len(self.switches) - 1

    def _add_shunt(self, node: int, z1_ohm: complex | None, z0_ohm: complex | None) -> None:
        """None is an open circuit."""
        for mode, z_ohm in enumerate((z0_ohm, z1_ohm, z1_ohm)):
            if z_ohm is not None:
                self.branches.append((3 * node + mode, GROUND, self._stepping.admittance(z_ohm)))

    def _add_load(
        self, node: int, load_mva: complex, voltage_kv: float, transformer: Transformer | None = None
    ) -> None:
        z_ohm = voltage_kv**2 / complex(load_mva).conjugate() if load_mva else None
        if transformer:
            leakage_ohm = transformer.z_ohm(voltage_kv)
            self._add_shunt(node, z_ohm and z_ohm + leakage_ohm, leakage_ohm if transformer.earthed else None)
        else:
            self._add_shunt(node, z_ohm, z_ohm)

    def _add_bus(self, name: str, voltage_kv: float) -> None:
        bus = self._buses[name, voltage_kv] = self._add_node()
        if name in self.network.junctions:
            return
        station = self.scenario.station(self.network, name)
        self._add_load(bus, station.load_mva, voltage_kv, station.transformer)
        if station.shunt_nf:
            z_ohm = complex(station.surge_ohm, -1e9 / (self._stepping.omega * station.shunt_nf))
            self._add_shunt(bus, z_ohm, z_ohm)
        sense = -1 if (self.scenario.rotation or self.network.rotation) is Rotation.ACB else 1
        if source := station.source:
            z_ohm = source.z1_ohm(self.network, voltage_kv)
            self._add_shunt(bus, z_ohm, z_ohm * source.z0_over_z1)
            alpha_v = rect(1e3 * voltage_kv * source.voltage_pu, radians(source.angle_deg))
            admittance = self._stepping.admittance(z_ohm)
            self.sources += [(3 * bus + 1, alpha_v, admittance), (3 * bus + 2, -1j * sense * alpha_v, admittance)]
        if inverter := station.inverter:
            siemens = SHUNT_PU * inverter.mva / voltage_kv**2
            self.resistors.append(([3 * bus + 1, 3 * bus + 2], siemens * np.eye(2)))
            self.inverters.append((3 * bus + 1, settings_of(inverter, voltage_kv, sense, self._stepping.step_s)))
        if source or inverter:
            self._feeding.add(bus)

    def _voltage_kv(self, line: Line) -> float:
        return line.voltage_kv or self.network.voltage_kv

    def _highest_bus(self, station: str) -> tuple[int, float]:
        voltage_kv = max(level_kv for name, level_kv in self._buses if name == station)
        return self._buses[station, voltage_kv], voltage_kv

    def _add_fault(self, index: int, fault: Fault, node: int) -> None:
        resistance_ohm = max(fault.resistance_ohm, _CONTACT_OHM)
        switch = Switch(node, GROUND, [False] * 3, resistance_ohm, not fault.fault_type.grounded, fault.arc_v)
        self.fault_switches[index] = self._add_switch(switch)

    def _add_route(self, lines: Sequence[Line]) -> None:
        """One line, or two that are coupled. Both are cut wherever either needs a node."""
        first = lines[0]
        against = [line.from_station != first.from_station for line in lines]
        wanted = {
            1 - km / line.length_km if backwards else km / line.length_km
            for line, backwards in zip(lines, against, strict=True)
            for km in self._places_km(line)
        }
        same, shares = _SAME_PLACE_KM / first.length_km, [0.0]
        for share in sorted(wanted):
            if shares[-1] + same <= share <= 1 - same:
                shares.append(share)
        shares.append(1.0)
        circuits = []
        for line, backwards in zip(lines, against, strict=True):
            if backwards:
                stretches = self._add_line(line, [(1 - share) * line.length_km for share in shares[::-1]])
                circuits.append([each._replace(near=each.far, far=each.near) for each in stretches[::-1]])
            else:
                circuits.append(self._add_line(line, [share * line.length_km for share in shares]))
        mutual = self._mutual(first)
        for beside in zip(*circuits, strict=True):
            near, far, length_km, section = beside[0]
            if mutual or section.z_matrix_ohm_per_km or section.c_matrix_nf_per_km:
                self._add_conductors(beside, mutual)
            else:
                ground, aerial = modes(section, self._stepping.omega)
                for offset, mode in enumerate((ground, aerial, aerial)):
                    self._add_mode(3 * near + offset, 3 * far + offset, mode, length_km)

    def _places_km(self, line: Line) -> list[float]:
        return [
            *accumulate(section.length_km for section in line.sections),
            *(capacitor.distance_km for capacitor in line.capacitors),
            *(fault.distance_km for fault in self.scenario.faults if fault.line == line.name),
        ]

    def _mutual(self, line: Line) -> Mutual | None:
        if not line.coupling:
            return None
        if turned := self.scenario.mutuals.get((line.coupling.line, line.name)):
            return Mutual(np.transpose(turned.z_ohm_per_km).tolist(), np.transpose(turned.c_nf_per_km).tolist())
        even = Mutual([[line.coupling.z0m_ohm_per_km / 3] * 3] * 3)
        return self.scenario.mutuals.get((line.name, line.coupling.line), even)

    def _add_line(self, line: Line, places_km: list[float]) -> list[_Stretch]:
        """Add all but the conductors. Returns the stretches between the places."""
        # A place has one node, and one more after each of its capacitors.
        nodes = [[self._add_node()] for _ in places_km]

        def nearest(distance_km: float) -> int:
            return int(np.abs(np.subtract(places_km, distance_km)).argmin())

        for capacitor in line.capacitors:
            chain = nodes[nearest(capacitor.distance_km)]
            chain.append(self._add_node())
            self._add_capacitor(chain[-2], chain[-1], capacitor)
        for index, fault in enumerate(self.scenario.faults):
            if fault.line == line.name:
                place = nearest(fault.distance_km)
                self._add_fault(index, fault, nodes[place][0 if place else -1])
        ends = {line.from_station: nodes[0][0], line.to_station: nodes[-1][-1]}
        for station, node in ends.items():
            switch = Switch(self._buses[station, self._voltage_kv(line)], node, [True] * 3)
            self._line_ends[line.name, station] = self._add_switch(switch)
        for reactor in line.reactors:
            z_ohm = complex(1 / _REACTOR_X_OVER_R, 1) * reactor.reactance_ohm
            self._add_shunt(ends[reactor.station], z_ohm, z_ohm)
        joints_km = list(accumulate(section.length_km for section in line.sections))
        return [
            _Stretch(near[-1], far[0], end_km - start_km, line.sections[bisect(joints_km, (start_km + end_km) / 2)])
            for (near, far), (start_km, end_km) in zip(pairwise(nodes), pairwise(places_km), strict=True)
        ]

    def _add_capacitor(self, near: int, far: int, capacitor: SeriesCapacitor) -> None:
        if capacitor.protective_current_a:
            self.varistors.append(
                (len(self.branches), sqrt(2) * capacitor.protective_current_a * capacitor.reactance_ohm)
            )
        admittance = self._stepping.admittance(-1j * capacitor.reactance_ohm)
        self.branches += [(3 * near + mode, 3 * far + mode, admittance) for mode in range(3)]

    def _add_conductors(self, beside: Sequence[_Stretch], mutual: Mutual | None) -> None:
        """A stretch in modes of its own, joined to each end by its transformation and its lumped resistance."""
        route_km = beside[0].length_km
        scales = [each.length_km / route_km for each in beside]
        modal = decomposed([each.section for each in beside], scales, mutual, self._stepping.omega)
        count, unit = ceil(route_km / LONGEST_KM), np.eye(len(modal.modes))
        siemens = np.linalg.inv(modal.lumped_ohm_per_km * route_km / count / 2 + _CONTACT_OHM * unit)
        across = np.hstack([modal.to_modes, -unit])
        joints = [[self._add_node() for _ in beside] for _ in range(count - 1)]
        for ends in pairwise([[each.near for each in beside], *joints, [each.far for each in beside]]):
            inner = [_unknowns([self._add_node() for _ in beside]) for _ in ends]
            for nodes, unknowns in zip(ends, inner, strict=True):
                self.resistors.append((_unknowns(nodes) + unknowns, across.T @ siemens @ across))
            for near, far, mode in zip(*inner, modal.modes, strict=True):
                self._add_mode(near, far, mode, route_km / count)

    def _add_mode(self, near: int, far: int, mode: Mode, length_km: float) -> None:
        if ladder := Ladder.of(mode, length_km, self._stepping):
            self.ladders.append((near, far, ladder))
            return
        series = self._stepping.admittance(mode.z_ohm_per_km * length_km)
        shunt = self._stepping.admittance(-2j / (self._stepping.omega * mode.c_f_per_km * length_km))
        self.branches += [(near, far, series), (near, GROUND, shunt), (far, GROUND, shunt)]


def _unknowns(nodes: Sequence[int]) -> list[int]:
    return [3 * node + mode for node in nodes for mode in range(3)]
