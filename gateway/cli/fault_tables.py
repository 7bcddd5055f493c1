"""Faults and relay checks on standard output, as a table or as JSON."""

import json
import shutil
import textwrap
from collections.abc import Sequence

from bayward.v1.fault_pb2 import Fault
from bayward.v1.fault_service_pb2 import FollowFaultsResponse
from bayward.v1.relay_pb2 import RelayCheck
from gateway.cli.terminal import print_json, print_table
from gateway.reports.wording import (
    alternatives_text,
    approaches_text,
    distance_text,
    junctions_text,
    time_text,
    towers_text,
    type_text,
    verdict_text,
)
from gateway.runtime.text import printable
from gateway.wire.json_form import json_of

_COLUMNS = ("Time (UTC)", "Line", "Type", "km (95 %)", "From", "Method")
_CHECK_COLUMNS = ("Time (UTC)", "Bay", "Relay", "Trip ms", "Breaker ms", "Findings")


def show_faults(
    faults: Sequence[Fault], checks: Sequence[RelayCheck] = (), warnings: Sequence[str] | None = None, *, as_json: bool
) -> None:
    """Print faults and relay checks, oldest first. `warnings` are those of the files that they came from, if any."""
    checks = sorted(checks, key=lambda check: (check.time.ToNanoseconds(), check.bay))
    faults = sorted(faults, key=lambda fault: fault.time.ToNanoseconds())
    if as_json:
        print_json(_document(faults, checks) | ({} if warnings is None else {"warnings": list(warnings)}))
        return
    if faults:
        _show_table("", faults)
    else:
        none = "No fault was found, but see the warnings." if warnings else "No faults."
        print(none, end="\n\n" if checks or warnings else "\n", flush=True)
    if checks:
        _show_checks(checks)
    _show_remarks("Warnings", warnings or ())


def show_json_line(faults: Sequence[Fault], checks: Sequence[RelayCheck]) -> None:
    """Print the JSON of `show_faults` on one line."""
    print(json.dumps(_document(faults, checks)), flush=True)


def show_change(change: FollowFaultsResponse, *, as_json: bool) -> None:
    """Print one revision as a follower receives it."""
    fault, checks = change.fault, [change.relay_check] if change.HasField("relay_check") else []
    if as_json:
        show_json_line([] if checks else [fault], checks)
    elif checks:
        _show_checks(checks)
    elif fault.withdrawn:
        _show_remark(f"Withdrawn: fault {fault.fault_id} ({_label(fault)}) was no fault, or was part of another.")
        print(flush=True)
    else:
        new = fault.revision == 1
        _show_table(f"New fault {fault.fault_id}" if new else f"Revision {fault.revision} of {fault.fault_id}", [fault])


def _document(faults: Sequence[Fault], checks: Sequence[RelayCheck]) -> dict[str, list[object]]:
    return {"faults": list(map(json_of, faults)), "relay_checks": list(map(json_of, checks))}


def _show_checks(checks: Sequence[RelayCheck]) -> None:
    rows = [
        (
            _time(check),
            check.bay,
            verdict_text(check.verdict),
            f"{check.operate_ms:.1f}" if check.HasField("operate_ms") else "",
            f"{check.breaker_ms:.1f}" if check.HasField("breaker_ms") else "",
            ", ".join(dict.fromkeys(finding.code for finding in check.findings)),
        )
        for check in checks
    ]
    print_table("", _CHECK_COLUMNS, rows)
    for check in checks:
        _show_remarks(f"{_time(check)} at {check.bay}", [check.reason, *(finding.text for finding in check.findings)])


def _show_remarks(label: str, remarks: Sequence[str]) -> None:
    if any(remarks):
        print(printable(label))
        for remark in filter(None, remarks):
            _show_remark(remark, indent="  ")
        print(flush=True)


def _show_table(title: str, faults: Sequence[Fault]) -> None:
    print_table(title, _COLUMNS, map(_row, faults))
    for fault in faults:
        diagnosis = fault.diagnosis
        plain = list(diagnosis.faulted_sections) == [fault.line] and not (
            diagnosis.failed_breakers
            or diagnosis.possibly_failed_breakers
            or diagnosis.failed_relays
            or diagnosis.false_alarms
            or diagnosis.dead_stations
        )
        by_route = f"Along the line: {approaches_text(fault.approaches)}. {junctions_text(fault)}"
        where = [fault.reason, by_route if fault.approaches else "", towers_text(fault), *alternatives_text(fault)]
        _show_remarks(_label(fault), [*where, *fault.notes, "" if plain else diagnosis.summary])


def _show_remark(text: str, indent: str = "") -> None:
    width = max(40, shutil.get_terminal_size().columns)
    print(textwrap.fill(printable(text), width, initial_indent=indent, subsequent_indent=indent * 2))


def _row(fault: Fault) -> tuple[str, ...]:
    known = _time(fault), fault.line or "?", type_text(fault.fault_type)
    if not fault.HasField("distance_km"):
        return *known, "not located", "", ""
    return *known, distance_text(fault), fault.from_station, fault.method


def _time(event: Fault | RelayCheck) -> str:
    return time_text(event.time.ToNanoseconds())


def _label(fault: Fault) -> str:
    return f"{_time(fault)} on {fault.line}" if fault.line else _time(fault)
