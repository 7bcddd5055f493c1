"""What a release stored opens, whole."""

import contextlib
import gzip
import os

import comtrade
import numpy as np
import psycopg
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from analytics.waveform import CHANNELS
from bayward.v1.report_pb2 import BayReport
from gateway.config.reader import read_grid
from gateway.edge.devices.seen_records import SeenRecords
from gateway.edge.storage.known_interfaces import known_interfaces
from gateway.edge.storage.outbox import Outbox
from gateway.locator.store import database
from gateway.records.comtrade.reader import read_record
from gateway.security.access import CERTIFICATE, LOGINS, Access
from gateway.security.certificates import identity_of, load_certificates, withdrawn_serials
from gateway.security.logins import password_fits, read_logins
from tests.promises import breaks, scenes
from tests.promises.trees import TODAY


@pytest.fixture(params=["sqlite", "postgresql"])
def kind(request):
    return request.param


@pytest.fixture
def place(kind, files, request):
    """The release's database, as the locator is told of it."""
    if kind == "sqlite":
        return files / "locator"
    url = request.getfixturevalue("url")
    with psycopg.connect(url) as connection:
        connection.execute(gzip.decompress((files / "locator/postgresql.sql.gz").read_bytes()))
    return url


def rows_of(place):
    url = place.replace("://", "+psycopg://") if isinstance(place, str) else f"sqlite:///{place}/locator.sqlite"
    tables = sa.MetaData()
    with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
        tables.reflect(connection)
        return {
            name: [row._asdict() for row in connection.execute(table.select().order_by(*table.primary_key))]
            for name, table in tables.tables.items()
            if name != "alembic_version"
        }


@contextlib.contextmanager
def north(files, address):
    """Today's gateway on the release's data folder. Yields it with its console's URL."""
    command = scenes.gateway_command(files / "inputs/grid.yaml", "North", address, files / "gateway")
    with TODAY.start(*command, "--watch", files / "inputs/dropped", "--console", "127.0.0.1:0") as gateway:
        yield gateway, scenes.console_of(gateway)


def outside_reading(cfg):
    return comtrade.load(str(cfg), use_double_precision=True, use_numpy_arrays=True, ignore_warnings=True)


def test_migration_keeps_every_row_and_reaches_the_present_schema(place):
    stored = rows_of(place)
    assert all(stored.values())
    engine = database.open_database(place)
    with engine.connect() as connection:
        differences = compare_metadata(MigrationContext.configure(connection), database.metadata)
    engine.dispose()
    assert differences == []
    assert list(breaks.in_content(stored, rows_of(place))) == []


def test_a_locator_serves_all_that_it_held_and_takes_the_waiting_reports(kind, place, files, content):
    stored, waiting = content[kind], content["gateway"]["waiting"]
    with scenes.locator(TODAY, files / "inputs/grid.yaml", place) as centre:
        client = centre.client
        assert list(breaks.in_content(stored, scenes.database_content(client))) == []
        with north(files, centre.address) as (gateway, console):
            gateway.until(lambda: scenes.outbox_is_empty(console))
        delivered = [scenes.as_json(client.report(each["report_id"])) for each in waiting]
        assert list(breaks.in_content(waiting, delivered)) == []
        first, second, third = client.faults()
        with contextlib.closing(client.follow(stored["cursor"])) as changes:
            assert next(changes).fault.fault_id in (second.fault_id, third.fault_id)
    # The second fault gains its other end, and stays the same fault.
    assert [first.fault_id, second.fault_id] == [each["fault_id"] for each in stored["faults"]]
    assert set(second.report_ids) == {*stored["faults"][1]["report_ids"], waiting[0]["report_id"]}
    assert second.revision > int(stored["faults"][1]["revision"])
    assert [second.distance_km, third.distance_km] == pytest.approx(
        [content["truth"][name]["distance_km"] for name in ("second", "third")], abs=2
    )


def test_the_outbox_keeps_its_reports_in_order(files, content):
    with Outbox(files / "gateway/outbox.sqlite") as outbox:
        outbox.put(BayReport(report_id="new", revision=1))
        queued = [scenes.as_json(BayReport.FromString(body)) for _, body in outbox.waiting(0, 99)]
    assert list(breaks.in_content([*content["gateway"]["waiting"], {"report_id": "new"}], queued)) == []


def test_a_gateway_shows_every_event_and_sample_and_reports_no_record_again(files, content):
    events = content["gateway"]["events"]
    with scenes.dead_address() as nowhere, north(files, nowhere) as (gateway, console):
        assert [row["report_id"] for row in scenes.get_json(f"{console}/api/events")["events"]] == list(events)
        shown = {each: scenes.get_json(f"{console}/api/events/{each}")["event"] for each in events}
        # The record lies at a new path, so the gateway must know it by its report.
        assert "reported before" in gateway.line_with("relay.cfg")
    assert list(breaks.in_content(events, {each: event["report"] for each, event in shown.items()})) == []
    recorded = {each: report["record"] for each, report in events.items() if not report["imported"]}
    assert len(recorded) == 2
    for each, name in recorded.items():
        samples = [shown[each]["waveform"]["channels"][channel] for channel in CHANNELS]
        expected = outside_reading(files / f"gateway/records/{name}.cfg").analog[: len(CHANNELS)]
        np.testing.assert_allclose(samples, expected, rtol=1e-6, atol=0.01)


def test_the_seen_records_know_the_files_that_were_dealt_with(files, content):
    done = content["gateway"]["done"]
    with contextlib.closing(SeenRecords(read_grid(files / "inputs/grid.yaml"), files / "gateway", print)) as seen:
        assert {name: seen.signature(os.fsencode(name)) for name in done} == done != {}


def test_records_read_as_another_library_reads_them(release):
    paths = sorted(release.glob("gateway/records/*.cfg"))
    assert paths
    for path in paths:
        record, expected = read_record(path), outside_reading(path)
        assert record.remarks.warnings == []
        assert list(record.header.status) == expected.status_channel_ids
        np.testing.assert_allclose([record.values(at) for at in range(expected.analog_count)], expected.analog)
        np.testing.assert_array_equal([record.states(at) for at in range(expected.status_count)], expected.status)


def test_a_gateway_remembers_its_interfaces(release):
    assert known_interfaces(release / "gateway") == ["lan0"]


def test_logins_and_withdrawals_still_hold(release, content):
    access, login = Access(release / "security"), content["login"]
    logins = read_logins(access.tls / LOGINS)
    assert password_fits(logins, login["user"], login["password"])
    assert not password_fits(logins, login["user"], "something else")
    identity = identity_of(load_certificates(access, CERTIFICATE)[0])
    assert identity.station == "North"
    assert withdrawn_serials(access) == {(identity.issuer, identity.serial)}
