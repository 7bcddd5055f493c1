"""What the checks share. They work on plain data, in which an unusable value is None."""

from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gateway.config.problems import KeyPath, Problems
from gateway.runtime.text import quoted

Data = dict[str, Any]
_Model = TypeVar("_Model", bound=BaseModel)

LIGHT_KM_PER_S = 299_792.458

# Wide enough for any overhead line or cable, and narrow enough to catch a slip of a thousand.
PLAUSIBLE = {
    "voltage_kv": (0.1, 1500, "kilovolts from line to line"),
    "length_km": (0.001, 3000, "kilometres"),
    "r": (0, 20, "primary ohms per kilometre"),
    "x": (0.01, 10, "primary ohms per kilometre"),
    "c1_nf_per_km": (1, 2000, "nanofarads per kilometre"),
    "c0_nf_per_km": (1, 2000, "nanofarads per kilometre"),
    "wave_speed_km_per_s": (30_000, LIGHT_KM_PER_S, "kilometres per second, below the speed of light"),
    "mvar": (0.1, 2000, "three-phase megavars"),
    "reach_percent": (5, 2000, "percent of the line's impedance"),
}

_CAUSES = {
    "missing": "is required",
    "string_too_short": "must not be empty",
    "string_pattern_mismatch": "must be a MAC address such as 01:0C:CD:04:00:01",
}


def validated(model: type[_Model], data: Data | None, path: KeyPath, problems: Problems) -> _Model | None:
    """None after its faults have been reported."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        for fault in error.errors(include_url=False):
            cause = _CAUSES.get(fault["type"]) or fault["msg"].replace("Input should", "must").replace("String s", "s")
            cause = cause.removeprefix("Value error, ")
            if isinstance(value := fault["input"], str | int | float) and value != "":
                cause += f", not {quoted(value) if isinstance(value, str) else format(value, '.10g')}"
            problems.add_if_first((*path, *fault["loc"]), cause)
        return None


def children(parent: Data, path: KeyPath, key: str) -> Iterator[tuple[KeyPath, Data]]:
    return (((*path, key, index), child) for index, child in enumerate(parent.get(key) or ()) if child is not None)


def claim(seen: dict[object, KeyPath], key: object, path: KeyPath, what: str, problems: Problems) -> None:
    if (first := seen.setdefault(key, path)) != path:
        problems.add_if_first(path, f"{what} is already used on line {problems.line(first)}")


def check_units(data: Data, path: KeyPath, problems: Problems) -> None:
    for key, value in data.items():
        if key in PLAUSIBLE and value is not None:
            low, high, unit = PLAUSIBLE[key]
            if not low <= value <= high:
                cause = f"{value:.10g} is not plausible: expected {low:.10g} to {high:.10g} {unit}"
                problems.add_if_first((*path, key), cause)
        elif key in ("z1_ohm_per_km", "z0_ohm_per_km") and value:
            check_units(value, (*path, key), problems)
