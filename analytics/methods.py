"""Which variant of each method runs: the service default, or the thesis's as published."""

from dataclasses import dataclass
from typing import Literal

Variant = Literal["default", "published"]
PhasorVariant = Literal["default", "gdsc", "published"]
ImpedanceVariant = Literal["default", "dft", "published"]


@dataclass(frozen=True)
class Methods:
    detection: Variant = "default"
    phasors: PhasorVariant = "default"
    impedance: ImpedanceVariant = "default"
    waves: Variant = "default"
    wide_area: Variant = "default"
    relay: Variant = "default"
    sections: Variant = "default"
