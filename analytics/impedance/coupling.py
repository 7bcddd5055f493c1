"""Allows for the zero-sequence current of a parallel circuit."""

from dataclasses import replace

from analytics.network import Line


def compensated(line: Line, own_a: complex, parallel_a: complex) -> Line:
    """An uncoupled line that drops the same zero-sequence voltage, given both circuits' currents at one end."""
    if line.coupling is None or abs(parallel_a) > 3 * abs(own_a):
        return line
    added = line.coupling.z0m_ohm_per_km * parallel_a / own_a
    sections = tuple(replace(each, z0_ohm_per_km=each.z0_ohm_per_km + added) for each in line.sections)
    return replace(line, sections=sections, coupling=None)
