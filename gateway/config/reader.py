"""Reads a grid file, and reports all its faults at once, each with its line and key."""

import gc
from collections.abc import Callable
from pathlib import Path

import structlog

from gateway.config.binding import binder
from gateway.config.checks import check_grid
from gateway.config.document import parse_document
from gateway.config.doubts import doubts_of
from gateway.config.grid import Grid
from gateway.config.lines.forms import WrittenGrid
from gateway.config.lines.resolve import resolve_lines
from gateway.config.plain import validated
from gateway.config.problems import Problems
from gateway.config.switchgear.checks import check_switchgear
from gateway.runtime.text import read_text

MAX_BYTES = 8 * 2**20
_MOST_DOUBTS = 20


def read_grid(path: Path | str, warn: Callable[[str], object] | None = None) -> Grid:
    """Read and check a grid file. Raises InputError if it cannot be used. Doubts go to `warn`, or else to the log."""
    warn = warn or structlog.get_logger(file=str(path)).warning
    text = read_text(Path(path), MAX_BYTES, warn)
    # A large grid makes a million objects and no cycles, and searching them for cycles would double the time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        grid = _parse_grid(text, str(path))
    finally:
        if collecting:
            gc.enable()
    doubts = list(doubts_of(grid))
    for doubt in doubts[:_MOST_DOUBTS]:
        warn(doubt)
    if len(doubts) > _MOST_DOUBTS:
        warn(f"{len(doubts) - _MOST_DOUBTS} more lines have unusual impedances.")
    return grid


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
