"""What a grid file says, as frozen models. `lines.forms` has the other ways to type a line's constants."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from analytics.estimate import ErrorBudget
from analytics.methods import ImpedanceVariant, PhasorVariant, Variant
from analytics.network import Coupling, Line, Network, Rotation, Section, SeriesCapacitor, ShuntReactor
from gateway.config.mms import MmsConfig
from gateway.config.model import Model, Name, Positive
from gateway.config.relay import RelayConfig
from gateway.config.switchgear.keys import BreakerConfig, DcAlarmConfig, ProtectionConfig
from gateway.runtime.errors import InputError
from gateway.runtime.text import clean_name, quoted, suggestion

ChannelIndex = Annotated[int, Field(ge=0, lt=32)]
ChannelSum = Annotated[str, Field(min_length=1, max_length=600)]
Quantity = Literal["ia", "ib", "ic", "va", "vb", "vc"]

QUANTITIES: tuple[Quantity, ...] = ("ia", "ib", "ic", "va", "vb", "vc")
LAYOUT_9_2LE: dict[Quantity, int] = {"ia": 0, "ib": 1, "ic": 2, "va": 4, "vb": 5, "vc": 6}


def usual_channels(*, adds: bool) -> dict[Quantity, int]:
    """Those of a stream that lists none."""
    return {quantity: LAYOUT_9_2LE[quantity] for quantity in (QUANTITIES[:3] if adds else QUANTITIES)}


class Impedance(Model):
    r: Annotated[float, Field(ge=0)]
    x: Positive

    def __complex__(self) -> complex:
        return complex(self.r, self.x)


class ImpedanceMatrix(Model):
    """Rows and columns are the phases A, B and C."""

    r: tuple[tuple[float, ...], ...]
    x: tuple[tuple[float, ...], ...]

    def values(self) -> tuple[tuple[complex, ...], ...]:
        return tuple(tuple(map(complex, r, x)) for r, x in zip(self.r, self.x, strict=True))


class ReactorConfig(Model):
    """A shunt reactor on the line's side of the current transformers, with its power at nominal voltage."""

    station: Name
    mvar: Positive


class SectionConfig(Model):
    """A stretch of a line. What it leaves out is taken from the line."""

    length_km: Positive
    z1_ohm_per_km: Impedance | None = None
    z0_ohm_per_km: Impedance | None = None
    c1_nf_per_km: Positive | None = None
    c0_nf_per_km: Positive | None = None
    wave_speed_km_per_s: Positive | None = None
    z_matrix_ohm_per_km: ImpedanceMatrix | None = None
    c_matrix_nf_per_km: tuple[tuple[float, ...], ...] | None = None


class UncertaintyConfig(Model):
    """How far inputs may be off, each as the half-width of a 95 % interval."""

    ratio_percent: Positive = ErrorBudget.ratio_percent
    angle_degrees: Positive = ErrorBudget.angle_degrees
    z1_percent: Positive = ErrorBudget.z1_percent
    z0_percent: Positive = ErrorBudget.z0_percent
    capacitance_percent: Positive = ErrorBudget.capacitance_percent
    clock_us: Positive = ErrorBudget.clock_us
    wave_clock_us: Positive = ErrorBudget.wave_clock_us
    wave_speed_percent: Positive = ErrorBudget.wave_speed_percent


class MethodsConfig(Model):
    """The variant of each method that runs."""

    detection: Variant = "default"
    phasors: PhasorVariant = "default"
    impedance: ImpedanceVariant = "default"
    waves: Variant = "default"
    wide_area: Variant = "default"
    relay: Variant = "default"
    sections: Variant = "default"


class CapacitorConfig(Model):
    """A series capacitor between the voltage transformers of the line's two ends."""

    distance_km: Annotated[float, Field(ge=0)]
    reactance_ohm: Positive
    protective_current_a: Positive | None = None


class ParallelConfig(Model):
    """Another circuit between the same two stations. Stating it on one of the two is enough."""

    line: Name
    z0m_ohm_per_km: Impedance


class TowerConfig(Model):
    """A tower or other landmark, at its distance along the conductor from the line's `from` station."""

    name: Name
    distance_km: Annotated[float, Field(ge=0)]


class LineConfig(Model):
    name: Name
    from_station: Name = Field(alias="from")
    to_station: Name = Field(alias="to")
    length_km: Positive
    z1_ohm_per_km: Impedance
    z0_ohm_per_km: Impedance
    c1_nf_per_km: Positive | None = None
    c0_nf_per_km: Positive | None = None
    wave_speed_km_per_s: Positive | None = None
    z_matrix_ohm_per_km: ImpedanceMatrix | None = None
    c_matrix_nf_per_km: tuple[tuple[float, ...], ...] | None = None
    sections: tuple[SectionConfig, ...] = ()
    series_capacitors: tuple[CapacitorConfig, ...] = ()
    parallel: ParallelConfig | None = None
    shunt_reactors: tuple[ReactorConfig, ...] = ()
    voltage_kv: Positive | None = None
    towers: tuple[TowerConfig, ...] = ()
    uncertainty: UncertaintyConfig = UncertaintyConfig()

    def electrical(self, usual_voltage_kv: float) -> Line:
        sections = tuple(map(self._section, self.sections or (SectionConfig(length_km=self.length_km),)))
        banks = sorted(self.series_capacitors, key=lambda bank: bank.distance_km)
        capacitors = tuple(SeriesCapacitor(**dict(bank)) for bank in banks)
        coupling = Coupling(self.parallel.line, complex(self.parallel.z0m_ohm_per_km)) if self.parallel else None
        squared_kv = (self.voltage_kv or usual_voltage_kv) ** 2
        reactors = tuple(ShuntReactor(each.station, squared_kv / each.mvar) for each in self.shunt_reactors)
        ends = self.from_station, self.to_station
        return Line(self.name, *ends, sections, capacitors, coupling, reactors, self.voltage_kv)

    def _section(self, part: SectionConfig) -> Section:
        # The line's matrix does not hold in a section that has a sequence value of its own.
        z_matrix = None if part.z1_ohm_per_km or part.z0_ohm_per_km else self.z_matrix_ohm_per_km
        c_matrix = None if part.c1_nf_per_km or part.c0_nf_per_km else self.c_matrix_nf_per_km
        z_matrix = part.z_matrix_ohm_per_km or z_matrix
        return Section(
            part.length_km,
            complex(part.z1_ohm_per_km or self.z1_ohm_per_km),
            complex(part.z0_ohm_per_km or self.z0_ohm_per_km),
            part.c1_nf_per_km or self.c1_nf_per_km,
            part.c0_nf_per_km or self.c0_nf_per_km,
            part.wave_speed_km_per_s or self.wave_speed_km_per_s,
            z_matrix.values() if z_matrix else None,
            part.c_matrix_nf_per_km or c_matrix,
        )


class Addressed(Model):
    """Fields that a frame must match where they are given."""

    app_id: Annotated[int, Field(ge=0, le=0xFFFF)] | None = None
    destination_mac: Annotated[str, Field(pattern=r"^[0-9A-Fa-f]{2}([:-][0-9A-Fa-f]{2}){5}$")] | None = None
    vlan_id: Annotated[int, Field(ge=0, le=4095)] | None = None
    conf_rev: Annotated[int, Field(ge=0, le=0xFFFFFFFF)] | None = None

    @property
    def destination(self) -> int | None:
        """The MAC address as a number."""
        return None if self.destination_mac is None else int(self.destination_mac.replace(":", "").replace("-", ""), 16)


class StreamConfig(Addressed):
    """A Sampled Values stream, and the bay's quantities that it carries."""

    sv_id: Name
    rate_hz: Annotated[int, Field(ge=1000, le=96000)] | None = None
    channels: dict[Quantity, ChannelIndex] = Field(default_factory=lambda: dict(LAYOUT_9_2LE))
    amperes_per_count: float = 0.001
    volts_per_count: float = 0.01
    trust_local_clock: bool = False
    adds: bool = False  # its currents are another breaker's, and are added to the bay's

    @model_validator(mode="before")
    @classmethod
    def _adds_only_currents(cls, keys: Any) -> Any:
        return {"channels": usual_channels(adds=True)} | keys if isinstance(keys, dict) and keys.get("adds") else keys


class GooseConfig(Addressed):
    """A GOOSE control block, and the position in `allData` of each of the bay's signals."""

    gocb_ref: Name
    signals: dict[Name, Annotated[int, Field(ge=0)]]


class RecorderConfig(Model):
    """The first two fields of a recorder's CFG files."""

    station: str
    device: str


class RecordConfig(Model):
    """How to read a recorder's COMTRADE records. Without `station` and `device`, it holds for any recorder."""

    station: str | None = None
    device: str | None = None
    channels: dict[Quantity, ChannelSum] = Field(default_factory=dict)
    current_ratio: Positive | None = None
    voltage_ratio: Positive | None = None
    signals: dict[Name, ChannelSum] = Field(default_factory=dict)
    utc_offset_hours: Annotated[float, Field(ge=-14, le=14)] | None = None


class TriggerConfig(Model):
    """How small a change still counts. Currents are primary RMS amperes."""

    current_change_a: Positive = 60
    voltage_change_percent: Positive = 2
    fault_current_a: Positive = 280


class BayConfig(Model):
    name: Name
    line: Annotated[str, Field(max_length=129)] = ""  # empty in a bus or transformer bay
    voltage_kv: Positive | None = None  # of a bay without a line
    breakers: Annotated[tuple[Name, ...], Field(max_length=2)] = ()
    sampled_values: tuple[StreamConfig, ...] = ()
    goose: tuple[GooseConfig, ...] = ()
    wave_recorder: RecorderConfig | None = None
    records: tuple[RecordConfig, ...] = ()
    mms: tuple[MmsConfig, ...] = ()
    relay: RelayConfig | None = None
    trigger: TriggerConfig = TriggerConfig()


class PositionConfig(Model):
    """A place in the console's diagram, in any one unit. `x` grows to the right and `y` upwards."""

    x: Annotated[float, Field(ge=-1e9, le=1e9)]
    y: Annotated[float, Field(ge=-1e9, le=1e9)]


class StationConfig(Model):
    name: Name
    position: PositionConfig | None = None
    bays: tuple[BayConfig, ...] = ()
    buses: tuple[Name, ...] = ()
    transformers: tuple[Name, ...] = ()
    breakers: tuple[BreakerConfig, ...] = ()
    protection: tuple[ProtectionConfig, ...] = ()
    dc_alarm: DcAlarmConfig | None = None


class Grid(Model):
    version: Literal[1] = 1
    frequency_hz: Positive
    voltage_kv: Positive
    rotation: Literal["ABC", "ACB"] | None = None
    junctions: tuple[Name, ...] = ()
    lines: tuple[LineConfig, ...]
    stations: tuple[StationConfig, ...] = ()
    methods: MethodsConfig = MethodsConfig()
    uncertainty: UncertaintyConfig = UncertaintyConfig()

    def network(self) -> Network:
        return self._network

    def line(self, name: str) -> LineConfig:
        return self._lines[name]

    def station(self, name: str) -> StationConfig:
        """The station of that name. Raises InputError with the near miss if there is none."""
        if station := self._stations.get(name) or self._stations.get(clean_name(name)):
            return station
        if clean_name(name) in self._network.stations:
            raise InputError(f"a line ends at {quoted(name)}, but the grid file does not list it under 'stations'")
        raise InputError(f"the grid file has no station named {quoted(name)}{suggestion(name, self._stations)}")

    def bay(self, name: str) -> tuple[StationConfig, BayConfig]:
        """The bay of that name, after its station. Raises InputError with the near miss if there is none."""
        if found := self._bays.get(name) or self._bays.get(clean_name(name)):
            return found
        raise InputError(f"the grid file has no bay named {quoted(name)}{suggestion(name, self._bays)}")

    def voltage_kv_at(self, bay: BayConfig) -> float:
        """The nominal voltage of a bay, from line to line."""
        return (self.line(bay.line).voltage_kv if bay.line else bay.voltage_kv) or self.voltage_kv

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy without the cached views, which `update` would outdate."""
        copy = super().model_copy(update=update, deep=deep)
        for view in ("_network", "_lines", "_stations", "_bays"):
            vars(copy).pop(view, None)
        return copy

    @cached_property
    def _network(self) -> Network:
        lines = [line.electrical(self.voltage_kv) for line in self.lines]
        back = {
            line.coupling.line: Coupling(line.name, line.coupling.z0m_ohm_per_km) for line in lines if line.coupling
        }
        coupled = (replace(line, coupling=back[line.name]) if line.name in back else line for line in lines)
        rotation = Rotation(self.rotation) if self.rotation else None
        return Network(self.frequency_hz, self.voltage_kv, tuple(coupled), frozenset(self.junctions), rotation)

    @cached_property
    def _lines(self) -> dict[str, LineConfig]:
        return {line.name: line for line in self.lines}

    @cached_property
    def _stations(self) -> dict[str, StationConfig]:
        return {station.name: station for station in self.stations}

    @cached_property
    def _bays(self) -> dict[str, tuple[StationConfig, BayConfig]]:
        return {bay.name: (station, bay) for station in self.stations for bay in station.bays}
