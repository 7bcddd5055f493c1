"""`bayward inspect`: says what a file holds."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.runtime.errors import InputError


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A capture, a COMTRADE record or an SCL file.")],
    json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
) -> None:
    """Say what a file holds. Its kind is told from its content, not its name."""
    if not file.is_file():
        raise InputError(f"{file}: {'not a regular file' if file.exists() else 'no such file'}")
    with file.open("rb") as opened:  # so that a missing permission is not reported as a wrong format
        if not opened.read(1):
            raise InputError(f"{file}: the file is empty")

    from gateway.config.scl.tree import starts_xml
    from gateway.records.comtrade.reader import COMPANION_SUFFIXES, record_path, starts_record

    # A record's DAT may start with any byte, and its HDR may be XML.
    if (
        starts_xml(file)
        and not starts_record(file)
        and not (file.suffix.lower() in COMPANION_SUFFIXES and record_path(file))
    ):
        from gateway.cli.inspect_scl import inspect_scl

        inspect_scl(file, as_json=json)
        return

    if starts_record(file) or not _is_capture(file):
        if (record := record_path(file)) is None:
            raise InputError(f"{file}: it does not start like a pcap or pcapng capture, a COMTRADE record or SCL")

        from gateway.cli.inspect_record import inspect_record

        inspect_record(record, as_json=json)
        return

    from gateway.cli.inspect_capture import inspect_capture

    inspect_capture(file, as_json=json)


def _is_capture(file: Path) -> bool:
    from gateway.bus.capture.files import is_capture  # brings Numba, which a record does not need

    return is_capture(file)
