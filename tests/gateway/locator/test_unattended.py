"""Reloading, the watchdog, slow followers, and storms."""

import json
import os
import signal
import socket
import urllib.request

import grpc

from analytics.location.evidence import excerpts, phasors
from analytics.location.memo import Memo
from bayward.v1.fault_service_pb2 import FollowFaultsRequest, ListFaultsRequest
from bayward.v1.fault_service_pb2_grpc import FaultServiceStub
from gateway.client import LocatorClient
from gateway.config.grid import Grid
from gateway.locator.solving import metrics
from gateway.locator.solving.faults import faults_from, span_ns
from gateway.locator.solving.intake import Intake
from gateway.locator.solving.report_groups import Solver
from gateway.locator.store import queries
from gateway.locator.store.database import open_database
from tests.support.locator import rig
from tests.support.locator.meshed import SIMULATED, both_ends, meshed_grid
from tests.support.locator.processes import Process


def test_the_command_reloads_its_grid_and_reassures_the_watchdog(url, tmp_path):
    path, log, address, console = tmp_path / "grid.yaml", tmp_path / "log", rig.free_address(), rig.free_address()
    small, large = meshed_grid(3, 1), meshed_grid(4, 1)

    def reload(text, logged):
        path.write_text(text)
        os.kill(locator.pid, signal.SIGHUP)
        rig.eventually(lambda: logged in log.read_text())

    path.write_text(small.model_dump_json(by_alias=True, exclude_unset=True))
    arguments = ["locator", "--grid", str(path), "--listen", address, "--console", console]
    environment = {"BAYWARD_DATABASE": url, "NOTIFY_SOCKET": str(tmp_path / "n"), "WATCHDOG_USEC": "1000000"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(environment["NOTIFY_SOCKET"])
        systemd.settimeout(60)
        with Process(log, "command", arguments, environment) as locator, LocatorClient(address) as client:
            assert [systemd.recv(100), systemd.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
            reload("lines: [", "the old one stays in force")
            assert len(client.bays()) == 6
            reload(large.model_dump_json(by_alias=True, exclude_unset=True), "grid file reloaded")
            assert len(client.bays()) == 8
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"http://{console}/api/grid"
            ) as page:
                assert len(json.load(page)["lines"]) == 4
            for report in both_ends("f", large.line("L3+1"), 0):
                rig.deliver(tmp_path, address, report)
            [fault] = client.snapshot()[0]
            assert (fault.line, round(fault.distance_km)) == ("L3+1", 52)
    assert "s3cret" not in log.read_text()


def test_reports_that_left_the_grid_keep_their_fault_and_hinder_no_other(tmp_path):
    grid, engine = meshed_grid(4, 1), open_database(tmp_path)
    fewer = grid.model_dump(by_alias=True, exclude_unset=True)
    fewer["lines"] = fewer["lines"][1:]
    for station in fewer["stations"]:
        station["bays"] = [bay for bay in station["bays"] if bay["line"] != "L0+1"]
    intake, count = Intake(engine, grid, Solver(faults_from, span_ns)), metrics.REGISTRY.get_sample_value
    located = count("bayward_location_latency_seconds_count")
    intake.store_reports(both_ends("old", grid.lines[0], 0))
    intake.use_grid(Grid.model_validate(fewer))
    intake.store_reports(both_ends("new", grid.lines[2], 1))
    faults = queries.list_faults(engine, ListFaultsRequest()).faults
    engine.dispose()
    assert {(f.line, round(f.distance_km), f.revision) for f in faults} == {("L0+1", 52, 1), ("L2+1", 110, 1)}
    assert count("bayward_location_latency_seconds_count") == located + 2


def test_a_follower_that_does_not_read_holds_nobody_up_and_resumes_without_a_gap(tmp_path):
    def bulky(reports, grid):
        faults = rig.faults_from(reports, grid)
        for fault in faults:
            fault.notes.append("x" * 100_000)
        return faults

    # 10 MB in all, and a window that may not grow, so that the locator's sending does block.
    options = [("grpc.http2.bdp_probe", 0), ("grpc.enable_http_proxy", 0)]
    with (
        rig.locator(tmp_path, solver=Solver(bulky, rig.span_ns)) as address,
        grpc.insecure_channel(address, options) as channel,
        LocatorClient(address) as client,
    ):
        slow, quick = FaultServiceStub(channel).FollowFaults(FollowFaultsRequest()), client.follow()
        rig.deliver(tmp_path, address, *(rig.report(str(n), 10 * n) for n in range(100)))
        expected = [f"f-{n}" for n in range(100)]
        assert [next(quick).fault.fault_id for _ in expected] == expected
        seen = [next(slow) for _ in range(30)]
        slow.cancel()
        resumed = client.follow(seen[-1].cursor)
        assert [each.fault.fault_id for each in seen + [next(resumed) for _ in range(70)]] == expected


def test_in_a_storm_each_fault_keeps_to_its_line_and_the_memo_changes_nothing(monkeypatch):
    grid, memo = meshed_grid(5, 2), Memo()
    reports = [report for n, line in enumerate(grid.lines) for report in both_ends(line.name, line, n % 4)]
    for count in (1, 4, 9, 20):
        faults = faults_from(reports[:count], grid, memo)
        assert faults == faults_from(reports[:count], grid)
    kinds = {line.name: n % 4 for n, line in enumerate(grid.lines)}
    assert sorted(fault.line for fault in faults) == sorted(kinds)
    for fault in faults:
        assert round(fault.distance_km) == SIMULATED[kinds[fault.line]][1]
        assert (list(fault.diagnosis.faulted_sections), len(fault.report_ids)) == ([fault.line], 2)
    monkeypatch.setattr(phasors, "locate_from_both_ends", None)
    monkeypatch.setattr(excerpts, "ZoneRecords", None)
    assert faults_from(reports[::-1], grid, memo) == faults
