"""Fetching records from a real libiec61850 server."""

import os
import signal
import subprocess
import sys
import threading
import zipfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Scenario, simulate
from bayward.v1 import fault_service_pb2 as api
from gateway.client import LocatorClient
from gateway.config.grid import Grid
from gateway.config.reader import read_grid
from gateway.edge.devices import fetching, visit
from gateway.edge.devices.fetching import Fetcher
from gateway.edge.service import Gateway
from gateway.locator.solving.faults import faults_from, span_ns
from gateway.locator.solving.report_groups import Solver
from gateway.records.comtrade.writer import write_record
from gateway.records.mms import listing
from gateway.records.mms.session import DeviceError, MmsSession, RefusedError, RemoteFile
from gateway.runtime.errors import InputError
from tests.support.grids import two_lines, write_grid
from tests.support.locator import rig
from tests.support.locator.rig import eventually
from tests.support.paths import SUPPORT


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(visit, "SETTLE_S", 0.02)
    monkeypatch.setattr(fetching, "REST_S", 0.02)
    monkeypatch.setattr(fetching, "FIRST_BACKOFF_S", 0.1)
    monkeypatch.setattr(fetching, "AFTER_EVENT_S", (0.05,))


def free_port():
    return int(rig.free_address().rpartition(":")[2])


@contextmanager
def relay(tmp_path, *password):
    (tmp_path / "relay" / "COMTRADE").mkdir(parents=True, exist_ok=True)
    port = free_port()
    command = [sys.executable, SUPPORT / "mms_server.py", tmp_path / "relay", str(port), *password]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        assert server.stdout.readline() == b"True\n"
        yield {"host": "127.0.0.1", "port": port}


def grid_with(*devices):
    data = two_lines().model_dump(mode="json", by_alias=True, exclude_unset=True)
    data["stations"][0]["bays"] = [{"name": "N", "line": "L1", "mms": devices}]
    return Grid.model_validate(data)


@cache
def waveform():
    scenario = Scenario((Fault(FaultType.BG, "L1", 40, 0.01, time_s=0.2),), duration_s=0.35)
    return simulate(two_lines().network(), scenario).waveform("L1", "North", 4000)


def record(tmp_path, name, minute=0):
    """The same fault, at that minute."""
    folder, wave = tmp_path / "relay" / "COMTRADE", waveform()
    draft = write_record(
        tmp_path / "draft", wave, (), station="S", device="D", frequency_hz=50, trigger_ns=wave.time_ns(800)
    )
    lines = Path(draft).read_bytes().split(b"\n")
    stamps = [n for n, line in enumerate(lines) if line.count(b"/") == 2 and line.count(b":") == 2]
    for n in stamps:
        hour, _, second = lines[n].split(b":")
        lines[n] = b"%s:%02d:%s" % (hour, minute, second)
    files = {"DAT": Path(draft).with_suffix(".dat").read_bytes(), "CFG": b"\n".join(lines)}
    for extension, content in files.items():
        (folder / f"{name}.{extension}").write_bytes(content)
        os.utime(folder / f"{name}.{extension}", (1_700_000_000 + 60 * minute,) * 2)
    return folder / f"{name}.CFG"


def fetcher(tmp_path, sent, *devices):
    return Fetcher(grid_with(*devices), "North", tmp_path / "data", sent.append)


def visit_again(running):
    before = running.health("N")[0].last_contact_ns
    running.expect_records()
    eventually(lambda: running.health("N")[0].last_contact_ns != before)


@contextmanager
def gateway(grid, address, data):
    with Gateway(grid, "North", address, data) as service:
        thread = threading.Thread(target=service.listen, args=([],))
        thread.start()
        try:
            yield
        finally:
            service.stopping.set()
            thread.join()


def test_a_fault_reaches_the_locator_once_and_an_absent_device_shows(tmp_path, monkeypatch):
    with relay(tmp_path) as device:
        record(tmp_path, "DR_1")
        absent = {"host": "127.0.0.1", "port": free_port()}
        grid, address = grid_with(absent, device), rig.free_address()
        monkeypatch.setattr(rig, "GRID", grid)
        with rig.locator(tmp_path / "centre", address, Solver(faults_from, span_ns)), LocatorClient(address) as client:

            def visited():
                (bay,) = (bay for bay in client.bays() if bay.bay == "N")
                settled = len(bay.problems) == 1 and "not answered yet" not in bay.problems[0]
                return bay.condition == api.CONDITION_DEGRADED and bay.health.mms[1:] and settled and bay

            for fetched in (1, 0):
                with gateway(grid, address, tmp_path / "data"):
                    bay = eventually(visited)
                    (fault,) = eventually(lambda: list(client.faults()))
                assert bay.problems[0].startswith(f"127.0.0.1:{absent['port']}: cannot connect")
                assert bay.health.mms[1].records == fetched
                assert (fault.revision, fault.distance_km) == (1, pytest.approx(40, abs=1))


def test_first_contact_growth_reuse_and_zips(tmp_path, monkeypatch):
    monkeypatch.setattr(visit, "FIRST_CONTACT_RECORDS", 2)
    sent = []
    with relay(tmp_path) as device:
        for minute, name in enumerate("DACB"):
            record(tmp_path, name, minute)
        with fetcher(tmp_path, sent, device | {"folder": "COMTRADE"}) as running:
            eventually(lambda: not running.health("N")[0].problem)
            assert [report.record for report in sent] == ["B", "C"]

            dat = record(tmp_path, "GROWING", 5).with_suffix(".DAT")
            dat.write_bytes(dat.read_bytes()[:9000])
            record(tmp_path, "A", 4)
            visit_again(running)
            eventually(lambda: sent[2:])
            assert [report.record for report in sent[2:]] == ["A"]

            record(tmp_path, "GROWING", 5)
            cfg = record(tmp_path, "packed", 6)
            with zipfile.ZipFile(cfg.with_suffix(".ZIP"), "w") as archive:
                for path in (cfg, cfg.with_suffix(".DAT")):
                    archive.write(path, path.name)
                    path.unlink()
            visit_again(running)
            eventually(lambda: sent[4:])
    assert [(report.record, report.revision) for report in sent[3:]] == [("packed", 3), ("GROWING", 3)]
    assert len({report.report_id for report in sent}) == 5
    assert not list((tmp_path / "data" / "fetching").iterdir())


@pytest.mark.parametrize(("number", "cause"), [(signal.SIGSEGV, "crashed"), (signal.SIGSTOP, "not finished")])
def test_the_gateway_outlives_a_child_that_crashes_or_hangs(tmp_path, monkeypatch, number, cause):
    read, children, sent = MmsSession.read, [], []

    def struck(session, *arguments):
        with monkeypatch.context() as patch:
            if not children:
                patch.setattr("gateway.records.mms.session.READ_S", 0.3)
                children.append(session._child)
                session._child.send_signal(number)
            return read(session, *arguments)

    monkeypatch.setattr(MmsSession, "read", struck)
    monkeypatch.setattr(visit, "RETRY_S", 0.1)
    with relay(tmp_path) as device:
        record(tmp_path, "R")
        with fetcher(tmp_path, sent, device) as running:
            eventually(lambda: cause in running.health("N")[0].problem)
            eventually(lambda: not running.health("N")[0].problem)
    assert len(sent) == 1
    assert children[0].returncode < 0
    assert "gateway.records.mms.child" not in sys.modules


def test_a_password_is_read_for_each_connection_and_an_unusable_record_shows(tmp_path):
    secret = tmp_path / "secret"
    secret.write_text("wrong-one\n")
    with relay(tmp_path, "right-one") as device:
        with (tmp_path / "relay" / "COMTRADE" / "big.cfg").open("wb") as file:
            file.truncate(5 * 2**20)
        with fetcher(tmp_path, [], device | {"password_file": str(secret)}) as running:
            eventually(lambda: "cannot connect" in running.health("N")[0].problem)
            assert "wrong-one" not in running.health("N")[0].problem
            secret.write_text("right-one\r\n", encoding="utf-16")
            eventually(lambda: "larger than the limit of 4 MiB" in running.health("N")[0].problem)


class Listed:
    """Layouts that libiec61850's server never shows."""

    def __init__(self, folders):
        self.folders = folders

    def directory(self, folder, *_):
        if folder not in self.folders:
            raise RefusedError(folder)
        return [RemoteFile(name, 0, 0) for name in self.folders[folder]]

    def read(self, name, path, _):
        return path.write_text(name)


@pytest.mark.parametrize(
    ("folders", "heads"),
    [
        ({"/COMTRADE/": ["r9.CFG", "r9.dat", "r10.cff"]}, ["/COMTRADE/r10.cff", "/COMTRADE/r9.CFG"]),
        ({"": ["LD/", "cid.zip"], "LD/": ["COMTRADE"], "LD/COMTRADE": ["a.zip", "a_h.zip"]}, ["LD/COMTRADE/a.zip"]),
        ({"": ["\\COMTRADE\\"], "\\COMTRADE\\": ["\\COMTRADE\\A.CFG", ".."]}, ["\\COMTRADE\\A.CFG"]),
    ],
)
def test_layouts(folders, heads):
    assert [found.head.name for found in listing.list_records(Listed(folders), "")] == heads


@pytest.mark.parametrize(
    "name", ["../../x.cfg", "/etc/x.cfg", "..\\..\\x.cfg", "a\n\x1b..b.cfg", "\xff" * 250 + ".cfg"]
)
def test_names_stay_text(tmp_path, name):
    device = Listed({"": [name]})
    (found,) = listing.list_records(device, "")
    path = found.copy(device, tmp_path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.name.isprintable()


def test_a_long_listing_is_read_in_pages_up_to_the_limit(tmp_path, monkeypatch):
    with relay(tmp_path) as device:
        for n in range(700):
            (tmp_path / "relay" / "COMTRADE" / f"{n:0100}.cff").write_text("x")
        config = grid_with(device).bay("N")[1].mms[0]
        with MmsSession(config, threading.Event()) as session:
            assert len(listing.list_records(session, "")) == 700
            monkeypatch.setattr(listing, "MAX_ENTRIES", 100)
            with pytest.raises(DeviceError, match="limit of 100 files"):
                listing.list_records(session, "")


def test_without_file_times_new_content_of_the_same_size_is_found(tmp_path):
    sent = []
    with relay(tmp_path) as device:
        for minute in (1, 2):
            for path in record(tmp_path, "R", minute).parent.iterdir():
                os.utime(path, (0, 0))
            with fetcher(tmp_path, sent, device) as running:
                eventually(lambda: not running.health("N")[0].problem)
            assert len(sent) == minute


def test_an_event_brings_a_visit_before_the_timer(tmp_path):
    with relay(tmp_path) as device:
        grid = grid_with(device | {"interval_s": 3600})
        with Gateway(grid, "North", rig.free_address(), tmp_path / "data") as service, service._fetcher as running:
            eventually(lambda: not running.health("N")[0].problem)
            record(tmp_path, "R")
            service._send(rig.report("seen-on-the-bus"))
            assert eventually(lambda: running.health("N")[0].records) == 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"host": "127.0.0.1:102"}, "under 'port'"),
        ({"port": 0}, "port"),
        ({"password": "hunter2"}, "password"),
        ({"password_file": "a", "password_env": "B"}, "either"),
    ],
)
def test_bad_keys_are_refused(tmp_path, keys, cause):
    grid = grid_with({"host": "127.0.0.1"})
    write_grid(grid, tmp_path / "grid.yaml", lambda document: document["stations"][0]["bays"][0]["mms"][0].update(keys))
    with pytest.raises(InputError, match=cause) as caught:
        read_grid(tmp_path / "grid.yaml")
    assert "hunter2" not in str(caught.value)
