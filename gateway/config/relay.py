"""A bay's relay settings in the grid file."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from analytics.network import Line
from analytics.relay.settings import Scheme, Settings, Zone
from gateway.config.model import Model, Positive

STANDARD_SIGNAL = re.compile(
    r"zone\d+_(start|operate)|(trip|breaker_closed(_[12])?)(_[abc])?|breaker_failure(_[12])?|send|receive|block"
)
MOST_ZONES = 8

Delay = Annotated[float, Field(ge=0, le=600_000)]
Duration = Annotated[float, Field(gt=0, le=10_000)]


class ZoneConfig(Model):
    """A reach is given in percent of the line's impedance, or in ohms along the line's angle.

    On a tee, the line runs from the bay to the nearest remote terminal.
    """

    shape: Literal["mho", "quadrilateral"] = "mho"
    direction: Literal["forward", "reverse"] = "forward"
    reach_percent: Positive | None = None
    reach_ohm: Positive | None = None
    ground_reach_percent: Positive | None = None
    ground_reach_ohm: Positive | None = None
    resistance_ohm: Positive | None = None
    ground_resistance_ohm: Positive | None = None
    delay_ms: Delay = 0
    trips: bool = True
    blocks: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.reach_percent is None) == (self.reach_ohm is None):
            raise ValueError("a zone needs either 'reach_percent' or 'reach_ohm'")
        if self.ground_reach_percent and self.ground_reach_ohm:
            raise ValueError("give 'ground_reach_percent' or 'ground_reach_ohm', not both")
        if self.shape == "quadrilateral" and not self.resistance_ohm:
            raise ValueError("a quadrilateral zone needs 'resistance_ohm'")
        if self.shape == "mho" and (self.resistance_ohm or self.ground_resistance_ohm):
            raise ValueError("a mho zone has no resistive reach; did you mean 'shape: quadrilateral'?")
        if self.blocks and self.direction == "forward":
            raise ValueError("only a zone with 'direction: reverse' can block")
        return self

    def resolve(self, line: Line, to_primary: float = 1.0) -> Zone:
        """The zone in primary ohms. `to_primary` is the relay's, and scales what is given in ohms."""

        def along(percent: float | None, ohm: float | None) -> complex:
            return line.z1_ohm * (percent / 100 if percent else (ohm or 0) * to_primary / abs(line.z1_ohm))

        reach_ohm = along(self.reach_percent, self.reach_ohm)
        ground_resistance_ohm = self.ground_resistance_ohm or self.resistance_ohm
        return Zone(
            reach_ohm,
            along(self.ground_reach_percent, self.ground_reach_ohm) or reach_ohm,
            self.delay_ms / 1e3,
            self.direction == "reverse",
            self.resistance_ohm and self.resistance_ohm * to_primary,
            ground_resistance_ohm and ground_resistance_ohm * to_primary,
            self.trips and not self.blocks,
            self.blocks,
        )


class RelayConfig(Model):
    zones: Annotated[tuple[ZoneConfig, ...], Field(max_length=MOST_ZONES)] = ()
    ohms: Literal["primary", "secondary"] | None = None
    current_ratio: Positive | None = None
    voltage_ratio: Positive | None = None
    scheme: Scheme = "none"
    scheme_zone: Annotated[int, Field(ge=1, le=MOST_ZONES)] = 2
    scheme_delay_ms: Delay | None = None
    single_pole: bool = False
    least_current_a: Positive = 200
    operate_ms: Duration = 40
    breaker_ms: Duration = 60
    breaker_failure_ms: Duration = 150
    reach_margin_percent: Annotated[float, Field(ge=0, le=50)] = 10
    score_slope_per_s: Positive = 30
    score_tolerance_ms: Duration = 10

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.ohms and any(zone.reach_ohm or zone.ground_reach_ohm or zone.resistance_ohm for zone in self.zones):
            raise ValueError("a zone is set in ohms, so say 'ohms: primary' or 'ohms: secondary'")
        if self.ohms == "secondary" and not (self.current_ratio and self.voltage_ratio):
            raise ValueError("secondary ohms need 'current_ratio' and 'voltage_ratio'")
        keyed = self.zones[self.scheme_zone - 1 : self.scheme_zone]
        if self.scheme not in ("none", "direct_transfer") and not (keyed and keyed[0].direction == "forward"):
            raise ValueError(f"the scheme needs zone {self.scheme_zone} ('scheme_zone') to be a forward zone")
        if self.breaker_failure_ms <= self.breaker_ms:
            raise ValueError("'breaker_failure_ms' must be longer than 'breaker_ms'")
        return self

    @property
    def to_primary(self) -> float:
        """Primary ohms for each ohm of the settings."""
        return (self.voltage_ratio or 1) / (self.current_ratio or 1) if self.ohms == "secondary" else 1.0

    def resolve(self, line: Line) -> Settings:
        """The settings in primary ohms and seconds. `line` is the bay's `protected_line`."""
        usual_delay_ms = 30 if self.scheme == "blocking" else 0
        return Settings(
            tuple(zone.resolve(line, self.to_primary) for zone in self.zones),
            self.scheme,
            self.scheme_zone,
            (usual_delay_ms if self.scheme_delay_ms is None else self.scheme_delay_ms) / 1e3,
            self.single_pole,
            self.operate_ms / 1e3,
            self.breaker_ms / 1e3,
            self.breaker_failure_ms / 1e3,
            self.least_current_a,
            self.reach_margin_percent / 100,
            self.score_slope_per_s,
            self.score_tolerance_ms / 1e3,
        )
