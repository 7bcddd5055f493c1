"""The data folder: its budget, its formats, and a disk that fills."""

import os
import sqlite3
import subprocess
from contextlib import closing, suppress

import pytest

from bayward.v1.report_pb2 import BayReport
from gateway.client import LocatorClient
from gateway.edge.devices.seen_records import SeenRecords
from gateway.edge.pipeline.recording import Recording
from gateway.edge.service import Gateway
from gateway.edge.storage.event_log import EventLog
from gateway.edge.storage.outbox import Outbox
from gateway.edge.storage.record_store import SPARED, DiskRules, RecordStore
from gateway.records.comtrade.writer import record_name
from tests.support import formats_v1
from tests.support.grids import EPOCH_NS, steady
from tests.support.locator import rig

BAY = rig.GRID.bay("North-L1")[1]


def recording(number):
    return Recording(BAY, EPOCH_NS + number * 10**9, 3, steady(4000, 50, 0.1))


def save(store, number):
    name = record_name(BAY.name, recording(number).trigger_ns)
    assert store.save(name, recording(number), "North", 50)
    report = BayReport(report_id=f"{number:x}", bay=BAY.name, complete=True)
    EventLog(store.folder, store).add(report, recording(number))
    return name


def stems(folder):
    return sorted(path.name.partition(".")[0] for path in folder.glob("2*"))


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]
    if os.geteuid() or subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("mounting a tmpfs needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(disk):
    with suppress(OSError), (disk / "filler").open("wb", buffering=0) as file:
        while file.write(bytes(4096)):
            pass


def test_the_oldest_records_go_with_their_reports_and_other_files_stay(tmp_path):
    (tmp_path / "notes.cfg").write_text("someone's own")
    store = RecordStore(tmp_path, DiskRules(budget_bytes=90_000, reserve_bytes=0))
    names = [save(store, number) for number in range(6)]
    assert stems(tmp_path) == sorted(names[3:] * 3)
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= store.used_bytes <= 90_000
    assert (tmp_path / "notes.cfg").exists()


def test_old_records_expire_but_a_leap_of_the_clock_spares_the_newest(tmp_path):
    store = RecordStore(tmp_path, DiskRules(reserve_bytes=0))
    names = [save(store, number) for number in range(SPARED + 2)]
    for path in tmp_path.iterdir():
        os.utime(path, (0, 0))
    assert RecordStore(tmp_path, DiskRules(reserve_bytes=0)).make_room()
    assert stems(tmp_path) == sorted(names[2:] * 3)


def test_on_a_full_disk_reports_arrive_alarms_show_and_all_recovers(small_disk, tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.edge.service.HEALTH_EVERY_S", 0.02)
    address, rules = rig.free_address(), DiskRules(reserve_bytes=200_000)
    with Gateway(rig.GRID, "North", address, small_disk, disk=rules) as gateway:
        gateway._send(rig.report("before"))
        fill(small_disk)
        with gateway._new_analyst(None) as analyst:
            analyst.put(recording(1))
        rig.eventually(lambda: len(gateway.heartbeat().alarms) == 2)
        assert (gateway.locator_status()["waiting"], analyst.failed) == (2, 0)
        with rig.locator(tmp_path / "locator", address), LocatorClient(address) as client:
            assert gateway._uplink.wait_drained(20)
            assert client.report("before").station == "North"
            problems = rig.eventually(lambda: [p for p in client.gateways()[0].problems if "never" not in p])
            assert "The disk is full" in problems[0]
        gateway._send(rig.report("after", 9))
        (small_disk / "filler").unlink()
        rig.eventually(lambda: not gateway.heartbeat().alarms)
        with gateway._new_analyst(None) as analyst:
            analyst.put(recording(2))
        assert len(stems(small_disk / "records")) == 3
    with Outbox(small_disk / "outbox.sqlite") as outbox:
        waiting = [BayReport.FromString(body).report_id for _, body in outbox.waiting(0, 9)]
        assert (waiting[0], len(waiting)) == ("after", 2)


def test_the_outbox_opens_on_a_full_disk_and_its_memory_is_bounded(small_disk, monkeypatch):
    monkeypatch.setattr("gateway.edge.storage.outbox.MOST_IN_MEMORY", 2)
    with Outbox(small_disk / "outbox") as outbox:
        outbox.put(rig.report("a"))
    fill(small_disk)
    with Outbox(small_disk / "outbox") as outbox:
        for name, revision in (("a", 2), ("b", 1), ("b", 3), ("b", 2)):
            outbox.put(rig.report(name, revision=revision))
        with pytest.raises(OSError, match="in memory already"):
            outbox.put(rig.report("c"))
        assert [BayReport.FromString(body).revision for _, body in outbox.waiting(0, 9)] == [2, 3]


def test_only_the_newest_refused_reports_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.edge.storage.outbox.MOST_SET_ASIDE", 2)
    with Outbox(tmp_path / "outbox") as outbox:
        for name in "abc":
            outbox.put(rig.report(name))
            outbox.set_aside(outbox.waiting(0, 1)[0][0], "No.")
        assert list(outbox.refusals()) == ["b", "c"]


def test_version_1_files_keep_their_contents_and_the_seen_records_stay_bounded(tmp_path, monkeypatch):
    for name, script in (("outbox.sqlite", formats_v1.OUTBOX), ("watched.sqlite", formats_v1.SEEN_RECORDS)):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.executescript(script)
    with Outbox(tmp_path / "outbox.sqlite") as outbox:
        outbox.put(BayReport(report_id="c", revision=1))
        reports = [BayReport.FromString(body) for _, body in outbox.waiting(0, 9)]
        assert [(each.report_id, each.revision) for each in reports] == [("a", 3), ("b", 1), ("c", 1)]
        assert outbox.age_s() > 86400
    monkeypatch.setattr("gateway.edge.devices.seen_records.MOST_REMEMBERED", 2)
    with closing(SeenRecords(rig.GRID, tmp_path, print)) as seen_records:
        assert seen_records.signature(b"/drop/a") == "[('a.cfg', 1, 2)]"
        seen_records.mark_done([(b"x", "1"), (b"y", "2"), (b"z", "3")])
        kept = [seen_records.signature(name) for name in (b"/drop/a", b"relay", b"x", b"y", b"z")]
        assert kept == [None, "contacted", None, "2", "3"]
