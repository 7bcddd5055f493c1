"""What stands at each station and what happens when. Times are seconds after `Scenario.epoch_ns`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import hypot, sqrt

from analytics.fault_types import FaultType
from analytics.network import Coupling, Network, Rotation
from analytics.waveform import NS_PER_S


@dataclass(frozen=True)
class Source:
    """A Thevenin equivalent of the system behind a bus. At time zero phase A is a cosine at `angle_deg`."""

    short_circuit_ka: float = 12.0
    angle_deg: float = 0.0
    voltage_pu: float = 1.0
    x_over_r: float = 15.0
    z0_over_z1: complex = 1.2

    def z1_ohm(self, network: Network, voltage_kv: float | None = None) -> complex:
        """`voltage_kv` is the bus's, where it differs from the network's."""
        magnitude_ohm = (voltage_kv or network.voltage_kv) / sqrt(3) / self.short_circuit_ka
        return magnitude_ohm * complex(1, self.x_over_r) / hypot(1, self.x_over_r)


@dataclass(frozen=True)
class Transformer:
    """A transformer with a delta on its far side, where the station's load then lies."""

    mva: float
    reactance_pu: float = 0.12
    earthed: bool = True  # the neutral on the bus's side, which then feeds ground faults
    x_over_r: float = 30.0

    def z_ohm(self, voltage_kv: float) -> complex:
        return complex(1 / self.x_over_r, 1) * self.reactance_pu * voltage_kv**2 / self.mva


@dataclass(frozen=True)
class Inverter:
    """A grid-following plant: a limited current with little negative sequence. Its `Transformer` gives the earth."""

    mva: float
    power_pu: float = 0.8
    limit_pu: float = 1.1  # of the positive-sequence current


@dataclass(frozen=True)
class Station:
    """What is connected to a bus besides the network's lines. A station has one such bus for each voltage of its lines.

    `surge_ohm` in series with `shunt_nf` stands for the equipment and lines that the network leaves out. It is what
    a wave meets at the bus; without it, a bus with one line is an open end and its current shows no front.
    """

    source: Source | None = Source()
    load_mva: complex = 0j  # three-phase P + jQ at nominal voltage, as a constant grounded impedance
    surge_ohm: float = 200.0
    shunt_nf: float = 300.0
    transformer: Transformer | None = None
    inverter: Inverter | None = None


@dataclass(frozen=True)
class Mutual:
    """From each phase of one circuit (rows) to each phase of the circuit beside it (columns)."""

    z_ohm_per_km: Sequence[Sequence[complex]]
    c_nf_per_km: Sequence[Sequence[float]] = ((0.0,) * 3,) * 3  # nodal form: negative


@dataclass(frozen=True)
class Fault:
    """A short circuit on `line`, `distance_km` from its `from_station`, or on the highest bus of station `bus`.

    The resistance is to ground for one phase, and otherwise from each phase to a star point, which is solidly
    grounded for two phases to ground. A fault evolves when a second one starts at the same place. At a series
    capacitor it lies on the side of `from_station`, except at 0 km, where it lies beyond the capacitor.
    """

    fault_type: FaultType
    line: str | None = None
    distance_km: float = 0.0
    resistance_ohm: float = 0.0
    time_s: float = 0.1
    inception_deg: float | None = None  # wait for this angle of the loop's voltage: 0 is a rising zero, 90 the crest
    duration_s: float | None = None  # goes out by itself, at the first current zeros after this long
    permanent: bool = False  # otherwise it goes out once no source feeds it
    bus: str | None = None
    arc_v: float = 0.0  # a square wave in series with each phase's resistance, in phase with its current


@dataclass(frozen=True)
class LoadStep:
    """A load is switched in. With `shed`, it is there from the start and is switched out."""

    station: str
    load_mva: complex
    time_s: float = 0.1
    shed: bool = False


@dataclass(frozen=True)
class Switching:
    """Poles of the breaker at one line end close, or part and then interrupt at their next current zero.

    One whose time is not after the start of the simulation sets the initial state.
    """

    line: str
    station: str
    time_s: float
    close: bool = False
    poles: tuple[int, ...] = (0, 1, 2)


@dataclass(frozen=True)
class Scenario:
    """One run. A station that `stations` leaves out has a 12 kA source, at an angle that makes load flow."""

    faults: tuple[Fault, ...] = ()
    duration_s: float = 0.3
    stations: Mapping[str, Station] = field(default_factory=dict)
    load_steps: tuple[LoadStep, ...] = ()
    switchings: tuple[Switching, ...] = ()
    frequency_hz: float | None = None  # of the sources, where it is off nominal
    step_ns: int = 20_000  # fit for up to 15 360 samples a second; take 2500 for 96 000
    start_s: float = 0.0
    epoch_ns: int = 1_800_000_000 * NS_PER_S
    rotation: Rotation | None = None  # of the sources, whatever the network says; A-B-C if both are silent
    mutuals: Mapping[tuple[str, str], Mutual] = field(default_factory=dict)  # of coupled lines, in place of their Z0m

    def station(self, network: Network, name: str) -> Station:
        return self.stations.get(name) or Station(Source(angle_deg=-8.0 * (network.stations.index(name) % 3)))

    def check(self, network: Network) -> None:
        """Raise ValueError for whatever cannot be simulated on `network`."""
        if not 10 <= self.step_ns <= 100_000:
            raise ValueError(f"the step must be 10 to 100000 ns, not {self.step_ns}")
        if not self.duration_s > 0:
            raise ValueError(f"the duration must be above zero, not {self.duration_s} s")
        buses = [fault.bus for fault in self.faults if fault.bus is not None]
        for name in (*self.stations, *(step.station for step in self.load_steps), *buses):
            if name not in network.stations:
                raise ValueError(f"no line ends at a station named {name!r}")
        for name in (*self.stations, *(step.station for step in self.load_steps)):
            if name in network.junctions:
                raise ValueError(f"{name!r} is a junction, which has no source or load")
        for name, other_name in self.mutuals:
            coupling = network.line(name).coupling if network.has_line(name) else None
            if not coupling or coupling.line != other_name:
                raise ValueError(f"{name!r} and {other_name!r} have mutuals, but are not coupled lines")
        loads = [step.load_mva for step in self.load_steps] + [each.load_mva for each in self.stations.values()]
        if any(load.real < 0 for load in loads):
            raise ValueError("a load cannot generate power: use a source, or shed a load")
        for line in network.lines:
            if line.coupling:
                other = network.line(line.coupling.line) if network.has_line(line.coupling.line) else line
                if other is line or other.coupling != Coupling(line.name, line.coupling.z0m_ohm_per_km):
                    raise ValueError(f"{line.name} is coupled to {line.coupling.line!r}, which must be coupled back")
        lengths_km = {line.name: line.length_km for line in network.lines}
        for fault in self.faults:
            if (fault.line is None) == (fault.bus is None):
                raise ValueError("a fault is either on a line or on a bus")
            if not fault.resistance_ohm >= 0:
                raise ValueError(f"a fault's resistance cannot be {fault.resistance_ohm} ohm")
            if not fault.arc_v >= 0:
                raise ValueError(f"an arc's voltage cannot be {fault.arc_v} V")
            if not fault.time_s > self.start_s:
                raise ValueError(f"a fault at {fault.time_s} s is not after the start at {self.start_s} s")
            if fault.line is None:
                continue
            if fault.line not in lengths_km:
                raise ValueError(f"no line is named {fault.line!r}")
            if not 0 <= fault.distance_km <= lengths_km[fault.line] + 1e-9:
                raise ValueError(f"{fault.distance_km} km is off {fault.line}, of {lengths_km[fault.line]:g} km")
