"""A simulated tee, from its records to the table, the printable report and the consoles."""

import csv
import io
import re
import threading

import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario, simulate_waves
from gateway.cli.fault_tables import show_faults
from gateway.config.grid import Grid
from gateway.console.station import serve_station
from gateway.edge.service import Gateway
from gateway.locator.solving.faults import faults_from
from gateway.reports.wave_figures import bewley
from gateway.reports.wording import junctions_text, method_text
from gateway.testset.bench import run_bench
from gateway.testset.demo.services import free_address
from gateway.testset.devices.pcap import FILE_HEADER, records
from gateway.testset.player import station_frames
from tests.support.console.browser import chromium, page  # noqa: F401
from tests.support.console.locator_scene import locator_with_console
from tests.support.grids import CONSTANTS, bay, reports_of
from tests.support.locator.rig import deliver

LEGS = {"North": ("LN", "North", "J1", 60), "South": ("LS", "J1", "South", 90), "Tap": ("LT", "Tap", "J1", 35)}
GRID = Grid.model_validate(
    {
        "frequency_hz": 50,
        "voltage_kv": 400,
        "junctions": ["J1"],
        "lines": [
            *({"name": name, "from": a, "to": b, "length_km": km} | CONSTANTS for name, a, b, km in LEGS.values()),
            {"name": "L2", "from": "South", "to": "East", "length_km": 40, "voltage_kv": 132} | CONSTANTS,
        ],
        "stations": [{"name": name, "bays": [bay(f"{name}-1", leg[0])]} for name, leg in LEGS.items()],
    }
)


def wave_reports(line, km, stations=LEGS):
    run = simulate_waves(GRID.network(), Scenario((Fault(FaultType.AG, line, km, 10, inception_deg=70),)))
    noisy = Instruments(noise_a=1, noise_v=150)
    return reports_of(GRID, {f"{name}-1": run.waveform(LEGS[name][0], name, 1e6, noisy) for name in stations})


@pytest.fixture(scope="module")
def on_south_leg():
    return wave_reports("LS", 12.3)


@pytest.mark.parametrize(("line", "km"), [("LN", 2), ("LN", 59), ("LS", 70), ("LT", 20)])
def test_simulated_fronts_locate_on_every_leg(line, km):
    (fault,) = faults_from(wave_reports(line, km), GRID)
    assert (fault.line, fault.method) == (line, "multi_ended_wave")
    assert abs(fault.distance_km - km) < 0.05 < fault.uncertainty_km < 0.25


def test_the_table_measures_from_real_stations(on_south_leg, capsys):
    (fault,) = faults_from(on_south_leg, GRID)
    assert not fault.alternatives
    assert [each.station for each in fault.approaches] == ["South", "Tap", "North"]
    assert [each.distance_km for each in fault.approaches] == pytest.approx([77.7, 47.3, 72.3], abs=0.05)
    show_faults([fault], as_json=False)
    assert re.search(r"Along the line: 77\.\d\d km from South, 47\.\d\d km from Tap", capsys.readouterr().out)
    assert "reaches past J1" not in junctions_text(fault)
    fault.uncertainty_km = 13
    assert "reaches past J1" in junctions_text(fault)
    assert "_" not in method_text("multi_ended_fit") + method_text("single_ended_fit")


def test_every_terminals_first_front_lies_on_the_bewley_lattice(on_south_leg):
    svg = bewley(GRID, faults_from(on_south_leg, GRID)[0], on_south_leg)
    corners = [(float(x), float(y)) for x, y in re.findall(r"L([\d.]+) ([\d.]+)", svg)]
    firsts = {}
    for x, y in re.findall(r'<circle cx="([\d.]+)" cy="([\d.]+)"', svg):
        firsts.setdefault(float(x), float(y))
    assert len(firsts) == 3
    assert all(any(corner == pytest.approx(dot, abs=0.2) for corner in corners) for dot in firsts.items())


def test_the_console_draws_the_tee_and_the_fault_on_its_leg(page, tmp_path, on_south_leg):  # noqa: F811
    with locator_with_console(GRID, tmp_path / "locator") as (address, url):
        for report in on_south_leg:
            deliver(tmp_path / report.station, address, report)
        page.goto(url)
        page.get_by_text(re.compile(r"from junction J1 \(77\.\d\d km from South\)")).wait_for()
        page.locator(".diagram .newest").wait_for()
        assert (page.locator(".diagram .junction").count(), page.locator(".diagram .station").count()) == (1, 4)
        assert page.locator(".diagram text", has_text="L2 · 132 kV").count() == 1
        (row,) = csv.DictReader(io.StringIO(page.request.get(f"{url}faults.csv").body().decode("utf-8-sig")))
        assert "km from Tap" in row["approaches"]

        page.locator(".diagram .newest").click()
        page.get_by_role("img", name="First front at Tap-1").wait_for()
        ends = dict(map(reversed, re.findall(r"([\d.]+) km ± [\d.]+ km from (\w+)", page.inner_text(".answer"))))
        expected = {"South": 77.7, "Tap": 47.3, "North": 72.3}
        assert {end: float(km) for end, km in ends.items()} == pytest.approx(expected, abs=0.05)
        report = page.get_by_role("link", name="Report", exact=True).get_attribute("href")
        for _ in ("console", "report"):
            tree = page.get_by_role("img", name="Estimates along LS")
            assert {"North", "South", "Tap", "J1", "LT, 35 km"} <= set(tree.locator("text").all_text_contents())
            assert tree.locator("text[font-weight='700']").first.text_content() == "LS, 90 km"
            assert page.get_by_role("img", name="First front at").count() == 3
            page.goto(url + report)


def test_candidates_are_shown_where_no_leg_can_be_chosen(page, tmp_path, capsys):  # noqa: F811
    reports = wave_reports("LT", 20, ("North", "South"))
    show_faults(faults_from(reports, GRID), as_json=False)
    assert "Candidate: anywhere on LT" in capsys.readouterr().out
    with locator_with_console(GRID, tmp_path / "locator") as (address, url):
        for report in reports:
            deliver(tmp_path / report.station, address, report)
        page.goto(url)
        page.get_by_text("Candidate: anywhere on LT").wait_for()
        page.locator(".diagram .somewhere").first.wait_for()
        assert page.locator(".diagram .mark").count() == 0
        page.get_by_role("row").filter(has_text="Cannot tell").get_by_role("link").click()
        page.get_by_role("img", name="along").wait_for()
        assert "may be at J1, or anywhere on LT" in page.inner_text(".answer")


def test_a_gateway_measures_from_its_own_station_and_not_from_the_junction(page, tmp_path):  # noqa: F811
    grid = GRID.model_copy(update={"lines": GRID.lines[:3]})
    run = run_bench(grid, Scenario((Fault(FaultType.BC, "LS", 70, 0.5, time_s=0.3),), duration_s=0.5))
    (capture := tmp_path / "bus.pcap").write_bytes(
        FILE_HEADER + b"".join(records(sorted(station_frames(grid.station("South"), run))))
    )
    with Gateway(grid, "South", free_address(), tmp_path) as gateway, serve_station("127.0.0.1:0", gateway) as url:
        thread = threading.Thread(target=gateway.replay, args=(capture, lambda _: None), daemon=True)
        thread.start()
        try:
            page.goto(url)
            page.get_by_role("link", name="Latest event").click()
            table = page.get_by_role("table").filter(has_text="Distance from South")
            assert float(table.locator("td.number").first.inner_text().split()[0]) == pytest.approx(20, abs=1)
        finally:
            page.goto("about:blank")  # or it would go on polling a console that has stopped
            gateway.stopping.set()
            thread.join()
