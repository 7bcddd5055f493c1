"""Several locators on one real PostgreSQL database."""

import contextlib
import os
import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from grpc_health.v1 import health_pb2, health_pb2_grpc

from bayward.v1.fault_service_pb2 import ListFaultsRequest, ListRelayChecksRequest
from gateway.client import LocatorClient, LocatorError
from gateway.locator.service import fault_service
from gateway.locator.solving.intake import Intake
from gateway.locator.store import database, postgres, queries
from gateway.runtime.errors import InputError
from gateway.wire.transport import open_channel
from tests.benchmarks import chaos
from tests.support.locator import rig
from tests.support.locator.processes import FORKS, Process
from tests.support.locator.rig import report


@pytest.fixture(params=["sqlite", "postgresql"])
def place(request, tmp_path):
    return tmp_path if request.param == "sqlite" else request.getfixturevalue("url")


@contextlib.contextmanager
def opened(place):
    engine = database.open_database(place)
    try:
        yield engine, Intake(engine, rig.GRID, rig.SOLVER)
    finally:
        engine.dispose()


def test_nothing_is_lost_or_doubled_through_kills_and_partitions(place, tmp_path):
    """On PostgreSQL, the two replicas also start together on an empty database."""
    counts = chaos.run(tmp_path, [place] * (1 if place is tmp_path else 2), faults=24, disturbances=6, seed=7)
    assert [counts[kind] for kind in chaos.KINDS] == [2, 2, 2]


def test_two_ends_at_two_replicas_make_one_fault_that_both_announce(url, tmp_path, monkeypatch):
    monkeypatch.setattr(fault_service, "POLL_INTERVAL_S", 3600)
    with (
        rig.locator(url) as one,
        rig.locator(url) as other,
        ThreadPoolExecutor() as pool,
        LocatorClient(one) as first,
        LocatorClient(other) as second,
        rig.gateway(tmp_path, one) as (north, _),
        rig.gateway(tmp_path, other, "South") as (south, _),
    ):
        followers = [first.follow(), second.follow()]
        north.put(report("n", km=10, complete=True, record="n"))
        assert [pool.submit(next, each).result(20).fault.distance_km for each in followers] == [10, 10]
        south.put(report("s", station="South", km=20))
        for each in followers:
            fault = pool.submit(next, each).result(20).fault
            assert (fault.fault_id, fault.revision, fault.distance_km) == ("f-n", 2, 15)
        rig.eventually(lambda: second.gateways()[0].version)
        for ask in (lambda: second.record("n"), lambda: next(second.phasors("North-L1", 10))):
            with pytest.raises(LocatorError, match=f"connected to the replica at {one}"):
                ask()


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP])
def test_a_dead_or_frozen_writer_loses_the_lock(url, tmp_path, monkeypatch, blow):
    monkeypatch.setattr(postgres, "SILENCE_S", 30 if blow == signal.SIGKILL else 0.9)
    ours, theirs = FORKS.Pipe()
    with opened(url) as (_, intake), Process(tmp_path / "log", "lock_holder", url, theirs) as holder:
        assert ours.poll(60)
        os.kill(holder.pid, blow)
        assert intake.store_reports([report("a")]) == [""]


def test_a_slow_writer_keeps_the_lock_and_one_silent_in_a_statement_does_not(url, monkeypatch):
    monkeypatch.setattr(postgres, "SILENCE_S", 1.2)
    with opened(url) as (engine, intake), ThreadPoolExecutor() as pool, psycopg.connect(url) as silent:
        with database.writing(engine):
            waiting = pool.submit(intake.store_reports, [report("a")])
            time.sleep(2.2)
            assert not waiting.done()
        assert waiting.result(20) == [""]
        silent.execute(f"SELECT pg_advisory_xact_lock({postgres._WRITE_LOCK})")
        silent.pgconn.exec_(b"COPY heartbeats FROM STDIN")
        assert pool.submit(intake.store_reports, [report("b")]).result(20) == [""]
        silent.close()


def test_a_restart_of_the_database_is_survived_and_shows_in_health(server, url, tmp_path):
    with (
        rig.locator(url) as address,
        open_channel(address) as channel,
        LocatorClient(address) as client,
        rig.gateway(tmp_path, address) as (outbox, uplink),
    ):

        def serving():
            answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
            return answer.status == answer.SERVING

        outbox.put(report("before"))
        assert uplink.wait_drained(20)
        assert serving()
        server.crash()
        try:
            outbox.put(report("during", 10))
            rig.eventually(lambda: not serving())
            with pytest.raises(LocatorError) as refusal:
                client.snapshot()
            assert (refusal.value.code, outbox.depth()) == (grpc.StatusCode.UNAVAILABLE, 1)
        finally:
            server.start()
        rig.eventually(serving)
        assert uplink.wait_drained(20)
        assert [fault.fault_id for fault in client.snapshot()[0]] == ["f-before", "f-during"]


def test_nul_and_wild_times_poison_nothing(place):
    odd = report("a", notes=["\0"], relay_check={"bay": "\0", "time": {"seconds": 2**62}})
    with opened(place) as (engine, intake):
        assert intake.store_reports([odd, report("b\0", 10)]) == ["", ""]
        assert queries.get_report(engine, "a") == odd
        assert queries.get_report(engine, "a\0") is queries.get_fault(engine, "f-a\0", True) is None
        assert not queries.list_faults(engine, ListFaultsRequest(line="L1\0")).faults


def test_a_frozen_database_is_migrated_and_carries_on(place):
    frozen = Path(__file__).parent / "frozen"
    if isinstance(place, Path):
        with contextlib.closing(sqlite3.connect(place / "locator.sqlite")) as connection:
            connection.executescript((frozen / "0001-sqlite.sql").read_text())
    else:
        with psycopg.connect(place) as connection:
            connection.execute((frozen / "0001-postgresql.sql").read_text())
    with opened(place) as (engine, intake):
        with engine.connect() as connection:
            assert compare_metadata(MigrationContext.configure(connection), database.metadata) == []
        assert queries.get_fault(engine, "f-gone", False).fault.withdrawn
        assert [
            each.report_id for each in queries.list_relay_checks(engine, ListRelayChecksRequest()).relay_checks
        ] == ["a"]
        assert queries.latest_heartbeats(engine)["North"].version == "0.1.0"
        intake.store_reports([report("b", station="South", km=20)])
        [change] = queries.changes_after(engine, "0badcafe-4")
        assert (change.fault.fault_id, change.fault.revision, change.fault.distance_km) == ("f-a", 2, 15)


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://u:s3cret@/x?host={}",
        "postgresql://u:s3cret%zz@/x?host={}",
        "postgresql://u:a/s3cret@/x?host={}",
        "postgresql://u:s3cret@/x?host={}&nonsense=1",
        "mysql://u:s3cret@/x?host={}",
    ],
)
def test_no_refusal_shows_the_password(form, tmp_path):
    with pytest.raises(InputError) as refusal:
        database.open_database(form.format(tmp_path))
    assert "s3cret" not in str(refusal.value)
