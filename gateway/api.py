"""The public Python API for recorded files. With the client and `bayward.v1`, it is all that stays stable."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bayward.v1.fault_pb2 import Fault
from bayward.v1.relay_pb2 import RelayCheck
from bayward.v1.report_pb2 import BayReport
from gateway.offline.analysis import analyse_files
from gateway.runtime.errors import InputError

__all__ = ["Analysis", "InputError", "analyze"]

_Path = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """`warnings` says what was repaired, guessed or missing in the files."""

    faults: list[Fault]
    relay_checks: list[RelayCheck]
    reports: list[BayReport]
    warnings: list[str]


def analyze(grid: _Path, files: Iterable[_Path | tuple[str, _Path]], *, test_mode: bool = False) -> Analysis:
    """Find and locate the faults in captures and COMTRADE records, as `bayward analyze` does. It prints nothing.

    A pair `(bay, file)` binds a file to one bay. Unusable input raises InputError.
    """
    if isinstance(files, str | os.PathLike):
        files = [files]
    bound = [(each[0], Path(each[1])) if isinstance(each, tuple) else ("", Path(each)) for each in files]
    found = analyse_files(Path(grid), bound, test_mode=test_mode)
    return Analysis(
        faults=found.faults, relay_checks=found.relay_checks, reports=found.reports, warnings=found.warnings
    )
