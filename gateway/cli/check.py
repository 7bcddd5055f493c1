"""`bayward check`: holds the process bus or a capture against a grid file or an SCL file. It only listens."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.terminal import announce_compiling, print_json, print_table, progress
from gateway.runtime.errors import InputError
from gateway.runtime.text import printable

if TYPE_CHECKING:
    from gateway.bus.survey.audit import Finding
    from gateway.bus.survey.expected import Expected
    from gateway.bus.survey.streams import CaptureSurvey

_USUAL_SECONDS, _MOST_SECONDS = 10, 86_400
_STATES = ("ok", "mismatched", "missing", "unexpected")
_KINDS = {"sv": "Sampled Values", "goose": "GOOSE"}
_HEADINGS = {
    **{"sv_id": "svID", "gocb_ref": "gocbRef", "app_id": "APPID", "destination_mac": "Destination", "vlan_id": "VLAN"},
    **{"conf_rev": "confRev", "rate_hz": "Rate Hz", "asdus_per_frame": "ASDUs", "lost_samples": "Lost"},
    **{"bad_samples": "Bad quality", "jitter_rms_us": "Jitter RMS µs", "jitter_max_us": "Jitter max µs"},
}
_COLUMNS = {
    "sv": ("rate_hz", "gaps", "lost_samples", "bad_samples", "restarts", "jitter_rms_us", "jitter_max_us", "clock"),
    "goose": ("members", "state_changes", "gaps", "lapses", "clock"),
}


def check(
    capture: Annotated[Path | None, typer.Argument(metavar="[CAPTURE]", help="A pcap or pcapng file.")] = None,
    grid: Annotated[Path | None, typer.Option(metavar="FILE", help="The grid file.")] = None,
    station: Annotated[str | None, typer.Option(metavar="NAME", help="Expect only this station's streams.")] = None,
    scl: Annotated[Path | None, typer.Option(metavar="FILE", help="An SCD, CID or ICD file.")] = None,
    interface: Annotated[list[str] | None, typer.Option(metavar="IF", help="Listen here; twice for PRP.")] = None,
    seconds: Annotated[float | None, typer.Option(metavar="N", help=f"Listen so long, not {_USUAL_SECONDS} s.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
) -> None:
    """Report missing, unexpected and mismatched streams, with gaps, jitter and clock state. It only listens."""
    if (capture is None) == (not interface):
        raise InputError("give either a capture file or --interface")
    if seconds is not None and not (interface and 0 < seconds <= _MOST_SECONDS):
        raise InputError(f"--seconds goes with --interface, and must be above 0 and at most {_MOST_SECONDS}")
    expected, warnings = _expected(grid, station, scl)
    survey = _survey(capture, interface or [], seconds or _USUAL_SECONDS)

    from gateway.bus.survey.audit import audit

    findings = audit(expected, survey)
    warnings += survey.warnings
    counts = Counter(finding.state for finding in findings)
    duration_s = ((survey.last_ns or 0) - (survey.first_ns or 0)) / 1e9
    if json:
        summary = {state: counts[state] for state in _STATES}
        streams = [vars(f) | {"differences": [d._asdict() for d in f.differences]} for f in findings]
        print_json({"summary": summary, "duration_s": duration_s, "streams": streams, "warnings": warnings})
        return
    _print_tables(findings)
    for warning in warnings:
        print(f"Warning: {printable(warning)}")
    print(f"In {duration_s:.3f} s of traffic: {', '.join(f'{counts[state]} {state}' for state in _STATES)}.")


def _expected(grid: Path | None, station: str | None, scl: Path | None) -> tuple[list["Expected"], list[str]]:
    if station is not None and not grid:
        raise InputError("--station goes with --grid")
    if (grid is None) == (scl is None):
        raise InputError("give either --grid or --scl")

    from gateway.bus.survey.expected import expected_by_grid, expected_by_scl
    from gateway.config.reader import read_grid
    from gateway.config.scl.reader import read_scl

    if scl:
        described = read_scl(scl)
        return expected_by_scl(described), list(described.warnings)
    model = read_grid(grid or "")
    stations = model.stations if station is None else (model.station(station),)
    warnings = ["Every station is expected; --station picks one."] * bool(stations[1:])
    return expected_by_grid(stations, model.network().rotation), warnings


def _survey(capture: Path | None, interfaces: list[str], seconds: float) -> "CaptureSurvey":
    from gateway.bus.capture.files import CaptureFile
    from gateway.bus.survey.streams import survey_capture, survey_interfaces

    announce_compiling()
    if capture is None:
        with progress(f"Listening on {', '.join(interfaces)}", seconds) as advance:
            return survey_interfaces(interfaces, seconds, advance)
    with CaptureFile(capture) as opened, progress(capture.name, opened.size_bytes) as advance:
        return survey_capture(opened, advance)


def _print_tables(findings: list["Finding"]) -> None:
    if rows := [(f.state, _KINDS[f.kind], f.identity, f.owner, "; ".join(f.notes)) for f in findings]:
        print_table("Streams", ("State", "Kind", "Name", "Configured in", "Notes"), rows)
    differences = [
        (finding.identity, _heading(name), _cell(name, expected), _cell(name, seen))
        for finding in findings
        for name, expected, seen in finding.differences
    ]
    if differences:
        print_table("Differences", ("Name", "Field", "Configured", "On the bus"), differences)
    for kind, own in _COLUMNS.items():
        names = ("app_id", "destination_mac", "vlan_id", "frames", *own)
        heard = [(f.identity, *(_cell(n, f.seen[n]) for n in names)) for f in findings if f.seen and f.kind == kind]
        if heard:
            print_table(f"{_KINDS[kind]} heard", ("Name", *map(_heading, names)), dict.fromkeys(heard))


def _heading(name: str) -> str:
    return _HEADINGS.get(name) or name.replace("_", " ").capitalize()


def _cell(name: str, value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(value)
    return f"0x{value:04X}" if name == "app_id" else value
