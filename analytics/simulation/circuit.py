"""A network and a scenario as a circuit of nodes, modal elements and three-pole switches.

Node `n` has three unknowns, `3n + mode`, in Clarke's components (ground, alpha, beta). Node 0 is the ground.
The inner unknowns of coupled lines are all of the ground mode, and are packed three to a node.
"""

from cmath import rect
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from math import radians, sqrt

import numpy as np

from analytics.arrays import Floats
from analytics.network import Line, Network, SeriesCapacitor
from analytics.simulation.coupling import Stretch, coupled_branches
from analytics.simulation.elements import Ladder, Lag, Stepping, modes
from analytics.simulation.scenario import Fault, Scenario

GROUND = 0
# Orthonormal, so the transpose turns phases into modes.
TO_PHASES: Floats = np.array([[1, 2, 0], [1, -1, 1], [1, -1, -1]]) / np.sqrt([3, 6, 2])
_POSITIVE_SEQUENCE = TO_PHASES.T @ np.exp(-2j * np.pi / 3 * np.arange(3))
_CONTACT_OHM = 1e-4
_SAME_PLACE_KM = 1e-3


@dataclass
class Switch:
    """Three poles with a resistance each, between two nodes or from one node to a floating star point."""

    near: int
    far: int
    closed: list[bool]
    resistance_ohm: float = _CONTACT_OHM
    floating: bool = False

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
    buses: dict[str, int] = field(default_factory=dict)
    breakers: dict[tuple[str, str], int] = field(default_factory=dict)  # (line, station) to switch
    fault_switches: dict[int, int] = field(default_factory=dict)  # by position in the scenario
    load_switches: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._stepping = Stepping(self.network.frequency_hz, self.scenario.step_ns * 1e-9)
        for name in self.network.stations:
            self._add_station(name)
        self._couple({line.name: self._add_line(line) for line in self.network.lines})
        for index, fault in enumerate(self.scenario.faults):
            if fault.bus is not None:
                self._add_fault(index, fault, self.buses[fault.bus])
        for step in self.scenario.load_steps:
            node = self._add_node()
            self._add_load(node, step.load_mva)
            self.load_switches.append(self._add_switch(Switch(self.buses[step.station], node, [step.shed] * 3)))

    def breaker(self, line: str, station: str) -> int:
        if (line, station) not in self.breakers:
            raise ValueError(f"no line named {line!r} ends at {station!r}")
        return self.breakers[line, station]

    def is_fed(self, fault: Fault, phase: int) -> bool:
        """Whether closed poles join this phase of the fault to a source."""
        stations = {name for name in self.buses if self.scenario.station(self.network, name).source}
        closed = [end for end, switch in self.breakers.items() if self.switches[switch].closed[phase]]
        while True:
            lines = {line for line, station in closed if station in stations}
            reached = {station for line, station in closed if line in lines}
            if reached <= stations:
                return fault.line in lines or fault.bus in stations
            stations |= reached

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

    def _add_shunt(self, node: int, z1_ohm: complex, z0_ohm: complex) -> None:
        for mode, z_ohm in enumerate((z0_ohm, z1_ohm, z1_ohm)):
            self.branches.append((3 * node + mode, GROUND, self._stepping.admittance(z_ohm)))

    def _add_load(self, node: int, load_mva: complex) -> None:
        if load_mva:
            z_ohm = self.network.voltage_kv**2 / complex(load_mva).conjugate()
            self._add_shunt(node, z_ohm, z_ohm)

    def _add_station(self, name: str) -> None:
        station = self.scenario.station(self.network, name)
        bus = self.buses[name] = self._add_node()
        self._add_load(bus, station.load_mva)
        if station.shunt_nf:
            z_ohm = complex(station.surge_ohm, -1e9 / (self._stepping.omega * station.shunt_nf))
            self._add_shunt(bus, z_ohm, z_ohm)
        if source := station.source:
            z_ohm = source.z1_ohm(self.network)
            self._add_shunt(bus, z_ohm, z_ohm * source.z0_over_z1)
            emf_v = rect(sqrt(2) * self.network.phase_voltage_v * source.voltage_pu, radians(source.angle_deg))
            for mode in (1, 2):
                self.sources.append(
                    (3 * bus + mode, emf_v * _POSITIVE_SEQUENCE[mode], self._stepping.admittance(z_ohm))
                )

    def _add_fault(self, index: int, fault: Fault, node: int) -> None:
        resistance_ohm = max(fault.resistance_ohm, _CONTACT_OHM)
        switch = Switch(node, GROUND, [False] * 3, resistance_ohm, floating=not fault.fault_type.grounded)
        self.fault_switches[index] = self._add_switch(switch)

    def _add_line(self, line: Line) -> list[Stretch]:
        """Returns the ground mode's stretches if the line is coupled: those are added with the other circuit's."""
        joints_km = list(accumulate(section.length_km for section in line.sections))
        # A place has one node, and one more after each of its capacitors.
        nodes = {place_km: [self._add_node()] for place_km in (0.0, *joints_km)}
        for capacitor in line.capacitors:
            chain = nodes[self._place(nodes, min(capacitor.distance_km, joints_km[-1]))]
            chain.append(self._add_node())
            self._add_capacitor(chain[-2], chain[-1], capacitor)
        for index, fault in enumerate(self.scenario.faults):
            if fault.line == line.name:
                place_km = self._place(nodes, fault.distance_km)
                self._add_fault(index, fault, nodes[place_km][0 if place_km else -1])
        for station, node in ((line.from_station, nodes[0.0][0]), (line.to_station, nodes[joints_km[-1]][-1])):
            self.breakers[line.name, station] = self._add_switch(Switch(self.buses[station], node, [True] * 3))
        coupled = []
        for near_km, far_km in pairwise(sorted(nodes)):
            section = next(part for part, end_km in zip(line.sections, joints_km, strict=True) if far_km <= end_km)
            near, far, length_km = 3 * nodes[near_km][-1], 3 * nodes[far_km][0], far_km - near_km
            for mode, offsets in zip(modes(section, self._stepping.omega), ((0,), (1, 2)), strict=True):
                ladder = Ladder.of(mode, length_km, self._stepping)
                for offset in offsets:
                    ends = near + offset, far + offset
                    if line.coupling and offset == 0:
                        coupled.append(Stretch(*ends, length_km, mode))
                    elif ladder:
                        self.ladders.append((*ends, ladder))
                    else:
                        self._add_pi(*ends, mode.z_ohm_per_km * length_km, mode.c_f_per_km * length_km)
        return coupled

    def _place(self, nodes: dict[float, list[int]], distance_km: float) -> float:
        """The key in `nodes` for a distance, which is added if it is new."""
        place_km = next((at for at in nodes if abs(at - distance_km) < _SAME_PLACE_KM), distance_km)
        if place_km not in nodes:
            nodes[place_km] = [self._add_node()]
        return place_km

    def _add_capacitor(self, near: int, far: int, capacitor: SeriesCapacitor) -> None:
        if capacitor.protective_current_a:
            self.varistors.append(
                (len(self.branches), sqrt(2) * capacitor.protective_current_a * capacitor.reactance_ohm)
            )
        admittance = self._stepping.admittance(-1j * capacitor.reactance_ohm)
        self.branches += [(3 * near + mode, 3 * far + mode, admittance) for mode in range(3)]

    def _couple(self, stretches: dict[str, list[Stretch]]) -> None:
        spare = (3 * node + mode for node in iter(self._add_node, None) for mode in range(3))
        for line in self.network.lines:
            if line.coupling and line.name < line.coupling.line:
                beside = stretches[line.coupling.line]
                if self.network.line(line.coupling.line).from_station != line.from_station:
                    beside = [each._replace(near=each.far, far=each.near) for each in beside[::-1]]
                circuits = stretches[line.name], beside
                self.branches += coupled_branches(
                    circuits, line.coupling.z0m_ohm_per_km, self._stepping, spare.__next__
                )

    def _add_pi(self, near: int, far: int, z_ohm: complex, capacitance_f: float) -> None:
        shunt = self._stepping.admittance(-2j / (self._stepping.omega * capacitance_f))
        self.branches += [(near, far, self._stepping.admittance(z_ohm)), (near, GROUND, shunt), (far, GROUND, shunt)]
