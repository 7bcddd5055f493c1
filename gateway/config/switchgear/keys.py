"""A station's breakers and protection functions in the grid file."""

from typing import Annotated, Literal

from pydantic import Field

from gateway.config.model import Model, Name


class BreakerConfig(Model):
    """A breaker, and the bay whose signal is true while it is closed."""

    name: Name
    between: tuple[Name, ...]
    bay: Name | None = None
    signal: Name | None = None


class ProtectionConfig(Model):
    """A protection function, and the bay whose signal is true when it operates."""

    name: Name
    kind: Literal["differential", "zone1", "zone2", "zone3", "overcurrent", "trip", "breaker_failure"]
    protects: Name
    breakers: tuple[Name, ...] = ()
    delay_ms: Annotated[float, Field(ge=0, le=60_000)] | None = None
    bay: Name | None = None
    signal: Name | None = None


class DcAlarmConfig(Model):
    """The signal that is true while the station's DC supply has failed."""

    bay: Name
    signal: Name
