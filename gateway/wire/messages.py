"""Translates between the analytics' types and the `bayward.v1` messages."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from analytics.detection.classify import Direction, Kind, Label
from analytics.detection.stages import Stage
from analytics.disturbance import Disturbance
from analytics.estimate import Estimate
from analytics.fault_types import FaultType
from analytics.network import Rotation
from analytics.phasors.rotation import rotation_of_phasors
from analytics.phasors.windows import PhasorRun
from analytics.waveform import Clock, Edge, Trace
from bayward.v1 import common_pb2, report_pb2

_Key = TypeVar("_Key")

FAULT_TYPES = {None: common_pb2.FAULT_TYPE_UNSPECIFIED} | {
    kind: common_pb2.FaultType.Value(f"FAULT_TYPE_{kind.name}") for kind in FaultType
}
CLOCKS = {clock: common_pb2.ClockState.Value(f"CLOCK_STATE_{clock.name}") for clock in Clock}
ROTATIONS = {rotation: common_pb2.Rotation.Value(f"ROTATION_{rotation.name}") for rotation in Rotation}
SIGNAL_STATES = {
    None: report_pb2.SIGNAL_STATE_UNSPECIFIED,
    False: report_pb2.SIGNAL_STATE_OFF,
    True: report_pb2.SIGNAL_STATE_ON,
}
_DIRECTIONS = {
    None: report_pb2.DIRECTION_UNSPECIFIED,
    Direction.FORWARD: report_pb2.DIRECTION_FORWARD,
    Direction.REVERSE: report_pb2.DIRECTION_REVERSE,
}
_KINDS = {Kind.UNKNOWN: report_pb2.STAGE_KIND_UNSPECIFIED} | {
    kind: report_pb2.StageKind.Value(f"STAGE_KIND_{kind.name}") for kind in Kind if kind is not Kind.UNKNOWN
}


def _key_of(table: Mapping[_Key, int], value: int) -> _Key:
    """The reverse look-up. A value from a later release reads as the table's first entry."""
    return next((key for key, known in table.items() if known == value), next(iter(table)))


def estimate_message(estimate: Estimate) -> common_pb2.Estimate:
    return common_pb2.Estimate(
        method=estimate.method,
        distance_km=round(estimate.distance_km, 4),
        uncertainty_km=round(estimate.uncertainty_km, 4),
        bays=estimate.bays,
        resistance_ohm=None if estimate.resistance_ohm is None else round(estimate.resistance_ohm, 2),
        set_aside=estimate.set_aside,
    )


def estimate_of(message: common_pb2.Estimate) -> Estimate:
    resistance_ohm = message.resistance_ohm if message.HasField("resistance_ohm") else None
    place = (message.distance_km, message.uncertainty_km, tuple(message.bays))
    return Estimate(message.method, *place, resistance_ohm, message.set_aside)


def trace_message(trace: Trace, onset_ns: int) -> report_pb2.SignalTrace:
    edges = [report_pb2.SignalEdge(offset_ns=e.time_ns - onset_ns, state=SIGNAL_STATES[e.value]) for e in trace.edges]
    return report_pb2.SignalTrace(name=trace.name, initial=SIGNAL_STATES[trace.initial], edges=edges)


def trace_of(message: report_pb2.SignalTrace, onset_ns: int) -> Trace:
    edges = tuple(Edge(onset_ns + edge.offset_ns, _key_of(SIGNAL_STATES, edge.state)) for edge in message.edges)
    return Trace(message.name, _key_of(SIGNAL_STATES, message.initial), edges)


def add_disturbance(report: report_pb2.BayReport, disturbance: Disturbance) -> None:
    report.onset_ns, report.rotation = disturbance.onset_ns, ROTATIONS[disturbance.rotation]
    if disturbance.frequency_hz is not None:
        report.frequency_hz = disturbance.frequency_hz
    for stage in disturbance.stages:
        report.stages.add(
            kind=_KINDS[stage.label.kind],
            start_ns=stage.start_ns,
            end_ns=stage.end_ns,
            shot=stage.shot,
            fault_type=FAULT_TYPES[stage.label.fault_type],
            direction=_DIRECTIONS[stage.label.direction],
            open_poles=stage.label.open_poles,
            current_a=stage.current_a,
            saturated_phases=stage.saturated_phases,
        )
    run = disturbance.phasors
    report.phasors.window_ns = run.window_ns
    report.phasors.offsets_ns.extend((run.centres_ns - disturbance.onset_ns).tolist())
    report.phasors.values.extend(np.ascontiguousarray(run.values).view(np.float64).ravel().tolist())


def disturbance_of(report: report_pb2.BayReport, nominal_hz: float) -> Disturbance:
    stages = tuple(
        Stage(
            stage.start_ns,
            stage.end_ns,
            Label(
                _key_of(_KINDS, stage.kind),
                _key_of(FAULT_TYPES, stage.fault_type),
                _key_of(_DIRECTIONS, stage.direction),
                stage.open_poles,
            ),
            stage.shot,
            stage.current_a,
            stage.saturated_phases,
        )
        for stage in report.stages
    )
    run = PhasorRun(
        report.phasors.window_ns,
        np.array(report.phasors.offsets_ns, np.int64) + report.onset_ns,
        np.array(report.phasors.values, np.float64).view(np.complex128).reshape(-1, 6),
    )
    frequency_hz = report.frequency_hz if report.HasField("frequency_hz") else None
    if report.rotation in ROTATIONS.values():
        rotation = _key_of(ROTATIONS, report.rotation)
    else:
        early = run.centres_ns < report.onset_ns
        rotation = rotation_of_phasors(run.values[early], run.values[~early])
    return Disturbance(report.onset_ns, nominal_hz, frequency_hz, stages, run, rotation)


def utc_ns(report: report_pb2.BayReport) -> int:
    """The onset in UTC, as nearly as the bay's clock allows."""
    return report.onset_ns + report.clock_correction_ns
