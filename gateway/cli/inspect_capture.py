"""What `bayward inspect` prints for a capture."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

from gateway.bus.capture.files import CaptureFile
from gateway.bus.goose.receiver import GooseStatus
from gateway.bus.survey.streams import CaptureSurvey, Measured, survey_capture
from gateway.bus.survey.timing import clock_name
from gateway.bus.sv.receiver import SvStatus
from gateway.cli.terminal import announce_compiling, print_json, print_table, progress
from gateway.runtime.text import printable

_ADDRESS_FIELDS = ("app_id", "destination_mac", "vlan_id", "conf_rev", "simulated")
_SV_FIELDS = (
    *("sv_id", "samples", "channels", "rate_hz", "asdus_per_frame", "frames", *_ADDRESS_FIELDS, "smp_synch"),
    *("gaps", "lost_samples", "duplicates", "late", "bad_samples", "restarts"),
)
_GOOSE_FIELDS = ("gocb_ref", "frames", "state_changes", *_ADDRESS_FIELDS, "data_set", "go_id")
_ADDRESS_COLUMNS = ("APPID", "Destination", "VLAN", "confRev")


def inspect_capture(path: Path, *, as_json: bool) -> None:
    announce_compiling()
    with CaptureFile(path) as capture, progress(path.name, capture.size_bytes) as advance:
        survey = survey_capture(capture, advance)
    if as_json:
        print_json(_document(survey))
    else:
        _print_tables(survey)


def _document(survey: CaptureSurvey) -> dict[str, object]:
    return {
        "kind": "capture",
        "frames": survey.frames,
        "malformed_frames": survey.malformed,
        "start": _start(survey),
        "duration_s": _duration_s(survey),
        "sv_streams": [
            {name: getattr(status, name) for name in _SV_FIELDS}
            | {
                "current_a": _rounded(measured.current_a),
                "phase_voltage_kv": _rounded(measured.phase_voltage_kv),
                "line_voltage_kv": _rounded(measured.line_voltage_kv),
                "frequency_hz": _rounded(measured.frequency_hz),
                "rotation": measured.rotation,
                "rms_counts": [_rounded(rms) for rms in measured.rms_counts],
            }
            for status, measured in survey.sv_streams
        ],
        "goose_streams": [
            {name: getattr(status, name) for name in _GOOSE_FIELDS} | {"members": len(status.values)}
            for status in survey.goose_streams
        ],
        "warnings": survey.warnings,
    }


def _print_tables(survey: CaptureSurvey) -> None:
    span = f", SV and GOOSE for {_duration_s(survey):.3f} s from {_start(survey)}" if _start(survey) else ""
    print(f"Capture of {survey.frames} frames{span}\n")
    if streams := survey.sv_streams:
        print_table(
            "Sampled Values",
            ("svID", *_ADDRESS_COLUMNS, "Rate Hz", "ASDUs", "Channels", "Clock"),
            [
                (
                    _name(s.sv_id, s),
                    *_address(s),
                    s.rate_hz or None,
                    s.asdus_per_frame,
                    s.channels,
                    clock_name(s.smp_synch),
                )
                for s, _ in streams
            ],
        )
        print_table(
            "Reception",
            ("svID", "Frames", "Samples", "Gaps", "Lost", "Duplicates", "Late", "Bad quality", "Restarts"),
            [
                (s.sv_id, s.frames, s.samples, s.gaps, s.lost_samples, s.duplicates, s.late, s.bad_samples, s.restarts)
                for s, _ in streams
            ],
        )
        print_table(
            "Measured, by 9-2LE layout and scaling",
            ("svID", "Current", "To earth", "Line to line", "Frequency", "Rotation", "RMS counts by channel"),
            [(status.sv_id, *_measurements(measured)) for status, measured in streams],
        )
    if survey.goose_streams:
        print_table(
            "GOOSE",
            ("Control block", *_ADDRESS_COLUMNS, "Frames", "Changes", "Members"),
            [
                (_name(g.gocb_ref, g), *_address(g), g.frames, g.state_changes, len(g.values))
                for g in survey.goose_streams
            ],
        )
    for warning in survey.warnings:
        print(f"Warning: {printable(warning)}")


def _name(name: str, status: SvStatus | GooseStatus) -> str:
    return f"{name} (simulated)" if status.simulated else name


def _address(status: SvStatus | GooseStatus) -> tuple[object, ...]:
    return f"0x{status.app_id or 0:04X}", status.destination_mac, status.vlan_id, status.conf_rev


def _measurements(measured: Measured) -> tuple[str, ...]:
    def text(value: float | None, form: str) -> str:
        return "-" if value is None else form.format(value)

    return (
        text(measured.current_a, "{:.1f} A"),
        text(measured.phase_voltage_kv, "{:.1f} kV"),
        text(measured.line_voltage_kv, "{:.1f} kV"),
        text(measured.frequency_hz, "{:.2f} Hz"),
        measured.rotation or "-",
        " ".join(text(rms, "{:.0f}") for rms in measured.rms_counts),
    )


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)


def _start(survey: CaptureSurvey) -> str | None:
    if survey.first_ns is None:
        return None
    moment = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=survey.first_ns // 1000)
    return moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def _duration_s(survey: CaptureSurvey) -> float:
    return ((survey.last_ns or 0) - (survey.first_ns or 0)) / 1e9
