"""What commands show: tables and JSON on standard output, progress on standard error."""

import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache

from gateway.runtime.text import printable

_NUMBER = re.compile(r"[-+−±]?\s?\d[\d,]*(\.\d+)?(e[-+]?\d+)?( ?[^\s\d]{1,4})?")
_NO_VALUE = ("", "-", "–")


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table with each row on one line, however long. Columns of numbers align right; `None` is left blank."""
    from rich.cells import cell_len

    header = [printable(column) for column in columns]
    body = [["" if cell is None else printable(str(cell)) for cell in row] for row in rows]
    body = [row + [""] * (len(header) - len(row)) for row in body]
    by_column = list(zip(header, *body, strict=True))
    widths = [max(map(cell_len, cells)) for cells in by_column]
    numeric = [all(cell in _NO_VALUE or _NUMBER.fullmatch(cell) for cell in cells[1:]) for cells in by_column]

    def line(cells: Sequence[str]) -> str:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True)]
        parts = (pad + cell if right else cell + pad for cell, pad, right in zip(cells, pads, numeric, strict=True))
        return "  ".join(parts).rstrip()

    heading = [printable(title)] if title else []
    rule = ["-" * width for width in widths]
    print(*heading, line(header), line(rule), *map(line, body), "", sep="\n", flush=True)


def print_json(obj: object) -> None:
    """Print strict, ASCII-only JSON. NaN and infinity, which JSON lacks, become null."""
    print(json.dumps(_jsonable(obj), indent=2, allow_nan=False), flush=True)


def _jsonable(value: object) -> object:
    if to_python := getattr(value, "tolist", None):  # NumPy's arrays and scalars
        value = to_python()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, Mapping):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return value


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Show a bar while the block runs, if standard error is a terminal. Yields a function of the amount completed."""
    if not sys.stderr.isatty():
        yield lambda completed: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    # Results that are on their way to a file or a pipe must not be drawn into the bar's stream.
    with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(printable(description), total=total)
        yield lambda completed: bar.update(task, completed=completed)


@cache
def announce_compiling() -> None:
    """From now on, say once if Numba has to compile a kernel instead of loading it from its cache."""
    import structlog
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _event: object) -> None:
            if not self.announced:
                self.announced = True
                message = "Compiling kernels for this first run; later runs start faster."
                if sys.stderr.isatty():
                    print(message, file=sys.stderr, flush=True)
                else:
                    structlog.get_logger().info(message)

        def on_end(self, _event: object) -> None:
            pass

    event.register("numba:compile", Announcer())
