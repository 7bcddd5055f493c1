"""What a grid file says, as frozen models."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from analytics.network import Line, Network, Section

Positive = Annotated[float, Field(gt=0)]
Name = Annotated[str, Field(min_length=1, max_length=129)]
ChannelIndex = Annotated[int, Field(ge=0, lt=32)]
Quantity = Literal["ia", "ib", "ic", "va", "vb", "vc"]

QUANTITIES: tuple[Quantity, ...] = ("ia", "ib", "ic", "va", "vb", "vc")
LAYOUT_9_2LE: dict[Quantity, int] = {"ia": 0, "ib": 1, "ic": 2, "va": 4, "vb": 5, "vc": 6}


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)


class Impedance(Model):
    r: Annotated[float, Field(ge=0)]
    x: Positive

    def __complex__(self) -> complex:
        return complex(self.r, self.x)


class SectionConfig(Model):
    """A stretch of a line. What it leaves out is taken from the line."""

    length_km: Positive
    z1_ohm_per_km: Impedance | None = None
    z0_ohm_per_km: Impedance | None = None
    c1_nf_per_km: Positive | None = None
    c0_nf_per_km: Positive | None = None
    wave_speed_km_per_s: Positive | None = None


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
    sections: tuple[SectionConfig, ...] = ()

    def electrical(self) -> Line:
        sections = tuple(
            Section(
                part.length_km,
                complex(part.z1_ohm_per_km or self.z1_ohm_per_km),
                complex(part.z0_ohm_per_km or self.z0_ohm_per_km),
                part.c1_nf_per_km or self.c1_nf_per_km,
                part.c0_nf_per_km or self.c0_nf_per_km,
                part.wave_speed_km_per_s or self.wave_speed_km_per_s,
            )
            for part in self.sections or (SectionConfig(length_km=self.length_km),)
        )
        return Line(self.name, self.from_station, self.to_station, sections)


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


class GooseConfig(Addressed):
    """A GOOSE control block, and the position in `allData` of each of the bay's signals."""

    gocb_ref: Name
    signals: dict[Name, Annotated[int, Field(ge=0)]]


class RecorderConfig(Model):
    """The first two fields of a recorder's CFG files."""

    station: str
    device: str


class ZoneConfig(Model):
    shape: Literal["mho"] = "mho"
    reach_percent: Positive
    delay_ms: Annotated[float, Field(ge=0)] = 0


class RelayConfig(Model):
    zones: tuple[ZoneConfig, ...] = ()


class TriggerConfig(Model):
    """How small a change still counts. Currents are primary RMS amperes."""

    current_change_a: Positive = 60
    voltage_change_percent: Positive = 2
    fault_current_a: Positive = 280


class BayConfig(Model):
    name: Name
    line: Name
    sampled_values: tuple[StreamConfig, ...] = ()
    goose: tuple[GooseConfig, ...] = ()
    wave_recorder: RecorderConfig | None = None
    relay: RelayConfig | None = None
    trigger: TriggerConfig = TriggerConfig()


class StationConfig(Model):
    name: Name
    bays: tuple[BayConfig, ...] = ()


class Grid(Model):
    version: Literal[1] = 1
    frequency_hz: Positive
    voltage_kv: Positive
    lines: tuple[LineConfig, ...]
    stations: tuple[StationConfig, ...] = ()

    def network(self) -> Network:
        return Network(self.frequency_hz, self.voltage_kv, tuple(line.electrical() for line in self.lines))
