import pytest

from analytics.sections.report_evidence import alarm_times_ns, diagnose_reports
from bayward.v1 import report_pb2 as pb
from gateway.config.grid import Grid
from gateway.config.switchgear.protection import protection_of
from gateway.wire.diagnosis import diagnosis_message
from gateway.wire.reports import report_of

T0, MS = 1_800_000_000 * 10**9, 10**6
ON, OFF, UNKNOWN = pb.SIGNAL_STATE_ON, pb.SIGNAL_STATE_OFF, pb.SIGNAL_STATE_UNSPECIFIED
FORWARD, REVERSE = pb.DIRECTION_FORWARD, pb.DIRECTION_REVERSE
SIGNALS = {"zone1_start": 0, "zone2_operate": 1, "trip": 2, "breaker_closed": 3}
TRIP = {"zone1_start": [(20, ON), (90, OFF)], "trip": [(22, ON), (90, OFF)]}
ZONE1 = TRIP | {"breaker_closed": [(50, UNKNOWN), (65, OFF)]}
ZONE2 = {"zone2_operate": [(320, ON)], "trip": [(321, ON)], "breaker_closed": [(365, OFF)]}


def chain(count, signals=SIGNALS):
    """S0 - L0 - S1 - L1 - ..., with the bays Ln.a and Ln.b at the ends of each line."""
    z = {"r": 0.03, "x": 0.3}
    line = {"length_km": 100, "z1_ohm_per_km": z, "z0_ohm_per_km": z}
    bay = {
        "goose": [{"gocb_ref": "G", "signals": signals}],
        "relay": {"zones": [{"reach_percent": 80}, {"reach_percent": 125, "delay_ms": 300}]},
    }
    ends = [[(m, end) for m, end in ((n - 1, "b"), (n, "a")) if 0 <= m < count] for n in range(count + 1)]
    return Grid.model_validate(
        {
            "frequency_hz": 50,
            "voltage_kv": 400,
            "lines": [line | {"name": f"L{n}", "from": f"S{n}", "to": f"S{n + 1}"} for n in range(count)],
            "stations": [
                {"name": f"S{n}", "bays": [bay | {"name": f"L{m}.{end}", "line": f"L{m}"} for m, end in each]}
                for n, each in enumerate(ends)
            ],
        }
    )


GRID = chain(2)


def report(bay, edges=None, fault=None, **keys):
    made = pb.BayReport(**{"report_id": bay, "bay": bay, "onset_ns": T0, "revision": 3, "complete": True} | keys)
    for name in SIGNALS:
        changes = [pb.SignalEdge(offset_ns=ms * MS, state=state) for ms, state in (edges or {}).get(name, ())]
        made.signals.add(name=name, initial=ON if name == "breaker_closed" else OFF, edges=changes)
    if fault:
        made.stages.add(kind=pb.STAGE_KIND_FAULT, start_ns=T0, end_ns=T0 + fault[1] * MS, direction=fault[0])
    return made


def event(*reports, grid=GRID, **keys):
    plain = [report_of(each, grid.frequency_hz) for each in reports]
    result = diagnose_reports(plain, protection_of(grid), T0 - 25 * MS, T0 + 5000 * MS, **keys)
    return result and diagnosis_message(result)


def test_zone_2_at_one_end_is_a_normal_clearance():
    assert event(report("L0.a", ZONE1), report("L0.b", ZONE2)).summary == "L0 was faulted."


@pytest.mark.parametrize("stuck", [TRIP, ZONE1], ids=["by position", "by current"])
def test_a_stuck_breaker_cleared_by_remote_backup(stuck):
    others = report("L0.a", ZONE2), report("L0.b"), report("L1.b", ZONE1)
    result = event(*others, report("L1.a", stuck, (FORWARD, 370)))
    assert result.summary == "L1 was faulted. Tripped but did not interrupt: L1.a."


def test_a_relay_that_fails_is_named():
    result = event(report("L0.a", ZONE2), report("L0.b"), report("L1.a", None, (FORWARD, 370)), report("L1.b", ZONE1))
    assert result.summary == "L1 was faulted. Failed to operate: L1.a/zone1."


def test_an_early_report_accuses_nobody():
    early = {"revision": 1, "complete": False}
    result = event(report("L0.a", TRIP, (FORWARD, 70), **early), report("L0.b", None, (FORWARD, 70), **early))
    assert result.summary == "L0 was faulted."


def test_repeats_order_and_reclosing_change_nothing():
    reclosed = ZONE1 | {"breaker_closed": [(65, OFF), (900, ON)]}
    reports = [report("L0.a", reclosed), report("L0.b", ZONE1), report("L0.a", TRIP, revision=1, complete=False)]
    assert event(*reports) == event(*reports[::-1], *reports) == event(report("L0.a", ZONE1), reports[1])


def test_a_silent_station_leaves_a_declared_tie_that_samples_can_break():
    result = event(report("L0.a", ZONE2))
    assert (result.faulted_sections, result.possible_sections) == ([], ["L0", "L1", "S1", "S2"])
    assert (result.margin, result.silent_stations) == (0, ["S1", "S2"])
    assert event(report("L0.a", ZONE2), faulted_lines=["L1"]).faulted_sections == ["L1"]


def test_directions_find_a_bus_without_protection():
    ends = [report(bay, ZONE2, (FORWARD, 370)) for bay in ("L0.a", "L1.b")]
    middle = [report(bay, None, (REVERSE, 370)) for bay in ("L0.b", "L1.a")]
    assert event(*ends, *middle).summary == "S1 was faulted."


def test_a_trip_without_a_fault_is_a_false_alarm():
    result = event(report("L0.a", ZONE1), no_fault_seen=True)
    assert (result.faulted_sections, result.false_alarms) == ([], ["L0.a/trip", "L0.a/zone1"])


def test_a_relay_that_only_publishes_its_trip_can_fail_too():
    mute = report("L1.a", None, (FORWARD, 370))
    grid = chain(2, {"trip": 0, "breaker_closed": 1})
    others = report("L0.a", ZONE2), mute, report("L1.b", ZONE1)
    # Without zones, either relay at S1 may be the one that failed, until a direction tells.
    assert event(*others, report("L0.b"), grid=grid).possible_sections == ["L0", "L1"]
    result = event(*others, report("L0.b", None, (REVERSE, 370)), grid=grid)
    assert result.summary == "L1 was faulted. Failed to operate: L1.a/trip."


def test_switching_is_no_fault():
    result = event(report("L0.a", {"breaker_closed": [(0, OFF)]}))
    assert result.summary == "No section was found faulted. Opened with no trip reported: L0.a."


def test_a_breaker_that_was_open_before_is_no_evidence():
    assert event(report("L0.b", {"breaker_closed": [(-200, OFF)]})) is None
    result = event(report("L0.a", ZONE1), report("L0.b", {"breaker_closed": [(-200, OFF)]}), report("stranger"))
    assert result.summary == "L0 was faulted. Not in the grid file, and left out: stranger."


def test_times_are_corrected_to_utc():
    late = report("L0.a", ZONE2, clock_correction_ns=9000 * MS)
    assert alarm_times_ns(report_of(late, 50), protection_of(GRID)) == [T0 + 9320 * MS, T0 + 9321 * MS]
    assert event(late) is None
