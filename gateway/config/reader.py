"""Reads a grid file, and reports all its faults at once, each with its line and key."""

import gc
from pathlib import Path

from pydantic import ValidationError

from gateway.config.binding import binder
from gateway.config.checks import check_grid
from gateway.config.document import parse_document
from gateway.config.grid import Grid
from gateway.config.problems import Problems
from gateway.config.switchgear.checks import check_switchgear
from gateway.runtime.text import quoted, read_text

MAX_BYTES = 8 * 2**20

_CAUSES = {
    "missing": "is required",
    "string_too_short": "must not be empty",
    "string_pattern_mismatch": "must be a MAC address such as 01:0C:CD:04:00:01",
}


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
    data = binder(Grid)(document, (), problems)
    try:
        grid = Grid.model_validate(data)
    except ValidationError as error:
        for fault in error.errors(include_url=False):
            cause = _CAUSES.get(fault["type"]) or fault["msg"].replace("Input should", "must").replace("String s", "s")
            cause = cause.removeprefix("Value error, ")
            if isinstance(value := fault["input"], str | int | float) and value != "":
                cause += f", not {quoted(value) if isinstance(value, str) else format(value, '.10g')}"
            problems.add_if_first(fault["loc"], cause)
    if data is not None:
        check_grid(data, problems)
    problems.raise_if_any()
    check_switchgear(grid, problems)
    return grid
