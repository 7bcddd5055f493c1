"""The reports that gateways would have sent, from files."""

from collections.abc import Callable, Iterator, Sequence
from hashlib import sha256
from pathlib import Path

from analytics.waveform import NS_PER_S, Waveform
from bayward.v1.common_pb2 import CLOCK_STATE_NONE
from bayward.v1.report_pb2 import STAGE_KIND_FAULT, BayReport
from gateway.bus.capture.files import CaptureFile, is_capture
from gateway.bus.sv.receiver import SvStatus
from gateway.config.grid import BayConfig, Grid
from gateway.edge.analysis.reporting import report_on
from gateway.edge.devices.imported import Imported, bays_of, import_record
from gateway.edge.pipeline.health import take_health
from gateway.edge.pipeline.recording import Recording
from gateway.edge.pipeline.station import Pipeline
from gateway.records.comtrade.reader import read_record, record_path
from gateway.runtime.errors import InputError
from gateway.runtime.text import quoted
from gateway.wire.messages import utc_ns

_ONE_EVENT_NS = 2 * NS_PER_S
_QUARTER_HOUR_NS = 900 * NS_PER_S
_ZONE_SLACK_NS = 2 * NS_PER_S

Input = tuple[BayConfig | None, Path]  # a file, and the bay that the user gave it
Warn = Callable[[object, str], None]  # takes a file or a bay, and what was repaired, guessed or missing
Waveforms = dict[str, Waveform]  # by report id; a caller who wants them passes one in


def sort_inputs(inputs: Sequence[Input]) -> tuple[list[Input], list[Input]]:
    """The captures and the records, told apart by content. A record stands once, however many of its files do."""
    captures: list[Input] = []
    records: dict[tuple[str | None, Path], Input] = {}
    for bay, path in inputs:
        if is_capture(path):
            captures.append((bay, path))
        elif head := record_path(path):
            records[bay.name if bay else None, head.resolve()] = bay, head
        elif not path.is_file():
            raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
        else:
            hint = "; a DAT file needs the CFG of the same name beside it" if path.suffix.lower() == ".dat" else ""
            raise InputError(f"{path}: neither a pcap or pcapng capture nor a COMTRADE record{hint}")
    bound = {head for name, head in records if name}
    return captures, [found for (name, head), found in records.items() if name or head not in bound]


def reports_in_records(
    records: Sequence[Input],
    grid: Grid,
    others: Sequence[BayReport] = (),
    waveforms: Waveforms | None = None,
    warn: Warn = lambda subject, text: None,
    mapped: Callable[[Path, Imported], None] = lambda path, imported: None,
) -> list[BayReport]:
    """`mapped` is told of each record's channels. One without a date joins the other files, if they show one event."""
    reports: list[BayReport] = []
    undated: list[tuple[Path, Imported]] = []
    times_ns = [utc_ns(report) for report in others]
    owners: dict[object, str] = {}

    def add(path: Path, imported: Imported) -> None:
        bay, waveform = imported.recording.bay, imported.recording.waveform
        content = bay.line, waveform.start_ns, sha256(waveform.samples.data).digest()
        if (other := owners.setdefault(content, bay.name)) != bay.name:
            cause = f"{quoted(bay.name)} would get the same samples as {quoted(other)}"
            raise InputError(f"{path}: {cause}, at the line's other end. Each end needs its own record")
        mapped(path, imported)
        reports.append(imported.report(grid))
        for warning in imported.remarks.warnings:
            warn(path, warning)
        if waveforms is not None:
            waveforms[reports[-1].report_id] = imported.recording.waveform

    for bay, path in records:
        record = read_record(path)
        for imported in import_record(record, grid, [bay] if bay else bays_of(record, grid)):
            if record.header.dated:
                add(path, imported)
                times_ns.append(imported.recording.trigger_ns)
            else:
                undated.append((path, imported))
    one_event = bool(times_ns) and max(times_ns) - min(times_ns) <= _ONE_EVENT_NS
    for path, imported in undated:
        add(path, imported.placed_at(min(times_ns), "the files given with it") if one_event else imported)
    _align_time_zones(reports, warn)
    return reports


def _align_time_zones(reports: Sequence[BayReport], warn: Warn) -> None:
    """Where a line's only two records lie whole quarter hours apart, one recorder keeps another time zone."""
    by_line: dict[str, list[BayReport]] = {}
    for report in reports:
        if any(stage.kind == STAGE_KIND_FAULT for stage in report.stages):
            by_line.setdefault(report.line, []).append(report)
    for pair in by_line.values():
        if len(pair) == 2 and pair[0].station != pair[1].station:
            first, second = (utc_ns(report) for report in pair)
            quarters = round((first - second) / _QUARTER_HOUR_NS)
            if 0 < abs(quarters) <= 56 and abs(first - second - quarters * _QUARTER_HOUR_NS) < _ZONE_SLACK_NS:
                pair[1].clock_correction_ns += quarters * _QUARTER_HOUR_NS
                pair[1].clock = CLOCK_STATE_NONE
                moved = f"The record was moved by {quarters / 4:g} h to meet the other end's. Set 'utc_offset_hours'."
                warn(pair[1].bay, moved)


def reports_in_capture(
    path: Path,
    grid: Grid,
    bays: Sequence[BayConfig],
    progress: Callable[[float], None],
    *,
    test_mode: bool = False,
    waveforms: Waveforms | None = None,
) -> tuple[list[BayReport], list[str]]:
    """The reports of those `bays` whose streams the capture holds, and warnings."""
    reports: list[BayReport] = []

    def add(recording: Recording) -> None:
        recording = recording.widened()
        reports.append(report_on(recording, grid))
        if waveforms is not None:
            waveforms[reports[-1].report_id] = recording.waveform

    pipeline = Pipeline(grid, bays, add, early_reports=False, test_mode=test_mode)
    with CaptureFile(path) as capture:
        for block in capture.blocks():
            pipeline.receive(block)
            progress(capture.position_bytes)
        pipeline.finish()
    health = take_health(pipeline)
    warnings = capture.warnings + pipeline.sampled_values.warnings + pipeline.goose.warnings
    for status in pipeline.sampled_values.status()[: len(pipeline.assembly.streams)]:
        warnings += _left_out(status, test_mode=test_mode)
    if health.malformed_frames:
        warnings.append(f"{health.malformed_frames} malformed frames were skipped.")
    warnings += [f"{stream.id} matches no bay: {stream.problem}" for stream in health.unmatched_streams]
    heard = [stream for bay in health.bays for stream in (*bay.sampled_values, *bay.goose) if stream.frames]
    warnings += [f"{stream.id}: {stream.problem}" for stream in heard if stream.problem]
    for bay in health.bays:
        if any(stream.frames for stream in bay.sampled_values):
            absent = (stream for stream in bay.sampled_values if not stream.frames)
            warnings += [f"{bay.bay} lacks its stream {stream.id}: {stream.problem}" for stream in absent]
    if not any(stream.frames for bay in health.bays for stream in bay.sampled_values):
        warnings.append("It holds no Sampled Values of any bay, so nothing was analysed.")
    return reports, list(dict.fromkeys(warnings))


def _left_out(status: SvStatus, *, test_mode: bool) -> Iterator[str]:
    """What was not analysed of a stream that a bay follows, and why."""
    if status.frames and not status.rate_hz:
        yield f"{status.sv_id} was not analysed: its smpCnt shows no rate. It must restart each second."
    if status.bad_samples:
        hint = "" if test_mode else " Samples of test quality count only with --test-mode."
        yield (
            f"{status.sv_id}: in {status.bad_samples} of {status.samples} samples, channels were left out for their "
            f"quality.{hint}"
        )
    if status.lost_samples:
        yield f"{status.sv_id}: {status.lost_samples} of {status.samples + status.lost_samples} samples are missing."
    if status.restarts:
        yield f"{status.sv_id}: its sample counter jumped, and analysis began again at each jump."
