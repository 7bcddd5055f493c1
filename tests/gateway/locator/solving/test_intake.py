"""Faults as a function of the stored reports, on real SQLite files."""

import contextlib
import sqlite3

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from hypothesis import given, settings
from hypothesis import strategies as st

from bayward.v1.fault_service_pb2 import ListFaultsRequest
from gateway.locator.solving import report_groups as solving
from gateway.locator.solving.intake import Intake
from gateway.locator.solving.report_groups import Solver
from gateway.locator.store import queries
from gateway.locator.store.database import metadata, open_database
from gateway.locator.store.validation import objection
from gateway.runtime.errors import InputError
from tests.support.locator import rig
from tests.support.locator.rig import report


@pytest.fixture
def engine(tmp_path):
    engine = open_database(tmp_path)
    yield engine
    engine.dispose()


def store(engine, *reports, solver=rig.SOLVER):
    for one in reports:
        assert Intake(engine, rig.GRID, solver).store_reports([one]) == [""]


def listed(engine):
    return list(queries.list_faults(engine, ListFaultsRequest()).faults)


def history(engine):
    return [(c.fault.fault_id, c.fault.revision, c.fault.withdrawn) for c in queries.changes_after(engine, "")]


def test_migrations_build_the_declared_schema(engine):
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_newer_database_is_refused(engine, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "locator.sqlite")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="newer Bayward"):
        open_database(tmp_path)


def test_the_id_stays_and_the_revision_rises_only_on_change(engine):
    store(engine, report("b", 0.001, km=10), report("a", station="South", km=20))
    store(engine, report("b", 0.001, km=10), report("b", 0.001, revision=3, km=10), report("b", revision=2, km=99))
    assert history(engine) == [("f-b", 1, False), ("f-b", 2, False)]
    assert listed(engine)[0].distance_km == 15


def test_a_bridge_merges_two_faults_and_moving_it_parts_them(engine):
    store(engine, report("a", 0), report("c", 1.8), report("b", 0.9))
    assert history(engine)[2:] == [("f-c", 2, True), ("f-a", 2, False)]
    store(engine, report("b", 50, revision=2, notes=["harmless"]))
    assert [(f.fault_id, f.report_ids) for f in listed(engine)] == [("f-a", ["a"]), ("f-c-2", ["c"])]


def test_a_fault_is_withdrawn_when_its_evidence_is(engine):
    store(engine, report("a"), report("a", revision=2, notes=["harmless"]))
    assert (listed(engine), history(engine)[-1]) == ([], ("f-a", 2, True))
    assert queries.get_fault(engine, "f-a", False).fault.withdrawn


def test_a_report_that_breaks_the_solver_is_kept_and_hides_no_other(engine):
    store(engine, report("a", km=10), report("b", km=60, notes=["poison"]), report("c", km=20))
    [fault] = listed(engine)
    assert (fault.distance_km, fault.notes) == (
        15,
        ["A report from North-L1 could not be used: see the locator's log."],
    )

    def mended(reports, grid):
        return rig.faults_from([report(r.report_id, km=r.estimates[0].distance_km) for r in reports], grid)

    Intake(engine, rig.GRID, Solver(mended, rig.span_ns)).retry_unsolved()
    assert [(f.fault_id, f.distance_km, f.notes) for f in listed(engine)] == [("f-a", 30, [])]


def test_a_solver_failure_withdraws_nothing(engine):
    store(engine, report("a"), report("a", revision=2, notes=["poison"]))
    assert history(engine) == [("f-a", 1, False)]


def test_a_long_chain_is_cut_without_harming_the_faults_at_the_cut(engine, monkeypatch):
    monkeypatch.setattr(solving, "MAX_GROUP_STEPS", 2)
    sizes = []

    def counting(reports, grid):
        sizes.append(len(reports))
        return rig.faults_from(reports, grid)

    for n in range(20):
        pair = [report(f"{n}{end}", 0.9 * n + lag, line=f"L{n % 2 + 1}") for end, lag in [("a", 0), ("b", 0.3)]]
        store(engine, *pair, solver=Solver(counting, rig.span_ns))
    assert max(sizes) < 12
    assert [fault.report_ids for fault in listed(engine)] == [[f"{n}a", f"{n}b"] for n in range(20)]


def test_reports_that_cannot_be_placed_or_take_another_stations_id_are_refused(engine):
    store(engine, report("a"))
    assert "'North'" in Intake(engine, rig.GRID, rig.SOLVER).store_reports([report("a", station="South")])[0]
    for span_ns in (lambda r: (0, 10**15), lambda r: (5, 4), lambda r: 1 / 0):
        [refusal] = Intake(engine, rig.GRID, Solver(rig.faults_from, span_ns)).store_reports([report("b")])
        assert refusal.startswith("Its times")


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (report(""), "report_id"),
        (report("a\0"), "report_id"),
        (report("a", revision=0), "revision"),
        (report("a", station="South"), "station 'South'"),
        (report("a", bay="North-L2"), "feeds line 'L2'"),
        (report("a", onset_ns=0), "onset"),
        (report("a", clock_correction_ns=2**63 - 1), "onset"),
        (report("a", record="x" * 16_000), "limit is 16000"),
        (report("a", phasors={"offsets_ns": [0], "values": [1]}), "twelve"),
    ],
)
def test_objections(bad, cause):
    assert cause in objection(bad, rig.GRID.stations[0])


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 12), st.booleans()), min_size=1, max_size=12), st.data())
def test_order_repeats_and_batching_do_not_matter(tmp_path_factory, versions, data):
    sent = [
        report(f"r{name}", 0.45 * tick, revision=n + 1, km=n, notes=["harmless"] * harmless)
        for n, (name, tick, harmless) in enumerate(versions)
    ]
    arrivals = data.draw(st.permutations(sent + sent[::2]))
    batch = data.draw(st.integers(1, 5))
    engine = open_database(tmp_path_factory.mktemp("order"))
    for start in range(0, len(arrivals), batch):
        Intake(engine, rig.GRID, rig.SOLVER).store_reports(arrivals[start : start + batch])
    stored = listed(engine)
    followed = {change.fault.fault_id: change.fault for change in queries.changes_after(engine, "")}
    engine.dispose()
    expected = rig.faults_from(list({one.report_id: one for one in sent}.values()), rig.GRID)
    assert [(f.report_ids, f.distance_km) for f in stored] == [(f.report_ids, f.distance_km) for f in expected]
    assert {name: f for name, f in followed.items() if not f.withdrawn} == {f.fault_id: f for f in stored}
