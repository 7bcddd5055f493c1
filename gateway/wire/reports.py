"""A `bayward.v1` report as the plain `Report` that the analytics read."""

from analytics.report import Report
from bayward.v1.common_pb2 import CLOCK_STATE_GLOBAL
from bayward.v1.report_pb2 import BayReport
from gateway.wire.excerpts import excerpt_of
from gateway.wire.messages import disturbance_of, estimate_of, trace_of
from gateway.wire.waves import waves_of


def report_of(message: BayReport, nominal_hz: float) -> Report:
    return Report(
        message.report_id,
        message.station,
        message.bay,
        message.line,
        disturbance_of(message, nominal_hz),
        waves=waves_of(message.waves) if message.HasField("waves") else None,
        signals=tuple(trace_of(trace, message.onset_ns) for trace in message.signals),
        estimates=tuple(map(estimate_of, message.estimates)),
        synchronised=message.clock == CLOCK_STATE_GLOBAL,
        clock_correction_ns=message.clock_correction_ns,
        imported=message.imported,
        revision=message.revision,
        complete=message.complete,
        excerpts=tuple(filter(None, (excerpt_of(each, message.onset_ns) for each in message.excerpts))),
    )
