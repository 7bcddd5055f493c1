"""Analyses a recording and writes the bay's report."""

import hashlib
from dataclasses import replace

import numpy as np

from analytics.detection.classify import Kind
from analytics.disturbance import Disturbance, analyse
from analytics.excerpt import excerpts_of
from analytics.impedance.loops import LOOPS, loop_impedances
from analytics.impedance.relay_estimate import relay_estimates
from analytics.impedance.single_ended import locate_stage
from analytics.phasors.rotation import spelled
from analytics.waveform import CHANNELS, Waveform
from analytics.waves.tagging import tag_waves
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.config.settings import budget_of, sensitivity_of
from gateway.edge.analysis.relay_check import check_relay
from gateway.edge.pipeline.recording import Recording
from gateway.wire.excerpts import excerpt_message
from gateway.wire.messages import CLOCKS, add_disturbance, estimate_message, trace_message
from gateway.wire.transport import MAX_REPORT_BYTES
from gateway.wire.waves import waves_message

_ROOM_BYTES = MAX_REPORT_BYTES - 32  # the caller may yet set a flag or a correction


def report_on(recording: Recording, grid: Grid, record: str = "") -> BayReport:
    """`record` names the COMTRADE record that holds the recording."""
    recording = recording.widened()
    bay, waveform = recording.bay, recording.waveform
    station = grid.bay(bay.name)[0].name
    identity = "\0".join((station, bay.name, str(recording.trigger_ns), f"{waveform.rate_hz:g}"))
    report = BayReport(
        report_id=hashlib.sha256(identity.encode()).hexdigest()[:20],
        revision=recording.revision,
        complete=recording.complete,
        station=station,
        bay=bay.name,
        line=bay.line,
        clock=CLOCKS[waveform.clock],
        clock_correction_ns=recording.correction_ns,
        sample_rate_hz=waveform.rate_hz,
        record=record,
        notes=_damage(waveform),
    )
    sensitivity = sensitivity_of(grid, bay)
    disturbance = analyse(waveform, sensitivity, recording.trigger_ns)
    if sensitivity.rotation not in (None, disturbance.rotation):
        report.notes.append(f"The voltages turn {spelled(disturbance.rotation)}, against the grid file's rotation.")
    sensitivity = replace(sensitivity, rotation=disturbance.rotation)
    onset_ns = disturbance.onset_ns if disturbance.stages else None
    if bay.line and len(waveform) and (waves := tag_waves(waveform, sensitivity, onset_ns)):
        report.waves.CopyFrom(waves_message(waves))
        if not disturbance.stages:
            disturbance = replace(disturbance, onset_ns=waves.first.time_ns)
    add_disturbance(report, disturbance)
    if bay.line:
        _add_impedance(report, waveform, disturbance, grid)
    if check := check_relay(recording, disturbance, grid):
        check.report_id = report.report_id
        report.relay_check.CopyFrom(check)
    report.signals.extend(trace_message(trace, disturbance.onset_ns) for trace in recording.traces)
    wanted = bay.line and recording.revision > 1  # the first report is for speed
    excerpts = [excerpt_message(each, report.onset_ns) for each in excerpts_of(waveform, disturbance)] if wanted else []
    report.excerpts.extend(excerpts[:1])
    _fit_limit(report)
    for excerpt in excerpts[1:]:
        if report.ByteSize() + excerpt.ByteSize() + 8 <= _ROOM_BYTES:
            report.excerpts.append(excerpt)
    return report


def _damage(waveform: Waveform) -> list[str]:
    if not len(waveform):
        return ["There are no samples, only signals."]
    missing = np.isnan(waveform.samples)
    absent = missing.all(axis=1)
    notes = []
    if absent.any():
        notes.append(f"There is no usable sample of {', '.join(np.array(CHANNELS)[absent])}.")
    if lost := int(missing[~absent].any(axis=0).sum()):
        notes.append(f"{lost} of {len(waveform)} samples were lost or of bad quality.")
    return notes


def _add_impedance(report: BayReport, waveform: Waveform, disturbance: Disturbance, grid: Grid) -> None:
    faults = (stage for stage in disturbance.stages if stage.label.kind is Kind.FAULT)
    stage = next((stage for stage in faults if len(disturbance.during(stage))), None)
    if stage is None:
        return
    line = grid.network().line(report.line)
    phasors = disturbance.during(stage).mean(disturbance.slip_hz, stage.start_ns)
    least_a = grid.bay(report.bay)[1].trigger.current_change_a
    for loop, impedance in zip(LOOPS, loop_impedances(phasors, line, least_a), strict=True):
        if np.isfinite(impedance):
            report.loops.add(loop=loop, resistance_ohm=impedance.real, reactance_ohm=impedance.imag)
    estimates = locate_stage(disturbance, stage, report.bay, line, report.station, budget_of(grid, line.name))
    if grid.methods.impedance != "default":
        estimates = relay_estimates(
            waveform,
            stage,
            line,
            report.station,
            grid.frequency_hz,
            grid.methods.impedance,
            estimates,
            disturbance.rotation,
        )
    report.estimates.extend(map(estimate_message, estimates))


def _fit_limit(report: BayReport) -> None:
    """Cut the signals of a chattering relay until the report fits, latest edges first."""
    if report.ByteSize() <= _ROOM_BYTES:
        return
    report.notes.append("Some signals were cut short or left out to fit the report. The record holds them all.")
    while report.ByteSize() > _ROOM_BYTES:
        longest = max(report.signals, key=lambda trace: len(trace.edges), default=None)
        if longest and len(longest.edges) > 4:
            del longest.edges[len(longest.edges) // 2 :]
            longest.edges[-1].ClearField("state")
        elif report.relay_check.HasField("detail"):
            report.relay_check.ClearField("detail")
        else:
            del report.signals[-1]
