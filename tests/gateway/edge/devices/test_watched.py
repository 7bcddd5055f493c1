import json
import shutil
import sqlite3
import time

import pytest
from structlog.testing import capture_logs

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Scenario, simulate
from gateway.edge.devices import watched
from gateway.edge.devices.watched import FolderWatch
from gateway.records.comtrade.writer import write_record
from gateway.runtime.errors import InputError
from gateway.testset.demo.services import Services, free_address
from tests.gateway.cli.test_gateway import bayward, eventually
from tests.support.grids import two_lines, write_grid
from tests.support.records import save

GRID = two_lines()
SCANS_S = 0.2


@pytest.fixture
def drop(tmp_path, monkeypatch):
    monkeypatch.setattr(watched, "POLL_S", 0.01)
    monkeypatch.setattr(watched, "SETTLE_S", 0.02)
    (tmp_path / "drop" / "N").mkdir(parents=True)
    return tmp_path / "drop"


def watch(drop, sent):
    return FolderWatch(GRID, "North", [drop], drop.parent / "data", sent.append)


def test_a_slow_record_is_reported_once_also_across_restarts(tmp_path, drop):
    cfg, sent = save(tmp_path), []
    data = cfg.with_suffix(".dat").read_bytes()
    with watch(drop, sent):
        shutil.copy(cfg, drop / "N" / "R.CFG")
        time.sleep(SCANS_S)
        (drop / "N" / "r.dat").write_bytes(data[:500])
        time.sleep(SCANS_S)
        assert not sent
        (drop / "N" / "r.dat").write_bytes(data)
        eventually(lambda: sent)
    shutil.copytree(drop / "N", drop / "copy" / "n")
    with capture_logs() as logs, watch(drop, sent):
        eventually(lambda: any("reported before" in entry["event"] for entry in logs))
    assert [(report.bay, report.revision) for report in sent] == [("N", 3)]
    assert (drop / "N" / "r.dat").read_bytes() == data


def test_a_record_that_stays_short_is_reported_and_then_revised(drop, monkeypatch):
    monkeypatch.setattr(watched, "PATIENCE_S", 0.1)
    dat, sent = save(drop / "N").with_suffix(".dat"), []
    data = dat.read_bytes()
    dat.write_bytes(data[:700])
    with watch(drop, sent):
        eventually(lambda: sent)
        dat.write_bytes(data)
        eventually(lambda: sent[1:])
    assert [(report.report_id, report.revision) for report in sent] == [(sent[0].report_id, n) for n in (2, 3)]


def test_an_unusable_record_is_logged_once_and_tried_when_it_changes(drop):
    save(drop)
    sent = []
    with capture_logs() as logs, watch(drop, sent):
        eventually(lambda: any("problem" in entry for entry in logs))
        time.sleep(SCANS_S)
        (problem,) = (entry["problem"] for entry in logs if "problem" in entry)
        assert "sub-folder named like its bay" in problem
        save(drop, first="North,N,2013")
        assert eventually(lambda: sent)[0].bay == "N"


def test_a_later_state_format_is_refused(drop):
    with watch(drop, []):
        pass
    state = sqlite3.connect(drop.parent / "data" / "watched.sqlite")
    state.execute("PRAGMA user_version = 99")
    state.close()
    with pytest.raises(InputError, match="version 99"), watch(drop, []):
        pass


def test_gateway_processes_locate_a_fault_from_dropped_records(tmp_path):
    grid = write_grid(GRID, tmp_path / "grid.yaml")
    run = simulate(GRID.network(), Scenario((Fault(FaultType.BG, "L1", 40, 2, time_s=0.2),), duration_s=0.35))
    address, records = free_address(), []

    def located():
        faults = json.loads(bayward("faults", "--locator", address, "--json", check=False).stdout or "{}").get("faults")
        return [f for f in faults or () if "two_ended" in f.get("method", "").lower()]

    with Services(tmp_path) as services:
        services.start("locator", "locator", "--grid", grid, "--listen", address, "--data", tmp_path / "centre")
        for station in ("North", "South"):
            drop = tmp_path / f"{station}-drop"
            drop.mkdir()
            where = ("--locator", address, "--data", tmp_path / station, "--watch", drop)
            services.start(station, "gateway", "--grid", grid, "--station", station, *where)
            waveform = run.waveform("L1", station, 4000)
            names = {"station": station, "device": station[0], "frequency_hz": 50, "trigger_ns": waveform.time_ns(800)}
            records.append(write_record(drop / "r", waveform, (), **names))
        (served,) = eventually(located)
    (analysed,) = json.loads(bayward("analyze", "--grid", grid, "--json", *records).stdout)["faults"]
    assert served["distance_km"] == analysed["distance_km"] == pytest.approx(40, abs=0.5)
