"""A tower's geometry in the grid file, and the wires that it describes."""

from itertools import combinations
from math import exp, hypot
from typing import Annotated, Self

from pydantic import Field, model_validator

from analytics.line_constants import Wire
from gateway.config.model import Model

_GMR_OF_ROUND_WIRE = exp(-1 / 4)  # in radii
_MOST_EARTH_WIRES = 4


class Attachment(Model):
    """Where a wire hangs at the tower: across the line from any one origin, and above the ground."""

    x_m: Annotated[float, Field(ge=-100, le=100)]
    height_m: Annotated[float, Field(ge=2, le=400)]


class Phases(Model):
    a: Attachment
    b: Attachment
    c: Attachment


class Metal(Model):
    diameter_mm: Annotated[float, Field(ge=2, le=100)]
    r_ohm_per_km: Annotated[float, Field(gt=0, le=20)]
    gmr_mm: Annotated[float, Field(ge=1e-30)] | None = None  # that of a steel wire is minute
    sag_m: Annotated[float, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _gmr_lies_inside(self) -> Self:
        if self.gmr_mm and self.gmr_mm > self.diameter_mm / 2:
            raise ValueError(f"a GMR of {self.gmr_mm:g} mm is more than the radius, {self.diameter_mm / 2:g} mm")
        return self

    def wire(self, place: Attachment, bundle: int = 1, spacing_mm: float = 0) -> Wire:
        radius_m = self.diameter_mm / 2e3
        gmr_m = self.gmr_mm / 1e3 if self.gmr_mm else _GMR_OF_ROUND_WIRE * radius_m
        return Wire(place.x_m, place.height_m, radius_m, gmr_m, self.r_ohm_per_km, self.sag_m, bundle, spacing_mm / 1e3)


class Conductor(Metal):
    """One conductor of a phase, with its AC resistance, and how many of them make the bundle."""

    bundle: Annotated[int, Field(ge=1, le=12)] = 1
    bundle_spacing_mm: Annotated[float, Field(gt=0, le=2000)] | None = None

    @model_validator(mode="after")
    def _bundle_is_spaced(self) -> Self:
        if (self.bundle > 1) != bool(self.bundle_spacing_mm):
            raise ValueError("'bundle_spacing_mm' and a 'bundle' of two or more go together")
        if self.bundle_spacing_mm and self.bundle_spacing_mm <= self.diameter_mm:
            raise ValueError(f"conductors of {self.diameter_mm:g} mm cannot be {self.bundle_spacing_mm:g} mm apart")
        return self


class EarthWire(Metal, Attachment):
    """A wire that is earthed at every tower."""


class Geometry(Model):
    """One circuit on its usual tower."""

    phases: Phases
    conductor: Conductor
    transposed: bool
    earth_wires: Annotated[tuple[EarthWire, ...], Field(max_length=_MOST_EARTH_WIRES)] = ()
    earth_resistivity_ohm_m: Annotated[float, Field(ge=0.1, le=100_000)] = 100

    def wires(self) -> list[Wire]:
        """The phases A, B and C, and then the earth wires."""
        metal, places = self.conductor, (self.phases.a, self.phases.b, self.phases.c)
        phases = [metal.wire(place, metal.bundle, metal.bundle_spacing_mm or 0) for place in places]
        return phases + [each.wire(each) for each in self.earth_wires]

    @model_validator(mode="after")
    def _wires_hang_clear(self) -> Self:
        names = ["phase a", "phase b", "phase c", *(f"earth_wires[{index}]" for index in range(_MOST_EARTH_WIRES))]
        wires = list(zip(names, self.wires(), strict=False))
        for name, wire in wires:
            if wire.height_m - wire.sag_m <= wire.bundle_radius_m + wire.radius_m:
                raise ValueError(f"{name} hangs at {wire.height_m:g} m and sags {wire.sag_m:g} m, to the ground")
        for (name, one), (other_name, other) in combinations(wires, 2):
            reach_m = sum(wire.bundle_radius_m + wire.radius_m for wire in (one, other))
            apart_m = min(abs(one.height_m - other.height_m), abs(one.mean_height_m - other.mean_height_m))
            if hypot(one.x_m - other.x_m, apart_m) <= reach_m:
                raise ValueError(f"{name} and {other_name} touch")
        return self
