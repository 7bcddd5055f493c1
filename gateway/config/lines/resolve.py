"""Turns each form in which a line's constants may be typed into the one that `Grid` has: primary, per kilometre.

It works on plain data, as the checks do, and leaves a line that is already in that form as it is.
"""

from cmath import isclose
from typing import Any, NamedTuple

from analytics.line_constants import sequence_values, series_ohm_per_km, shunt_nf_per_km
from gateway.config.grid import Impedance
from gateway.config.lines.forms import Constants, PolarImpedance, PolarK0, Secondary, SplitK0, Stretch
from gateway.config.lines.geometry import Geometry
from gateway.config.lines.matrices import capacitance_matrix, impedance_matrix
from gateway.config.lines.units import rounded, scaled
from gateway.config.plain import Data, check_units, children, claim, validated
from gateway.config.problems import KeyPath, Problems
from gateway.runtime.text import quoted, suggestion

Z1, Z0, Z_MATRIX = "z1_ohm_per_km", "z0_ohm_per_km", "z_matrix_ohm_per_km"
C1, C0, C_MATRIX = "c1_nf_per_km", "c0_nf_per_km", "c_matrix_nf_per_km"

# How far a positive- and a zero-sequence value may lie from the matrix beside them.
_AGREEMENT = (0.05, 0.1)
_SEQUENCES = {Z_MATRIX: (Z1, Z0), C_MATRIX: (C1, C0)}
_OF_WHOLE_LENGTH = {Z1: ("z1_ohm", "z1_secondary_ohm"), Z0: ("z0_ohm", "z0_secondary_ohm")}
_FORMS = {
    Z1: (Z1, *_OF_WHOLE_LENGTH[Z1], "geometry"),
    Z0: (Z0, *_OF_WHOLE_LENGTH[Z0], "k0", "geometry"),
    **{key: (key, "geometry") for key in (Z_MATRIX, C1, C0, C_MATRIX, "type")},
}
_RATIOS = ("current_ratio", "voltage_ratio")
_CONSTANTS = frozenset([*Stretch.model_fields, *Secondary.model_fields]) - {"length_km"}


class _Value(NamedTuple):
    data: Any  # None if it is unusable, which has been reported
    origin: KeyPath


_Values = dict[str, _Value]


def resolve_lines(grid: Data, problems: Problems) -> None:
    """Rewrite the lines in place, and take `line_types` out."""
    resolver = _Resolver(60 if grid.get("frequency_hz") == 60 else 50, problems)
    names: dict[object, KeyPath] = {}
    for path, line_type in children(grid, (), "line_types"):
        if name := line_type.get("name"):
            claim(names, name, (*path, "name"), f"the type name {quoted(name)}", problems)
            resolver.add_type(name, line_type, path)
        else:
            problems.add_if_first((*path, "name"), "is required")
    grid.pop("line_types", None)
    for path, line in children(grid, (), "lines"):
        resolver.resolve(line, path)


def _parts(value: complex) -> Data:
    return {"r": rounded(value.real), "x": rounded(value.imag)}


def _complex(value: _Value | None) -> complex | None:
    parts = [((value and value.data) or {}).get(part) for part in "rx"]
    return None if parts[0] is None or parts[1] is None else complex(parts[0], parts[1])


def _length_km(stretch: Data | None) -> float | None:
    length_km: float = (stretch or {}).get("length_km") or 0
    return length_km if length_km > 0 else None


def _over(base: _Values, own: _Values) -> _Values:
    """A matrix no longer holds where one of its sequence values is replaced."""
    outdated = [matrix for matrix, keys in _SEQUENCES.items() if not own.keys().isdisjoint(keys)]
    return {key: value for key, value in base.items() if key not in outdated} | own


class _Resolver:
    def __init__(self, frequency_hz: float, problems: Problems) -> None:
        self._frequency_hz, self._problems = frequency_hz, problems
        self._types: dict[str, _Values] = {}

    def add_type(self, name: str, line_type: Data, path: KeyPath) -> None:
        values = self._stated(line_type, path, {})
        self._write(line_type, path, values)
        check_units(line_type, path, self._problems)
        self._types.setdefault(name, values)

    def resolve(self, line: Data, path: KeyPath) -> None:
        sections = list(children(line, path, "sections"))
        if line.get("sections") and "length_km" not in line:
            lengths_km = list(map(_length_km, line["sections"]))
            total_km = rounded(sum(filter(None, lengths_km))) if all(lengths_km) else None
            self._set(line, path, "length_km", _Value(total_km, (*path, "sections")))
        usual = self._constants(line, path, {})
        apart = ["type" in section or "geometry" in section for _, section in sections]
        bases = [{} if alone else usual for alone in apart]
        own = [self._constants(section, place, base) for (place, section), base in zip(sections, bases, strict=True)]
        whole = [_over(base, values) for base, values in zip(bases, own, strict=True)]
        self._check_used(line, path, own, all_apart=bool(apart) and all(apart))
        if any(apart):  # what stayed on the line would reach those sections too
            own, usual = whole, {key: usual[key] for key in (Z1, Z0) if key in usual}
        for key in (Z1, Z0):
            lacking = [place for (place, _), values in zip(sections, whole, strict=True) if key not in values]
            if key not in usual and len(lacking) == len(sections) and not any(apart):
                lacking = [path]
            for place in lacking:
                others = ", ".join(map(quoted, (*_FORMS[key][1:], "type")))
                self._problems.add_if_first((*place, key), f"is required, or else one of {others}")
            if key not in usual and sections:
                usual[key] = self._mean(key, sections, whole, path)
        self._write(line, path, usual)
        for (place, section), values in zip(sections, own, strict=True):
            self._write(section, place, values)
        if line.get("parallel"):
            self._resolve_mutual(line["parallel"], (*path, "parallel"), _length_km(line))

    def _mean(self, key: str, sections: list[tuple[KeyPath, Data]], whole: list[_Values], path: KeyPath) -> _Value:
        """For a line whose impedance only its sections give."""
        total_ohm, total_km = 0j, 0.0
        for (_, section), values in zip(sections, whole, strict=True):
            if (ohm_per_km := _complex(values.get(key))) is None or not (length_km := _length_km(section)):
                return _Value(None, path)
            total_ohm, total_km = total_ohm + ohm_per_km * length_km, total_km + length_km
        self._problems.excuse((*path, key))  # whatever is wrong with it is reported in a section
        return _Value(_parts(total_ohm / total_km), (*path, key))

    def _check_used(self, line: Data, path: KeyPath, sections: list[_Values], *, all_apart: bool) -> None:
        for key in filter(_CONSTANTS.__contains__, line) if all_apart else ():
            cause = "is not used, since every section has a type or geometry of its own; give it in the sections"
            self._problems.add_if_first((*path, key), cause)
        for key, forms in _OF_WHOLE_LENGTH.items():
            if any(key in values for values in sections):
                for form in filter(line.__contains__, forms):
                    cause = "is that of the whole line, but a section has its own; give each section's impedance"
                    self._problems.add_if_first((*path, form), cause)

    def _write(self, stretch: Data, path: KeyPath, values: _Values) -> None:
        for key in _CONSTANTS & stretch.keys():
            del stretch[key]
        for key, value in values.items():
            self._set(stretch, path, key, value)

    def _set(self, stretch: Data, path: KeyPath, key: str, value: _Value) -> None:
        stretch[key] = value.data
        if value.data is None:
            self._problems.excuse((*path, key))
        elif value.origin != (*path, key):
            self._problems.derive((*path, key), value.origin)

    def _constants(self, stretch: Data, path: KeyPath, inherited: _Values) -> _Values:
        """Those of its type, and over them its own."""
        base = self._types.get(name := stretch.get("type", ""), {}) if "type" in stretch else {}
        if "type" in stretch and name not in self._types:
            hint = suggestion(name or "", self._types) or "; define it under 'line_types'"
            self._problems.add_if_first((*path, "type"), f"no line type is named {quoted(name or '')}{hint}")
            base = dict.fromkeys((Z1, Z0), _Value(None, path))
        return _over(base, self._stated(stretch, path, inherited | base))

    def _stated(self, stretch: Data, path: KeyPath, inherited: _Values) -> _Values:
        """What one line, section or type says itself."""
        for forms in _FORMS.values():
            self._check_one_form(stretch, path, forms)
        plain = (key for key in Constants.model_fields if key in stretch and key not in ("k0", "geometry"))
        values = {key: _Value(stretch[key], (*path, key)) for key in plain}
        if "geometry" in stretch:
            return values | self._from_geometry(stretch["geometry"], (*path, "geometry"))
        to_primary = self._to_primary(stretch, path)
        for key, (primary, secondary) in _OF_WHOLE_LENGTH.items():
            if key in stretch:
                values[key] = self._per_km(stretch, path, key)
            elif primary in stretch:
                values[key] = self._per_km(stretch, path, primary, _length_km(stretch))
            elif secondary in stretch:
                values[key] = self._per_km(stretch, path, secondary, _length_km(stretch), to_primary)
        if Z_MATRIX in values:
            self._add_sequences(values, Z_MATRIX, impedance_matrix(*values[Z_MATRIX], self._problems))
        if C_MATRIX in values:
            self._add_sequences(values, C_MATRIX, capacitance_matrix(*values[C_MATRIX], self._problems))
        if "k0" in stretch:
            self._check_one_form(stretch, path, (Z_MATRIX, "k0"))
            values[Z0] = self._from_k0(stretch["k0"], (*path, "k0"), (inherited | values).get(Z1))
        return values

    def _check_one_form(self, stretch: Data, path: KeyPath, forms: tuple[str, ...]) -> None:
        given = [(*path, form) for form in forms if form in stretch]
        for second in given[1:]:
            self._problems.add_second_form(second, given[0])

    def _to_primary(self, stretch: Data, path: KeyPath) -> float | None:
        """Primary ohms for each secondary ohm."""
        needed = any(secondary in stretch for _, secondary in _OF_WHOLE_LENGTH.values())
        for key in _RATIOS:
            if needed and key not in stretch:
                self._problems.add_if_first((*path, key), "is required with secondary ohms")
            elif not needed and key in stretch:
                cause = "is used only with 'z1_secondary_ohm' or 'z0_secondary_ohm'; all other ohms are primary"
                self._problems.add_if_first((*path, key), cause)
        ratios = {key: stretch[key] for key in _RATIOS if key in stretch}
        given = validated(Secondary, ratios, path, self._problems) if needed else None
        return (
            given.voltage_ratio / given.current_ratio if given and given.voltage_ratio and given.current_ratio else None
        )

    def _per_km(
        self, stretch: Data, path: KeyPath, key: str, length_km: float | None = 1, to_primary: float | None = 1
    ) -> _Value:
        data, place = stretch[key], (*path, key)
        polar = bool(data) and not data.keys().isdisjoint(PolarImpedance.model_fields)
        if key.endswith("_per_km") and not polar:
            return _Value(data, place)
        model: type[Impedance | PolarImpedance] = PolarImpedance if polar else Impedance
        impedance = None if data is None else validated(model, data, place, self._problems)
        if not (impedance and length_km and to_primary):
            return _Value(None, place)
        return _Value(_parts(complex(impedance) * to_primary / length_km), place)

    def _from_k0(self, data: Data | None, path: KeyPath, z1: _Value | None) -> _Value:
        model: type[PolarK0 | SplitK0] = PolarK0 if (data or {}).keys().isdisjoint(SplitK0.model_fields) else SplitK0
        k0 = None if data is None else validated(model, data, path, self._problems)
        if z1 is None:
            self._problems.add_if_first(path, "needs the positive-sequence impedance beside it")
        if k0 is None or (z1_ohm_per_km := _complex(z1)) is None:
            return _Value(None, path)
        z0 = k0.z0(z1_ohm_per_km)
        if z1_ohm_per_km.imag > 0 <= z1_ohm_per_km.real and (z0.real < 0 or z0.imag <= 0):
            cause = f"gives a zero-sequence impedance of {z0:.3g} ohms a kilometre; k0 is (Z0 - Z1) / (3 Z1)"
            self._problems.add_if_first(path, cause)
        return _Value(_parts(z0), path)

    def _from_geometry(self, data: Data | None, path: KeyPath) -> _Values:
        if data is None or (geometry := validated(Geometry, data, path, self._problems)) is None:
            return dict.fromkeys((Z1, Z0), _Value(None, path))
        z = series_ohm_per_km(geometry.wires(), self._frequency_hz, geometry.earth_resistivity_ohm_m)
        c = shunt_nf_per_km(geometry.wires())
        z, c = (z + z.T) / 2, (c + c.T) / 2
        values = {
            Z_MATRIX: _Value(scaled({"r": z.real.tolist(), "x": z.imag.tolist()}, 1), path),
            C_MATRIX: _Value(scaled(c.tolist(), 1), path),
        }
        self._add_sequences(values, Z_MATRIX, z)
        self._add_sequences(values, C_MATRIX, c)
        return {key: value for key, value in values.items() if not (geometry.transposed and key in _SEQUENCES)}

    def _add_sequences(self, values: _Values, matrix_key: str, matrix: Any) -> None:
        """Derive the sequence values that are not given, and hold those that are against the matrix."""
        origin = values[matrix_key].origin
        if matrix is None:
            values[matrix_key] = _Value(None, origin)
            values |= {key: values[matrix_key] for key in _SEQUENCES[matrix_key] if key not in values}
            return
        for key, derived, share in zip(_SEQUENCES[matrix_key], sequence_values(matrix), _AGREEMENT, strict=True):
            series = matrix_key == Z_MATRIX
            if key not in values:
                values[key] = _Value(_parts(derived) if series else rounded(derived.real), origin)
            given = _complex(values[key]) if series else values[key].data
            if given is not None and not isclose(given, derived, rel_tol=share):
                has = f"r {derived.real:.4g} and x {derived.imag:.4g}" if series else f"{derived.real:.4g}"
                cause = f"is more than {100 * share:g} % off the matrix on line {self._problems.line(origin)}"
                self._problems.add_if_first(values[key].origin, f"{cause}, which gives {has} a kilometre; keep one")

    def _resolve_mutual(self, parallel: Data, path: KeyPath, length_km: float | None) -> None:
        key = "z0m_ohm_per_km"
        self._check_one_form(parallel, path, (key, "z0m_ohm"))
        if key in parallel:
            self._set(parallel, path, key, self._per_km(parallel, path, key))
        elif "z0m_ohm" in parallel:
            self._set(parallel, path, key, self._per_km(parallel, path, "z0m_ohm", length_km))
        parallel.pop("z0m_ohm", None)
