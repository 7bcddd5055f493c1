"""`bayward diagnose`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.terminal import print_json, print_table
from gateway.runtime.errors import InputError
from gateway.runtime.text import decode, printable, read_text

MAX_BYTES = 2**20


def diagnose(
    grid: Annotated[Path, typer.Option(metavar="FILE", help="The grid file.")],
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Functions that operated and breakers that opened."),
    ] = None,
    file: Annotated[
        Path | None, typer.Option("--file", metavar="FILE", help="Read the list from a file; - is standard input.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Find the faulted section from a list of alarms and open breakers.

    What is not listed did not operate, or stayed closed. A label holds for the names after it on its line, or for the
    lines below if it stands alone: 'unknown:' for functions and breakers, 'already open:' for breakers, 'silent:' and
    'dead:' for stations, 'faulted:' and 'healthy:' for sections. Without names or --file, standard input is read.
    """
    from analytics.sections import diagnosis as sections
    from gateway.cli.alarm_list import read_alarm_list
    from gateway.config.reader import read_grid
    from gateway.config.switchgear.protection import protection_of
    from gateway.wire.diagnosis import diagnosis_message, sentences
    from gateway.wire.json_form import json_of

    config = read_grid(grid)
    texts = [("", ", ".join(names))] if names else []
    if file and str(file) != "-":
        texts.append((str(file), read_text(file, MAX_BYTES)))
    elif file or not names:
        if sys.stdin is None or (not file and sys.stdin.isatty()):
            raise InputError("name the alarms and open breakers, or give --file")
        raw = sys.stdin.buffer.read(MAX_BYTES + 1)
        if len(raw) > MAX_BYTES:
            raise InputError("standard input: larger than the limit of 1 MiB")
        texts.append(("standard input", decode(raw, "standard input")))
    topology = protection_of(config).topology
    snapshot = read_alarm_list(texts, topology)
    if not (snapshot.operated or snapshot.opened or snapshot.proven):
        print("bayward: the list names no alarm and no opened breaker", file=sys.stderr)
    result = sections.diagnose(topology, snapshot, config.methods.sections)
    if json:
        print_json(json_of(diagnosis_message(result)))
        return
    print(*map(printable, sentences(result)), sep="\n")
    for tie in result.ties:
        print()
        rows = [(", ".join(each.sections) or "none", ", ".join(each.dead_stations)) for each in tie.accounts]
        print_table("These fit equally well" + ", among others" * tie.truncated, ("Faulted", "Dead supply"), rows)
