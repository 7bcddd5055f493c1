"""A recorder's COMTRADE record as a bay's recording and report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from analytics.disturbance import LEAST_CYCLES
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import BayConfig, Grid, RecordConfig, RecorderConfig
from gateway.config.relay import STANDARD_SIGNAL
from gateway.config.settings import sensitivity_of
from gateway.edge.analysis.reporting import report_on
from gateway.edge.pipeline.recording import FINAL_REVISION, Recording
from gateway.records.comtrade.convert import start_ns, traces_of, waveform_of
from gateway.records.comtrade.mapping import folded, identity_text, map_channels, parse_sum
from gateway.records.comtrade.record import Record, Remarks
from gateway.records.comtrade.writer import cfg_field
from gateway.runtime.errors import InputError
from gateway.runtime.text import printable, quoted
from gateway.wire.transport import MAX_REPORT_BYTES

_MAX_NOTES = 8
_NOTE_LENGTH = 240


@dataclass(frozen=True, eq=False)
class Imported:
    recording: Recording
    name: str
    channels: dict[str, str]  # each quantity's source
    remarks: Remarks

    def placed_at(self, trigger_ns: int, reason: str) -> "Imported":
        """For a record without a date: the same, as if it had triggered at about that time."""
        self.remarks.note(f"The record has no usable date. It was placed in time by {reason}, which is a guess.")
        return replace(self, recording=replace(self.recording, correction_ns=trigger_ns - self.recording.trigger_ns))

    def report(self, grid: Grid) -> BayReport:
        report = report_on(self.recording, grid, self.name)
        report.imported = True
        if reason := _left_unanalysed(self.recording, report, grid):
            self.remarks.note(reason)
        for note in self.remarks.notes[:_MAX_NOTES]:
            report.notes.append(note[:_NOTE_LENGTH])
            if report.ByteSize() > MAX_REPORT_BYTES:
                del report.notes[-1]
        return report


def _left_unanalysed(recording: Recording, report: BayReport, grid: Grid) -> str:
    """Why the record may hold a fault that is not among the report's stages."""
    waveform = recording.waveform
    cycle = round(waveform.rate_hz / grid.frequency_hz)
    if len(waveform) < LEAST_CYCLES * cycle:
        return f"The record's {len(waveform) / cycle:.2g} cycles are too few for phasors. Only waves were sought in it."
    quiet = int(waveform.position(report.onset_ns)) - cycle // 4 if report.stages else len(waveform)
    if quiet < 1.2 * cycle:
        return "The record has under 1.5 cycles before its first change, which is too little to analyse a fault by."
    peaks_a = np.fmax.reduce(np.abs(waveform.samples[:3, : quiet // cycle * cycle]).reshape(3, -1, cycle), axis=2)
    swing_a = np.fmax.reduce(np.fmax.reduce(peaks_a, axis=1) - np.fmin.reduce(peaks_a, axis=1))
    if swing_a > np.sqrt(2) * sensitivity_of(grid, recording.bay).fault_current_a:
        return (
            f"The current's peak moves by {swing_a:.0f} A before any onset that could be placed, and that part was not "
            "analysed. A fault needs 1.5 steady cycles before it."
        )
    return ""


def bays_of(record: Record, grid: Grid, station: str | None = None) -> list[BayConfig]:
    """The bays that the grid file gives this record's recorder, at one station or at any."""
    bays = [bay for place in grid.stations if station in (None, place.name) for bay in place.bays]
    bound = [bay for bay in bays if _names_recorder(record, grid, bay)]
    identity = identity_text(record)
    if not bound:
        where, how = (
            (f" of {quoted(station)}", "Put it in a sub-folder named like its bay")
            if station
            else ("", "Give it as BAY=FILE")
        )
        raise InputError(
            f"{record.source}: no bay{where} has the recorder that it names. {how}, or add this to the bay in the grid "
            f"file:\n  wave_recorder: {{{identity}}}"
        )
    return bound


def import_record(record: Record, grid: Grid, bays: Sequence[BayConfig]) -> list[Imported]:
    imports = [_import(record, grid, bay) for bay in bays]
    seen: dict[str, str] = {}
    for imported in imports:
        bay = imported.recording.bay.name
        if (other := seen.setdefault(repr(imported.channels), bay)) != bay:
            raise InputError(
                f"{record.source}: {quoted(other)} and {quoted(bay)} would read the same channels of it. Bind the "
                "record to one bay, or give each its own 'channels' under 'records' in the grid file"
            )
    return imports


def _import(record: Record, grid: Grid, bay: BayConfig) -> Imported:
    header, config = record.header, _config(record, bay)
    remarks = Remarks(list(record.remarks.warnings), list(record.remarks.notes))
    _check_binding(record, grid, bay, remarks)
    mapping = map_channels(record, config, (bay.name, bay.line), remarks)
    waveform = waveform_of(record, mapping, config, grid, remarks, bay)
    if header.dated and not header.zoned and config.utc_offset_hours is None:
        remarks.note("The record names no time zone, so its times were taken as UTC.")
    known = {name for block in bay.goose for name in block.signals}
    own = _is_own(record, grid, bay)
    known |= {name for name in header.status if own or STANDARD_SIGNAL.fullmatch(name)}
    trigger_ns = start_ns(record, config) + header.trigger_ns - header.start_ns
    if not waveform.start_ns <= trigger_ns <= waveform.end_ns:
        remarks.warn("The trigger time lies outside the waveform; its start was used.")
        trigger_ns = waveform.start_ns
    recording = Recording(bay, trigger_ns, FINAL_REVISION, waveform, traces_of(record, config, known, remarks))
    return Imported(recording, printable(Path(record.source).stem)[:100], mapping.describe(record), remarks)


def _names_recorder(record: Record, grid: Grid, bay: BayConfig) -> bool:
    return bool(
        _is_own(record, grid, bay)
        or (bay.wave_recorder and _matches(record, bay.wave_recorder))
        or any(entry.device is not None and _matches(record, entry) for entry in bay.records)
    )


def _check_binding(record: Record, grid: Grid, bay: BayConfig, remarks: Remarks) -> None:
    """With the ends mixed up, the distance would be as sharp as ever, and from the wrong end."""
    if _names_recorder(record, grid, bay) or any(_matches(record, entry) for entry in bay.records):
        return
    own = grid.bay(bay.name)[0]
    others = (each for station in grid.stations if station is not own for each in station.bays)
    if (owner := next((each for each in others if _names_recorder(record, grid, each)), None)) is None:
        return
    cause = (
        f"bound to {quoted(bay.name)}, but the grid file gives its recorder to {quoted(owner.name)} at another station"
    )
    # Recorders that were never given a name all share one, so only a bay that expects another is proof.
    if any(entry.device is not None for entry in bay.records) or _is_own(record, grid, owner):
        raise InputError(
            f"{record.source}: {cause}. Bind it there, or add this under the bay's 'records':\n"
            f"  - {{{identity_text(record)}}}"
        )
    remarks.note(f"The record was {cause}. Check that the ends are not mixed up.")


def _matches(record: Record, recorder: RecorderConfig | RecordConfig) -> bool:
    pairs = (recorder.station, record.header.station), (recorder.device, record.header.device)
    return all(wanted is None or folded(wanted) == folded(found) for wanted, found in pairs)


def _is_own(record: Record, grid: Grid, bay: BayConfig) -> bool:
    names = cfg_field(grid.bay(bay.name)[0].name), cfg_field(bay.name)
    return (record.header.station, record.header.device) == tuple(name.strip() for name in names)


def _config(record: Record, bay: BayConfig) -> RecordConfig:
    """The first entry for this recorder whose channels the record has: one relay may write several kinds of record."""
    names = [channel.name for channel in record.header.analog]
    entries = [entry for entry in bay.records if _matches(record, entry)]
    for entry in entries:
        try:
            for text in entry.channels.values():
                parse_sum(text, names, record.source)
        except InputError:
            continue
        return entry
    return entries[0] if entries else RecordConfig()  # mapping the first entry says what it lacks
