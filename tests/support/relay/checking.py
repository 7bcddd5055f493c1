"""Runs the relay check on a simulated bay."""

from analytics.disturbance import analyse
from gateway.config.settings import sensitivity_of
from gateway.edge.analysis.relay_check import check_relay
from gateway.edge.pipeline.recording import FINAL_REVISION, Recording


def check_bay(grid, name, waveform, traces, trigger_ns, revision=FINAL_REVISION, correction_ns=0):
    bay = grid.bay(name)[1]
    recording = Recording(bay, trigger_ns, revision, waveform, tuple(traces), correction_ns)
    return check_relay(recording, analyse(waveform, sensitivity_of(grid, bay), trigger_ns), grid)


def codes(check):
    return [finding.code for finding in check.findings]
