"""Keys that may be typed in miles, feet or inches. The reader converts them, and nothing after it knows."""

from typing import Any

from analytics.network import KM_PER_MILE

_PER_LENGTH = ("z1_ohm", "z0_ohm", "z0m_ohm", "z_matrix_ohm", "r_ohm", "c1_nf", "c0_nf", "c_matrix_nf")

# Each with the metric key that it stands for, and the factor to that.
OTHER_UNITS: dict[str, tuple[str, float]] = {
    "length_miles": ("length_km", KM_PER_MILE),
    "distance_miles": ("distance_km", KM_PER_MILE),
    "wave_speed_miles_per_s": ("wave_speed_km_per_s", KM_PER_MILE),
    **{f"{name}_per_mile": (f"{name}_per_km", 1 / KM_PER_MILE) for name in _PER_LENGTH},
    **{f"{name}_ft": (f"{name}_m", 0.3048) for name in ("x", "height", "sag")},
    **{f"{name}_in": (f"{name}_mm", 25.4) for name in ("diameter", "gmr", "bundle_spacing")},
    "gmr_ft": ("gmr_mm", 304.8),
}


def rounded(value: float) -> float:
    """To nine figures, so that machines whose arithmetic differs in the last bit agree on the grid's digest."""
    return float(f"{value:.9g}")


def scaled(value: Any, factor: float) -> Any:
    """A number, impedance or matrix as plain data, times a factor. What is unusable stays None."""
    if isinstance(value, dict):
        return {key: part if key == "angle_degrees" else scaled(part, factor) for key, part in value.items()}
    if isinstance(value, list):
        return [scaled(part, factor) for part in value]
    return None if value is None else rounded(value * factor)
