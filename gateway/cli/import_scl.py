"""`bayward import-scl`: drafts a grid file from an SCL file."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gateway.runtime.errors import InputError
from gateway.runtime.text import printable


def import_scl(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An SCD, CID or ICD file.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write here, not to standard output.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the output file if it exists.")] = False,
) -> None:
    """Draft a commented grid file, and list what is still to fill in and to confirm."""
    from gateway.config.scl.draft import draft_grid
    from gateway.config.scl.reader import read_scl

    if output and output.exists():
        if file.exists() and output.samefile(file):
            raise InputError(f"{output}: this is the SCL file itself; name another file")
        if not force:
            raise InputError(f"{output}: the file exists; name another, or overwrite it with --force")
    draft = draft_grid(read_scl(file))
    if output:
        with output.open("wb" if force else "xb") as opened:
            opened.write(draft.text.encode())
    else:
        sys.stdout.buffer.write(draft.text.encode())  # a grid file is UTF-8 whatever the terminal is
        sys.stdout.flush()
    report = [f"Warning: {file.name}: {warning}" for warning in draft.warnings]
    if output:
        report.append(f"Wrote {output}.")
    for title, items in (("Fill in", draft.to_fill), ("Confirm", draft.to_confirm)):
        if items:
            report += [f"{title}:", *(f"  line {line}: {text}" for line, text in items)]
    print(*map(printable, report), sep="\n", file=sys.stdout if output else sys.stderr)
