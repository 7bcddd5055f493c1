"""A bay's relay settings in the grid file."""

import re
from typing import Annotated, Literal

from pydantic import Field

from gateway.config.model import Model, Positive

STANDARD_SIGNAL = re.compile(
    r"zone\d+_(start|operate)|(trip|breaker_closed)(_[abc])?|breaker_failure|send|receive|block"
)


class ZoneConfig(Model):
    shape: Literal["mho"] = "mho"
    reach_percent: Positive
    delay_ms: Annotated[float, Field(ge=0)] = 0


class RelayConfig(Model):
    zones: tuple[ZoneConfig, ...] = ()
