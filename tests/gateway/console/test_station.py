"""A browser at a gateway, to which frames come through a pipe."""

import csv
import os
import re
import threading
import time
import zipfile
from contextlib import contextmanager
from types import SimpleNamespace

import comtrade
import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Scenario
from gateway.config.grid import Grid
from gateway.console.station import serve_station
from gateway.edge.analysis.warm_up import warm_up
from gateway.edge.devices.imported import import_record
from gateway.edge.service import HEALTH_EVERY_S, Gateway
from gateway.records.comtrade.reader import read_record
from gateway.testset.bench import run_bench
from gateway.testset.demo.services import free_address
from gateway.testset.devices.pcap import FILE_HEADER, records
from gateway.testset.devices.protection import Protection
from gateway.testset.player import station_frames
from tests.support.console.browser import chromium, page  # noqa: F401
from tests.support.grids import CONSTANTS, SIGNALS, bay, two_lines

# ruff: noqa: F811

SCRIPT = "<script>alert(1)</script>"
FORMULA = "=1+1"
FAULT_S = 2.0


def named(name, prefix, line="L1", **stream):
    goose = [{"gocb_ref": f"{prefix}/LLN0$GO$gcb", "signals": SIGNALS}]
    return bay(name, line, sampled_values=[{"sv_id": f"{prefix}_MU", **stream}], goose=goose)


def north_with(*bays):
    lines = [{"name": each["line"], "from": "North", "to": "South", "length_km": 150} | CONSTANTS for each in bays]
    stations = [{"name": "North", "bays": bays}]
    return Grid.model_validate({"frequency_hz": 50, "voltage_kv": 400, "lines": lines, "stations": stations})


@contextmanager
def station(folder):
    """A gateway with a console. The second bay's merging unit has another confRev than the grid file says."""
    sent_grid = two_lines(north_bays=[named(SCRIPT, "N")])
    grid = north_with(named(SCRIPT, "N"), named(FORMULA, "F", "L2", conf_rev=7) | {"relay": None, "goose": []})
    scenario = Scenario((Fault(FaultType.AG, "L1", 45, 3, time_s=FAULT_S, duration_s=0.2),), duration_s=FAULT_S + 0.9)
    run = run_bench(sent_grid, scenario, protection=Protection(reclose_s=None))
    stray = two_lines(north_bays=[named(SCRIPT, "F", conf_rev=8) | {"goose": []}])
    frames = sorted([*station_frames(sent_grid.stations[0], run), *station_frames(stray.stations[0], run)])
    warm_up()  # were it to fail on the gateway's thread, opening the pipe would never return
    os.mkfifo(pipe := folder / "bus")
    with Gateway(grid, "North", free_address(), folder) as gateway, serve_station("127.0.0.1:0", gateway) as url:
        thread = threading.Thread(target=gateway.replay, args=(pipe, lambda _: None), daemon=True)
        thread.start()
        try:
            with pipe.open("wb") as bus:
                bus.write(FILE_HEADER)

                def inject(seconds):
                    """The next stretch of frames, in real time."""
                    first_ns, started = frames[0][0], time.monotonic()
                    for step in range(1, round(seconds / 0.02) + 1):
                        time.sleep(max(0, started + step * 0.02 - time.monotonic()))
                        due = [frame for frame in frames[:400] if frame[0] < first_ns + step * 20_000_000]
                        del frames[: len(due)]
                        bus.write(b"".join(records(due)))
                        bus.flush()

                yield SimpleNamespace(
                    url=url, gateway=gateway, inject=inject, end=bus.close, sent=run.waveforms[SCRIPT]
                )
        finally:
            gateway.stopping.set()
            thread.join()


def number(text):
    return float(re.search(r"-?[0-9.]+", text.replace("−", "-"))[0])


def plotted(page, name, axis):
    """The x and y of a trace in the event's time plot, once it is there."""
    find = (
        "([name, axis]) => document.querySelector('.plot.tall')?.data?.find(t => t.name === name && t.yaxis === axis)"
    )
    trace = page.wait_for_function(find, arg=[name, axis]).json_value()
    return np.array(trace["x"], float), np.array(trace["y"], float)


def downloaded(page, link, folder):
    with page.expect_download() as waiting:
        page.get_by_role("link", name=link).click()
    waiting.value.save_as(path := folder / waiting.value.suggested_filename)
    return path


def test_a_fault_from_its_frames_to_its_download_and_past_a_restart(page, tmp_path):
    with station(tmp_path) as rig:
        page.goto(rig.url)
        page.get_by_text("There are no events yet.").wait_for()
        rig.inject(1.0)
        time.sleep(HEALTH_EVERY_S)  # so that the next frames refresh the health, however late the first were read
        rig.inject(0.2)
        page.get_by_text("confRev is 8, not the configured 7").first.wait_for()
        row = page.get_by_role("row").filter(has=page.get_by_role("link", name=SCRIPT))
        row.get_by_text("Closed").wait_for()
        assert "Receiving" in row.inner_text()

        with page.expect_response(re.compile("api/bay")):
            row.get_by_role("link").press("Enter")
        rig.inject(0.6)
        page.get_by_text("50.000\u00a0Hz").wait_for()
        assert page.locator("h1").inner_text() == SCRIPT
        steady = rig.sent.samples[:, 4000:4800]
        cells = page.get_by_role("row").filter(has=page.get_by_role("cell", name="B", exact=True)).get_by_role("cell")
        _, _, _, voltage, angle, _, rms = cells.all_inner_texts()
        assert [number(voltage), number(rms)] == pytest.approx([steady[4].std() / 1e3] * 2, abs=0.1)
        assert number(angle) == pytest.approx(-120, abs=0.2)
        active = page.locator("dt:text-is('Active') + dd").inner_text()
        assert number(active) == pytest.approx((steady[:3] * steady[3:]).sum(axis=0).mean() / 1e6, abs=0.2)
        page.get_by_text("Stale for").wait_for()  # the pipe has paused

        page.get_by_role("link", name="Follow its events").click()
        rig.inject(1.1)
        page.locator(".verdict").get_by_text("Correct").wait_for()
        assert page.locator("h1").inner_text() == f"{SCRIPT}: AG fault, forward"
        assert page.get_by_text("Still recording").is_visible()
        assert np.abs(plotted(page, "Phase A", "y")[1]).max() == pytest.approx(
            np.abs(rig.sent.samples[0]).max() / 1e3, 1e-3
        )
        for kind in ("Actual", "Expected"):
            assert 0 < np.nanmin(np.abs(plotted(page, kind, "y3")[0])) < 40
        page.get_by_text("Loop AG").wait_for()

        rig.end()
        with zipfile.ZipFile(downloaded(page, "Download COMTRADE", tmp_path)) as archive:
            archive.extractall(tmp_path / "saved")
        (cfg,) = (tmp_path / "saved").glob("*.cfg")
        record = comtrade.load(str(cfg), use_double_precision=True, ignore_warnings=True)
        first = round((record.start_timestamp.second + record.start_timestamp.microsecond / 1e6) * 4000)
        assert record.total_samples > 4000
        np.testing.assert_allclose(record.analog, rig.sent.samples[:, first : first + record.total_samples], atol=0.05)

        # A device's record, as a watched folder would hand it over.
        (imported,) = import_record(read_record(cfg), rig.gateway.grid, [rig.gateway.station.bays[1]])
        rig.gateway._send_imported(imported.report(rig.gateway.grid))
        page.goto("about:blank")

    with (
        Gateway(rig.gateway.grid, "North", free_address(), tmp_path) as again,
        serve_station("127.0.0.1:0", again) as url,
    ):
        page.goto(f"{url}#/events")
        with downloaded(page, "Export CSV", tmp_path).open(encoding="utf-8-sig") as file:
            rows = {row["bay"]: row for row in csv.DictReader(file)}
        assert rows.keys() == {SCRIPT, f"'{FORMULA}"}
        assert (rows[SCRIPT]["verdict"], rows[f"'{FORMULA}"]["source"]) == ("correct", "device record")

        page.get_by_role("row").filter(has_text=SCRIPT).get_by_role("link").click()
        plotted(page, "Phase A", "y")
        page.get_by_label("Cursor 2").fill("15")
        shown = page.get_by_role("row").filter(has_text="15.000").first.get_by_role("cell").nth(2).inner_text()
        at = round(rig.sent.position(again.events.find(rows[SCRIPT]["report_id"]).report.onset_ns + 15_000_000))
        assert number(shown) * (1e3 if "kA" in shown else 1) == pytest.approx(rig.sent.samples[0, at], rel=1e-3)
        page.get_by_role("button", name="All").press("Enter")
        page.wait_for_function("() => document.querySelector('.plot.tall').layout.xaxis.range[1] > 800")
        with page.expect_popup() as popup:
            page.get_by_role("link", name="Printable report").click()
        popup.value.get_by_text(SCRIPT).first.wait_for()
        popup.value.close()
        assert page.problems == []

    page.locator(".view.stale").wait_for()
    assert "No answer" in page.get_by_role("alert").inner_text()
    page.goto("about:blank")
    page.problems[:] = [problem for problem in page.problems if "net::ERR_" not in problem]
