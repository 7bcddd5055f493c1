"""Storms are bounded and counted, and hide no fault."""

import threading
import time
from dataclasses import replace

import pytest

from analytics.waveform import NS_PER_S
from bayward.v1.report_pb2 import STAGE_KIND_FAULT, BayReport
from gateway.edge.analysis.analyst import Analyst
from gateway.edge.analysis.report_limit import RATIONS, StormGate
from gateway.edge.analysis.reporting import report_on
from gateway.edge.pipeline.recording import Recording
from tests.support.grids import EPOCH_NS, bay, steady, two_lines
from tests.support.locator.rig import eventually

GRID = two_lines(north_bays=[bay("N"), bay("M", "")])


def report(number, bay="N", signal="trip", current_a=None, complete=True):
    stages = [{"kind": STAGE_KIND_FAULT, "current_a": current_a}] if current_a else []
    signals = [{"name": signal, "edges": [{}]}]
    return BayReport(report_id=str(number), bay=bay, complete=complete, stages=stages, signals=signals)


def test_a_day_of_chatter_is_rationed_and_counted_and_hides_nothing():
    now_s = 0
    gate, passed = StormGate(lambda: now_s), 0
    for now_s in range(0, 86400, 10):
        passed += gate.admits(report(now_s))
    assert 380 <= passed <= 100 + 288
    assert gate.suppressed == 8640 - passed
    assert "Bay N" in gate.alarms()[0]
    assert all(gate.admits(report(f"fault {n}", current_a=4000)) for n in range(5))
    assert gate.admits(report("other signal", signal="breaker_closed"))
    assert gate.admits(report("other bay", bay="M"))
    now_s += 61
    assert not gate.alarms()


def test_noise_that_passes_for_faults_does_not_hide_a_different_one():
    gate = StormGate(lambda: 0)
    assert sum(gate.admits(report(n, current_a=300)) for n in range(600)) == RATIONS[True][0]
    assert gate.admits(report("real", current_a=4000, complete=False))
    assert gate.admits(report("real", current_a=300))


def test_a_full_queue_sheds_early_revisions_and_then_the_busiest_bay(tmp_path, monkeypatch):
    sent, free = [], threading.Event()
    noisy = Recording(GRID.bay("N")[1], EPOCH_NS, 3, steady(4000, 50, 0.1))
    with Analyst(GRID, "North", tmp_path, lambda report: (sent.append(report), free.wait(60))) as analyst:
        analyst.offer(noisy)
        eventually(lambda: sent, 120)
        for revision in (1, 2) * 3 + (3,) * 12:
            analyst.offer(replace(noisy, revision=revision))
        dropped = analyst.dropped
        analyst.offer(replace(noisy, bay=GRID.bay("M")[1]))
        working = analyst.working
        monkeypatch.setattr("gateway.edge.analysis.analyst.STUCK_S", 0)
        stuck_alarms = analyst.alarms()
        free.set()
    assert (dropped, analyst.dropped, working) == (0, 1, True)
    assert stuck_alarms[0] == "Analysis has stopped."
    assert [(each.bay, each.revision) for each in sent] == [("N", 3)] * 12 + [("M", 3)]


def test_a_fault_late_in_a_recording_that_chatter_began_is_found():
    waveform = steady(4000, 50, 10)
    waveform.samples[0, 28_020:28_340] *= 8
    waveform.samples[3, 28_020:28_340] *= 0.6
    found = report_on(Recording(GRID.bay("N")[1], EPOCH_NS + NS_PER_S // 4, 3, waveform), GRID)
    assert found.stages[0].kind == STAGE_KIND_FAULT
    assert (found.onset_ns - EPOCH_NS) / 1e6 == pytest.approx(7005, abs=2)


def test_long_work_waits_while_a_first_report_is_due(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.edge.analysis.analyst._LONGEST_HOLD_S", 120)
    sent, recording = [], Recording(GRID.bay("N")[1], EPOCH_NS, 2, steady(4000, 50, 0.1))
    with Analyst(GRID, "North", tmp_path, sent.append) as analyst:
        analyst.expect_first_report(True)
        analyst.offer(recording)
        time.sleep(0.05)
        analyst.offer(replace(recording, revision=1))
        eventually(lambda: sent, 120)
        analyst.expect_first_report(False)
        eventually(lambda: len(sent) == 2, 120)
    assert [each.revision for each in sent] == [1, 2]
