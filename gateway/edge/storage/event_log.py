"""A gateway's events: the newest in memory, and each finished report in a file beside its record."""

import os
import re
import threading
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import structlog
from google.protobuf.message import DecodeError

from analytics.waveform import Trace, Waveform
from bayward.v1.report_pb2 import BayReport
from gateway.edge.pipeline.recording import Recording
from gateway.edge.storage.record_store import RecordStore
from gateway.records.comtrade.writer import record_name
from gateway.wire.messages import utc_ns
from gateway.wire.transport import MAX_REPORT_BYTES

log = structlog.get_logger()

MOST_LISTED = 2000
SAMPLES_BUDGET_BYTES = 8 << 20  # older samples are read from their records
_HEADER = b"bayward report 1\n"  # the format's version; a BayReport follows
_ID = re.compile("[0-9a-f]{1,64}")


@dataclass(frozen=True, eq=False)
class Event:
    report: BayReport
    waveform: Waveform | None = None  # only while it is in memory
    traces: tuple[Trace, ...] = ()


class EventLog:
    """Any thread but the receiving one may call it. Nothing is held in memory until `remember` is called."""

    def __init__(self, records: Path, store: RecordStore | None = None) -> None:
        self.records, self._store = records, store or RecordStore(records)
        self._lock = threading.Lock()
        self._remembering = False
        self._reports: dict[str, BayReport] = {}
        self._files: dict[str, Path] = {}  # of the reports that are held only in outline
        self._samples: OrderedDict[str, tuple[Waveform, tuple[Trace, ...]]] = OrderedDict()
        self._listed: list[BayReport] | None = None

    def remember(self) -> None:
        """Read the newest stored reports, and keep those to come at hand."""
        self._remembering = True
        for path in sorted(self.records.glob("*.report"))[-MOST_LISTED:]:
            if report := _read(path):
                self._hold(report, None)
                self._outline(report, path)

    def add(self, report: BayReport, recording: Recording | None = None) -> None:
        """A file that cannot be written is logged: the report still goes to the locator."""
        if self._remembering:
            self._hold(report, recording)
        if report.complete and self._store.make_room(report.ByteSize()):
            stem = record_name(report.bay, recording.trigger_ns if recording else utc_ns(report))
            name = f"{stem}.{report.report_id}.report"
            if _write(self.records / name, report) and self._remembering:
                self._outline(report, self.records / name)
            self._store.note(name)

    def newest(self) -> list[BayReport]:
        """At most MOST_LISTED, newest first, and perhaps only in outline. Do not change the list or its reports."""
        with self._lock:
            if self._listed is None:
                self._listed = sorted(self._reports.values(), key=lambda each: (-utc_ns(each), each.bay))
            return self._listed

    def find(self, report_id: str) -> Event | None:
        """Also one that is too old to be listed."""
        with self._lock:
            report, path = self._reports.get(report_id), self._files.get(report_id)
            samples = self._samples.get(report_id, (None, ()))
        if report:
            return Event((path and path.is_file() and _read(path)) or report, *samples)
        paths = self.records.glob(f"*.{report_id}.report") if _ID.fullmatch(report_id) else ()
        return max((Event(each) for each in map(_read, paths) if each), key=lambda e: e.report.revision, default=None)

    def _hold(self, report: BayReport, recording: Recording | None) -> None:
        with self._lock:
            if (held := self._reports.get(report.report_id)) and held.revision > report.revision:
                return
            self._reports[report.report_id], self._listed = report, None
            self._files.pop(report.report_id, None)
            if recording:
                self._samples[report.report_id] = recording.waveform, recording.traces
            if len(self._reports) > MOST_LISTED:
                oldest = min(self._reports.values(), key=utc_ns).report_id
                del self._reports[oldest]
                self._samples.pop(oldest, None)
                self._files.pop(oldest, None)
            while sum(waveform.samples.nbytes for waveform, _ in self._samples.values()) > SAMPLES_BUDGET_BYTES:
                self._samples.popitem(last=False)

    def _outline(self, report: BayReport, path: Path) -> None:
        """Keep only what a list shows of a report that is whole in `path`."""
        outline = BayReport()
        outline.CopyFrom(report)
        for bulk in ("phasors", "loops", "estimates", "signals", "waves"):
            outline.ClearField(bulk)
        if outline.HasField("relay_check"):
            outline.relay_check.ClearField("detail")
        with self._lock:
            if self._reports.get(report.report_id) is report:
                # A message keeps the memory of its cleared fields, so it is made afresh.
                self._reports[report.report_id] = BayReport.FromString(outline.SerializeToString())
                self._files[report.report_id], self._listed = path, None


def _write(path: Path, report: BayReport) -> bool:
    draft = path.with_name(f".{path.name}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(_HEADER + report.SerializeToString())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        log.error("a report could not be kept at the gateway", file=str(path), problem=str(error))
        with suppress(OSError):
            draft.unlink()
        return False
    return True


def _read(path: Path) -> BayReport | None:
    try:
        with path.open("rb") as file:
            if file.read(len(_HEADER)) != _HEADER:
                raise DecodeError("it is damaged, or a newer release wrote it")
            report = BayReport.FromString(file.read(2 * MAX_REPORT_BYTES))
        if not (report.bay and path.name.endswith(f".{report.report_id}.report")):
            raise DecodeError("it does not hold the report that its name says")
    except (OSError, DecodeError) as error:
        log.warning("a stored report is left out of the console", file=str(path), problem=str(error))
        return None
    return report
