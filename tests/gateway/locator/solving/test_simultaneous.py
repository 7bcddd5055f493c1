"""Several lines of one station, each seen from that end alone, fault at the same instant."""

import pytest

from gateway.edge.analysis.reporting import report_on
from gateway.edge.pipeline.station import Pipeline
from gateway.locator.solving.faults import faults_from
from gateway.testset.load import FAULT_KM, Load


def faults_on(bays):
    load, recordings = Load(bays, 1_800_000_000, 5, lambda bay: [1]), []
    pipeline = Pipeline(load.grid, load.grid.stations[0].bays, recordings.append, early_reports=False)
    for block in load.blocks(480):
        pipeline.receive(block)
    pipeline.finish()
    return faults_from([report_on(recording, load.grid) for recording in recordings], load.grid)


def test_each_of_several_is_located():
    faults = faults_on(5)
    assert sorted(fault.line for fault in faults) == [f"L000{n}" for n in range(5)]
    assert [fault.distance_km for fault in faults] == pytest.approx([FAULT_KM] * 5, abs=1)


def test_a_lone_second_of_the_same_type_is_named_as_a_doubt():
    (fault,) = faults_on(2)
    assert fault.line == "L0000"
    assert "From Busy, L0001 also looked faulted. Either it faulted too, or its CT there is reversed." in fault.notes
