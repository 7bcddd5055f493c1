"""Faults on standard output, as a table or as JSON."""

import json
import math
import shutil
import textwrap
from collections.abc import Sequence

from google.protobuf.json_format import MessageToDict

from bayward.v1.common_pb2 import FaultType
from bayward.v1.fault_pb2 import Fault
from gateway.cli.terminal import print_json, print_table
from gateway.text import printable

_COLUMNS = ("Time (UTC)", "Line", "Type", "km (95 %)", "From", "Method")
_TYPE_NAMES = {number: name.removeprefix("FAULT_TYPE_") for name, number in FaultType.items() if number}


def show_faults(faults: Sequence[Fault], *, as_json: bool) -> None:
    """Print faults, oldest first."""
    faults = sorted(faults, key=lambda fault: fault.time.ToNanoseconds())
    if as_json:
        print_json(_document(faults))
    elif faults:
        _show_table("", faults)
    else:
        print("No faults.", flush=True)


def show_json_line(faults: Sequence[Fault]) -> None:
    """Print the JSON of `show_faults` on one line."""
    print(json.dumps(_document(faults)), flush=True)


def show_change(fault: Fault, *, as_json: bool) -> None:
    """Print one revision as a follower receives it."""
    if as_json:
        show_json_line([fault])
    elif fault.withdrawn:
        _show_remark(f"Withdrawn: fault {fault.fault_id} ({_label(fault)}) was no fault, or was part of another.")
        print(flush=True)
    else:
        new = fault.revision == 1
        _show_table(f"New fault {fault.fault_id}" if new else f"Revision {fault.revision} of {fault.fault_id}", [fault])


def _document(faults: Sequence[Fault]) -> dict[str, list[object]]:
    return {
        "faults": [
            MessageToDict(fault, preserving_proto_field_name=True, always_print_fields_with_no_presence=True)
            for fault in faults
        ],
        "relay_checks": [],
    }


def _show_table(title: str, faults: Sequence[Fault]) -> None:
    print_table(title, _COLUMNS, map(_row, faults))
    for fault in faults:
        if remarks := [remark for remark in (fault.reason, *fault.notes) if remark]:
            print(printable(_label(fault)))
            for remark in remarks:
                _show_remark(remark, indent="  ")
            print(flush=True)


def _show_remark(text: str, indent: str = "") -> None:
    width = max(40, shutil.get_terminal_size().columns)
    print(textwrap.fill(printable(text), width, initial_indent=indent, subsequent_indent=indent * 2))


def _row(fault: Fault) -> tuple[str, ...]:
    known = _time(fault), fault.line or "?", _TYPE_NAMES.get(fault.fault_type, "?")
    if not fault.HasField("distance_km"):
        return *known, "not located", "", ""
    distance = f"{fault.distance_km:z.2f}"
    if fault.HasField("uncertainty_km") and math.isfinite(fault.uncertainty_km):
        # Rounded up, so that the interval shown is never narrower than the one found.
        distance += f" ± {math.ceil(round(fault.uncertainty_km * 100, 6)) / 100:.2f}"
    return *known, distance, fault.from_station, fault.method


def _time(fault: Fault) -> str:
    return fault.time.ToDatetime().isoformat(" ", "milliseconds")


def _label(fault: Fault) -> str:
    return f"{_time(fault)} on {fault.line}" if fault.line else _time(fault)
