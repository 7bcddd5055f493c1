"""Checks that a phase matrix could be a line's."""

from itertools import combinations
from typing import Any

import numpy as np

from analytics.arrays import Complexes, Floats
from gateway.config.grid import ImpedanceMatrix
from gateway.config.plain import Data, validated
from gateway.config.problems import KeyPath, Problems

_ROUNDING = 0.002  # of the largest entry


def impedance_matrix(data: Data | None, path: KeyPath, problems: Problems) -> Complexes | None:
    """None after a fault has been reported."""
    if data is None or validated(ImpedanceMatrix, data, path, problems) is None:
        return None
    r, x = (_symmetric(data[part], (*path, part), problems) for part in "rx")
    if r is None or x is None:
        return None
    for part, matrix, least in (("r", r, -_ROUNDING * np.abs(r).max()), ("x", x, 1e-9)):
        if np.linalg.eigvalsh(matrix)[0] < least:
            cause = "no line has this matrix: the diagonal must be positive, and outweigh the mutual terms"
            problems.add_if_first((*path, part), cause)
            return None
    return r + 1j * x


def capacitance_matrix(rows: Any, path: KeyPath, problems: Problems) -> Floats | None:
    """None after a fault has been reported."""
    if (matrix := _symmetric(rows, path, problems)) is None:
        return None
    if (matrix[~np.eye(3, dtype=bool)] > 0).any():
        problems.add_if_first(path, "must be in nodal form, in which no entry off the diagonal is positive")
    elif (to_earth := matrix.sum(axis=1)).min() <= 0:
        row = int(to_earth.argmin())
        cause = f"this row adds up to phase {'ABC'[row]}'s capacitance to earth, which must be above zero"
        problems.add_if_first((*path, row), cause)
    else:
        return matrix
    return None


def _symmetric(rows: Any, path: KeyPath, problems: Problems) -> Floats | None:
    if rows is None or any(row is None or None in row for row in rows):
        return None
    if len(rows) != 3:
        problems.add_if_first(path, f"must have 3 rows, for the phases A, B and C, not {len(rows)}")
        return None
    for index, row in enumerate(rows):
        if len(row) != 3:
            problems.add_if_first((*path, index), f"must have 3 values, for the phases A, B and C, not {len(row)}")
            return None
    matrix: Floats = np.array(rows, float)
    if not np.abs(matrix).max() < 1e6:
        problems.add_if_first(path, f"{np.abs(matrix).max():g} is beyond any line's value for a kilometre")
        return None
    for one, other in combinations(range(3), 2):
        if abs(matrix[one, other] - matrix[other, one]) > _ROUNDING * np.abs(matrix).max():
            pair = "ABC"[one] + "ABC"[other]
            cause = (
                f"must be symmetric, but {pair} is {matrix[one, other]:g} and {pair[::-1]} is {matrix[other, one]:g}"
            )
            problems.add_if_first((*path, other, one), cause)
            return None
    return matrix
