"""What a report must be like before the locator stores it."""

from google.protobuf.timestamp_pb2 import Timestamp

from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import StationConfig
from gateway.wire.messages import utc_ns
from gateway.wire.transport import MAX_REPORT_BYTES

MAX_ID_LENGTH = 512
# The year 2200. There is no test against the present, because old captures and simulations are replayed.
LATEST_NS = 7_258_118_400 * 10**9
# Bounds the index range that a search for overlapping reports must scan.
MAX_SPAN_NS = 1800 * 10**9


def bounded_ns(time: Timestamp) -> int:
    """Timestamps reach the year 9999 and beyond, which overflows a column."""
    return max(-LATEST_NS, min(time.seconds * 10**9 + time.nanos, LATEST_NS + 1))


def objection(report: BayReport, station: StationConfig) -> str:
    """Why a report from this station's gateway cannot be accepted. Empty if it can."""
    if report.ByteSize() > MAX_REPORT_BYTES:
        return f"It has {report.ByteSize()} bytes; the limit is {MAX_REPORT_BYTES}."
    if not 0 < len(report.report_id) <= MAX_ID_LENGTH or not report.report_id.isprintable():
        return f"Its report_id must be 1 to {MAX_ID_LENGTH} printable characters."
    if report.revision == 0:
        return "Its revision must count from 1."
    if report.station != station.name:
        return f"It is for station {report.station!r}, but came from the gateway of {station.name!r}."
    bay = next((bay for bay in station.bays if bay.name == report.bay), None)
    if bay is None:
        return f"The locator's grid file has no bay {report.bay!r} at {station.name!r}."
    if report.line != bay.line:
        return f"Bay {bay.name!r} feeds line {bay.line!r} in the locator's grid file, not {report.line!r}."
    if not all(0 < time_ns < LATEST_NS for time_ns in (report.onset_ns, utc_ns(report))):
        return "Its onset is not between the years 1970 and 2200."
    if len(report.phasors.values) != 12 * len(report.phasors.offsets_ns):
        return "Its phasors must have twelve values for each window."
    return ""
