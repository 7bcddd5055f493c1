"""The diagnosis on a tee and in a breaker-and-a-half station."""

import pytest

from analytics.sections.report_evidence import diagnose_reports
from bayward.v1 import report_pb2 as pb
from gateway.config.grid import Grid
from gateway.config.switchgear.protection import protection_of
from gateway.locator.solving.faults import faults_from
from gateway.wire.diagnosis import diagnosis_message
from gateway.wire.reports import report_of
from tests.support.grids import CONSTANTS, EPOCH_NS

MS = 10**6
ON, OFF = pb.SIGNAL_STATE_ON, pb.SIGNAL_STATE_OFF
SIGNALS = ("zone1_operate", "zone2_operate", "breaker_failure", "breaker_failure_2")
SIGNALS += ("breaker_closed", "breaker_closed_1", "breaker_closed_2")


def bay(name, line, *breakers):
    signals = {signal: index for index, signal in enumerate(SIGNALS)}
    return {"name": name, "line": line, "breakers": breakers, "goose": [{"gocb_ref": name, "signals": signals}]}


# North's diameter feeds L1 and the tee of TN, TE and TW.
ENDS = {"L1": ("North", "South"), "TN": ("North", "J"), "TE": ("East", "J"), "TW": ("J", "West")}
GRID = Grid.model_validate(
    {
        "frequency_hz": 50,
        "voltage_kv": 400,
        "junctions": ["J"],
        "lines": [{"name": name, "from": a, "to": b, "length_km": 50} | CONSTANTS for name, (a, b) in ENDS.items()],
        "stations": [
            {"name": "North", "bays": [bay("N1", "L1", "Q1", "Q2"), bay("NT", "TN", "Q3", "Q2")]},
            {"name": "South", "bays": [bay("S", "L1")]},
            {"name": "East", "bays": [bay("E", "TE")]},
            {"name": "West", "bays": [bay("W", "TW")]},
        ],
    }
)
TEE = "TE + TN + TW"


def report(name, fault_ms=0, **changes_ms):
    """Only the signals that are given are known. One given as None does not change."""
    station, config = GRID.bay(name)
    made = pb.BayReport(report_id=name, bay=name, station=station.name, line=config.line, onset_ns=EPOCH_NS)
    made.revision, made.complete = 3, True
    for signal, ms in changes_ms.items():
        before, after = (ON, OFF) if "closed" in signal else (OFF, ON)
        made.signals.add(
            name=signal, initial=before, edges=[pb.SignalEdge(offset_ns=ms * MS, state=after)] if ms else []
        )
    if fault_ms:
        end_ns = EPOCH_NS + fault_ms * MS
        made.stages.add(kind=pb.STAGE_KIND_FAULT, start_ns=EPOCH_NS, end_ns=end_ns, direction=pb.DIRECTION_FORWARD)
    return made


def summary(*reports, **keys):
    plain = [report_of(each, 50) for each in reports]
    result = diagnose_reports(plain, protection_of(GRID), EPOCH_NS - 25 * MS, EPOCH_NS + 5000 * MS, **keys)
    return diagnosis_message(result).summary


SOUTH = report("S", zone1_operate=20, breaker_closed=60)
CLEARED_TEE = (
    report("NT", zone1_operate=20, breaker_closed_1=60, breaker_closed_2=60),
    report("E", zone2_operate=320, breaker_closed=360),
    report("W", zone2_operate=320, breaker_closed=360),
)


def test_a_junction_has_no_bus_or_breaker_and_a_shared_breaker_is_the_tie():
    topology = protection_of(GRID).topology
    assert set(topology.sections) == {"L1", TEE, "North", "South", "East", "West"}
    assert dict(topology.borders[TEE]) == {"Q2": "L1", "Q3": "North", "E": "East", "W": "West"}


def test_alarms_name_the_tee_and_no_leg():
    (fault,) = faults_from(CLEARED_TEE, GRID)
    assert (fault.line, fault.diagnosis.summary, len(fault.bays)) == ("", f"{TEE} was faulted.", 3)


def test_one_faulted_leg_proves_the_tee_and_only_all_legs_clear_it():
    backup = CLEARED_TEE[1]
    assert summary(backup, faulted_lines=["TW"], healthy_lines=["TE", "TN"]).startswith(f"{TEE} was faulted.")
    assert TEE in summary(backup, healthy_lines=["TE", "TN"])
    assert TEE not in summary(backup, healthy_lines=["TE", "TN", "TW"])


@pytest.mark.parametrize(
    ("north", "said"),
    [
        ({"breaker_closed_1": 60, "breaker_closed_2": 65, "fault_ms": 70}, ""),
        ({"breaker_closed_1": 60, "breaker_closed_2": None, "fault_ms": 300}, " Tripped but did not interrupt: Q2."),
        ({"breaker_closed_2": 60, "fault_ms": 300}, " Tripped but did not interrupt: Q1."),
        ({"breaker_failure_2": 200}, " Tripped but did not interrupt: Q2."),
        ({"breaker_failure": 200, "breaker_closed_1": None}, " Tripped but did not interrupt: Q1."),
        ({"fault_ms": 300}, " Tripped, and at least one did not interrupt: Q1 and Q2."),
        ({"breaker_failure": 200}, " Tripped, and at least one did not interrupt: Q1 and Q2."),
        (
            {"breaker_closed_1": 60, "breaker_closed_2": 60, "fault_ms": 300},
            " Tripped, and at least one did not interrupt: Q1 and Q2.",
        ),
    ],
)
def test_only_a_position_or_its_own_relay_says_which_of_two_breakers_failed(north, said):
    assert summary(report("N1", zone1_operate=20, **north), SOUTH) == f"L1 was faulted.{said}"


def test_a_stuck_tie_takes_the_next_line_out_without_making_it_faulted():
    north = report("N1", 300, zone1_operate=20, breaker_failure_2=220, breaker_closed_1=60, breaker_closed_2=None)
    beside = report("NT", zone1_operate=None, breaker_closed_1=260, breaker_closed_2=None)
    far = [report(name, zone1_operate=None, breaker_closed=290) for name in "EW"]
    assert summary(north, SOUTH, beside, *far) == "L1 was faulted. Tripped but did not interrupt: Q2."
