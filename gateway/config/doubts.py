"""Line data that are possible, and so are accepted, but that no usual line has."""

from collections.abc import Iterator

from analytics.network import Section
from gateway.config.grid import Grid
from gateway.runtime.text import quoted

# At 50 Hz, from a compact line with eight conductors in a bundle to a thin single conductor.
_OVERHEAD_X1_OHM_PER_KM = (0.16, 0.55)
_LEAST_CABLE_X1_OHM_PER_KM = 0.04
_OVERHEAD_X0_OVER_X1 = (1.3, 6.0)
_CABLE_SPEED_KM_PER_S = 230_000
_CABLE_C1_NF_PER_KM = 50


def doubts_of(grid: Grid) -> Iterator[str]:
    """At most one sentence for each line."""
    for line in grid.network().lines:
        if doubt := next(filter(None, (_doubt(each, grid.frequency_hz) for each in line.sections)), None):
            yield f"Line {quoted(line.name)} {doubt} A distance from one end depends on it."


def _doubt(section: Section, frequency_hz: float) -> str:
    x1, x0 = section.z1_ohm_per_km.imag, section.z0_ohm_per_km.imag
    slow = (section.wave_speed_km_per_s or _CABLE_SPEED_KM_PER_S) < _CABLE_SPEED_KM_PER_S
    cable = slow or (section.c1_nf_per_km or 0) > _CABLE_C1_NF_PER_KM
    # A cable that lacks impedances of its own has the overhead line's.
    least, most = _LEAST_CABLE_X1_OHM_PER_KM if cable else _OVERHEAD_X1_OHM_PER_KM[0], _OVERHEAD_X1_OHM_PER_KM[1]
    least, most = least * frequency_hz / 50, most * frequency_hz / 50
    if x1 < least:
        hint = "" if cable else ", or is it a cable that lacks its capacitance"
        return f"has a reactance of {x1:.3g} Ω/km, below the usual {least:.2f}. Is it in secondary ohms{hint}?"
    if x1 > most:
        return f"has a reactance of {x1:.3g} Ω/km, above the usual {most:.2f}. Is it per mile, or of the whole line?"
    if not cable and not _OVERHEAD_X0_OVER_X1[0] <= x0 / x1 <= _OVERHEAD_X0_OVER_X1[1]:
        return f"has an X0 of {x0 / x1:.2g} times its X1, where an overhead line has 2 to 4. Was k0 taken for Z0?"
    return ""
