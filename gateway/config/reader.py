"""Reads a grid file, and reports all its faults at once, each with its line and key."""

import gc
from pathlib import Path

from gateway.config.binding import binder
from gateway.config.checks import check_grid
from gateway.config.document import parse_document
from gateway.config.grid import Grid
from gateway.config.lines.forms import WrittenGrid
from gateway.config.lines.resolve import resolve_lines
from gateway.config.plain import validated
from gateway.config.problems import Problems
from gateway.config.switchgear.checks import check_switchgear
from gateway.runtime.text import read_text

MAX_BYTES = 8 * 2**20


def read_grid(path: Path | str) -> Grid:
    """Read and check a grid file. Raises InputError if it cannot be used."""
    text = read_text(Path(path), MAX_BYTES)
    # A large grid makes a million objects and no cycles, and searching them for cycles would double the time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return _parse_grid(text, str(path))
    finally:
        if collecting:
            gc.enable()


def _parse_grid(text: str, source: str) -> Grid:
    document = parse_document(text, source)
    problems = Problems(source)
    problems.lines[()] = document.line
    grid = None
    if (data := binder(WrittenGrid)(document, (), problems)) is not None:
        resolve_lines(data, problems)
        grid = validated(Grid, data, (), problems)
        check_grid(data, problems)
    problems.raise_if_any()
    assert grid is not None  # or a fault would have been reported
    check_switchgear(grid, problems)
    return grid
