"""The grid file as it may be typed. `resolve` turns these forms of a line's constants into the one that `Grid` has."""

from cmath import rect
from math import radians
from typing import Annotated, Any

from pydantic import Field, create_model

from gateway.config.grid import Grid, Impedance, ImpedanceMatrix, LineConfig
from gateway.config.lines.geometry import Geometry
from gateway.config.model import Model, Name, Positive


class PolarImpedance(Model):
    magnitude: Positive
    angle_degrees: Annotated[float, Field(gt=0, le=90)]

    def __complex__(self) -> complex:
        return rect(self.magnitude, radians(self.angle_degrees))


class PolarK0(Model):
    """k0 = (Z0 - Z1) / (3 Z1)."""

    magnitude: Annotated[float, Field(ge=0, le=10)]
    angle_degrees: Annotated[float, Field(ge=-180, le=360)]

    def z0(self, z1: complex) -> complex:
        return z1 * (1 + 3 * rect(self.magnitude, radians(self.angle_degrees)))


class SplitK0(Model):
    """RE/RL = (R0 - R1) / (3 R1), and XE/XL = (X0 - X1) / (3 X1)."""

    re_rl: Annotated[float, Field(ge=-1 / 3, le=100)]
    xe_xl: Annotated[float, Field(gt=-1 / 3, le=10)]

    def z0(self, z1: complex) -> complex:
        return complex(z1.real * (1 + 3 * self.re_rl), z1.imag * (1 + 3 * self.xe_xl))


AnyImpedance = Impedance | PolarImpedance


class Constants(Model):
    """What does not depend on the length."""

    z1_ohm_per_km: AnyImpedance | None = None
    z0_ohm_per_km: AnyImpedance | None = None
    k0: PolarK0 | SplitK0 | None = None
    c1_nf_per_km: Positive | None = None
    c0_nf_per_km: Positive | None = None
    wave_speed_km_per_s: Positive | None = None
    z_matrix_ohm_per_km: ImpedanceMatrix | None = None
    c_matrix_nf_per_km: tuple[tuple[float, ...], ...] | None = None
    geometry: Geometry | None = None


class LineType(Constants):
    """Constants that lines and sections refer to by name."""

    name: Name


class Stretch(Constants):
    """A line or a section. `z1_ohm` and `z0_ohm` are those of its whole length."""

    length_km: Positive | None = None
    type: Name | None = None
    z1_ohm: AnyImpedance | None = None
    z0_ohm: AnyImpedance | None = None


class WrittenSection(Stretch):
    """A stretch of a line. Without a type or geometry of its own, it takes what it leaves out from the line."""

    length_km: Positive


class Secondary(Model):
    """A whole line as its relay has it."""

    z1_secondary_ohm: AnyImpedance | None = None
    z0_secondary_ohm: AnyImpedance | None = None
    current_ratio: Positive | None = None
    voltage_ratio: Positive | None = None


class WrittenParallel(Model):
    """Another circuit between the same two stations. `z0m_ohm` is the mutual impedance of the whole route."""

    line: Name
    z0m_ohm_per_km: AnyImpedance | None = None
    z0m_ohm: AnyImpedance | None = None


def _widened(name: str, *models: type[Model], **fields: Any) -> type[Model]:
    """A model with the keys of all. Of two with one name, the later holds."""
    known = {key: (field.annotation, field) for model in models for key, field in model.model_fields.items()}
    definitions: dict[str, Any] = known | fields
    return create_model(name, __base__=Model, **definitions)


WrittenLine = _widened(
    "WrittenLine",
    LineConfig,
    Stretch,
    Secondary,
    sections=(tuple[WrittenSection, ...], ()),
    parallel=(WrittenParallel | None, None),
)
WrittenGrid = _widened(
    "WrittenGrid",
    Grid,
    lines=(tuple[WrittenLine, ...], ...),  # type: ignore[valid-type]
    line_types=(tuple[LineType, ...], ()),
)
