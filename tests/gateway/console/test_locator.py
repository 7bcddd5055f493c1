"""The locator's console in a browser, fed over real gRPC."""

import csv
import io
import re
import zipfile

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault
from gateway.records.comtrade.reader import read_record
from tests.support.console.browser import chromium, page  # noqa: F401
from tests.support.console.locator_scene import FORMULA, SCRIPT, TRUE_KM, grid_of, locator_with_console, recorded
from tests.support.locator.rig import deliver, gateway

GRID = grid_of()


def saved(page, name):  # noqa: F811
    with page.expect_download() as download:
        page.get_by_role("button", name=name).first.click()
    return download.value.path()


def test_a_fault_is_followed_to_its_view_waveforms_and_report(page, tmp_path):  # noqa: F811
    found = recorded(GRID, tmp_path)
    with (
        locator_with_console(GRID, tmp_path / "locator") as (address, url),
        gateway(tmp_path, address, "North", records=tmp_path / "North") as (north, _),
        gateway(tmp_path, address, "South", records=tmp_path / "South") as (south, _),
    ):
        page.goto(url)
        page.get_by_text("No faults yet.").wait_for()
        north.put(found["North"][0])
        south.put(found["South"][0])
        page.locator("td", has_text=re.compile(r"47\.[23]")).wait_for()
        page.locator(".diagram .newest").wait_for()
        mark, line = (page.locator(f".diagram {part}").first.bounding_box() for part in (".newest", ".line"))
        assert (mark["x"] + mark["width"] / 2 - line["x"]) / line["width"] == pytest.approx(TRUE_KM / 120, abs=0.02)

        (row,) = csv.DictReader(io.StringIO(saved(page, "Export CSV").read_text("utf-8-sig")))
        assert row["line"] == f"'{FORMULA}"
        assert float(row["distance_km"]) == pytest.approx(TRUE_KM, abs=0.2)
        page.get_by_label("Line", exact=True).select_option("L2")
        page.get_by_text("Nothing matches the filter.").wait_for()
        page.get_by_label("Line", exact=True).select_option(FORMULA)

        page.locator(".diagram .newest").click()
        page.locator(".check").nth(1).wait_for()
        answer = page.locator(".answer").inner_text()
        ends = dict(map(reversed, re.findall(r"([\d.]+) km ± [\d.]+ km from (\w+)", answer)))
        assert {end: float(km) for end, km in ends.items()} == pytest.approx({"North": 47.3, "South": 72.7}, abs=0.2)
        assert "Nearest towers: <img src=x onerror=alert(2)>118 " in answer
        assert f"{SCRIPT} ✓ correct" in page.locator(".check").first.inner_text()
        for figure in ("Estimates along", "Bewley diagram of"):
            assert page.get_by_role("img", name=f"{figure} {FORMULA}").is_visible()

        page.get_by_role("button", name="Fetch waveforms").first.click()
        page.locator(".js-plotly-plot .scatterlayer path.js-line").first.wait_for(state="attached")
        drawn_ka = page.locator(".js-plotly-plot").evaluate("plot => plot.data[0].y")
        assert np.array(drawn_ka) * 1000 == pytest.approx(found["North"][1].samples[0], abs=0.01)
        record = saved(page, "Download COMTRADE")
        assert len(zipfile.ZipFile(record).namelist()) == 2
        assert read_record(record).values(0) == pytest.approx(found["North"][1].samples[0], abs=0.001)

        with page.expect_popup() as popup:
            page.get_by_role("link", name="Report with waveforms").click()
        popup.value.get_by_role("img", name="Waveforms of South-L1").wait_for()
        assert popup.value.get_by_role("img", name=f"Waveforms of {SCRIPT}").is_visible()
        assert popup.value.locator("script, img").count() == 0
        popup.value.close()

        page.get_by_role("link", name="Relay checks").click()
        page.get_by_role("row").filter(has_text=SCRIPT).get_by_role("link").click()
        page.get_by_text("Loop AG").wait_for()
        assert page.locator("h1").inner_text() == SCRIPT
        page.get_by_role("link", name="Health").click()
        assert "does not mention this bay" in page.get_by_role("row").filter(has_text=SCRIPT).inner_text()


def test_what_cannot_be_told_or_fetched_says_why(page, tmp_path):  # noqa: F811
    found = recorded(GRID, tmp_path, Fault(FaultType.AG, bus="North", time_s=0.25))
    with locator_with_console(GRID, tmp_path / "locator") as (address, url):
        deliver(tmp_path, address, found["North"][0])
        for query, status in (("from=yesterday", 400), ("only=x", 400), ("from=0001-01-01&to=9999-12-31", 200)):
            assert page.request.get(f"{url}api/faults?{query}").status == status
        assert page.request.get(f"{url}api/faults?only=located").json()["rows"] == []
        assert page.request.get(f"{url}api/faults?to=2001-01-01").json()["rows"] == []
        page.goto(url)
        page.get_by_role("row").filter(has_text="Cannot tell").get_by_role("link").click()
        assert re.match(r"Cannot tell where, because:\s+No line can be named", page.locator(".answer").inner_text())
        report = page.get_by_role("link", name="Report with waveforms").get_attribute("href")
        assert "is not connected" in page.request.get(url + report).text()
        assert page.problems == []
        page.get_by_role("button", name="Fetch waveforms").click()
        page.get_by_text("The gateway of 'North' is not connected.").wait_for()
    page.locator(".view.stale").wait_for()
    page.goto("about:blank")
    assert all("Failed to load resource" in problem for problem in page.problems)
    page.problems.clear()
