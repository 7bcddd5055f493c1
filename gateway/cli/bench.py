"""`bayward bench`."""

from dataclasses import asdict
from typing import Annotated

import typer

from gateway.cli.terminal import announce_compiling, print_json, print_table, progress


def bench(
    bays: Annotated[int, typer.Option(min=1, max=400, help="How many bays to measure with.")] = 40,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Measure this machine, and say how many bays one core can carry. Nothing is sent, and no root is needed."""
    from gateway.testset.capacity import CORE_SHARE, measure

    announce_compiling()
    with progress("Measuring", 1) as advance:
        found = measure(bays, advance)
    if json:
        print_json(asdict(found) | {"bays": found.bays})
        return
    rows = [
        ("A Sampled Values frame", f"{found.frame_us:.2f} µs"),
        ("A fault in one bay: three reports and a record", f"{found.fault_ms:.1f} ms"),
        ("Its first report alone", f"{found.first_report_ms:.1f} ms"),
        ("Peak resident memory, without the capture ring", f"{found.peak_memory_mb:.0f} MB"),
    ]
    if found.anonymous_memory_mb is not None:
        rows.append(("Anonymous memory, at the end", f"{found.anonymous_memory_mb:.0f} MB"))
    print_table(f"Processor time with {bays} bays", ("Work", "Cost"), rows)
    print(f"One core carries about {found.bays} bays at 4800 Hz, each faulting once a minute.")
    print(f"That uses {CORE_SHARE:.0%} of it. The rest is for the kernel's network work, which this does not measure.")
    print(
        f"If all {found.bays} fault at once, the last first report waits {found.bays * found.first_report_ms:.0f} ms."
    )
