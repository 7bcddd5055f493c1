"""Printable reports, and the towers that they name."""

import re
from html.parser import HTMLParser
from math import inf, nan

import pytest

from bayward.v1.fault_pb2 import Fault
from bayward.v1.report_pb2 import BayReport
from gateway.cli.analyze import analyze
from gateway.config.reader import read_grid
from gateway.locator.solving.towers import add_towers
from gateway.reports.html import event_report, fault_report, test_report
from gateway.reports.wave_figures import bewley
from gateway.reports.wording import towers_text
from gateway.runtime.errors import InputError
from tests.support.console.locator_scene import FORMULA, SCRIPT, grid_of, recorded
from tests.support.grids import write_grid

GRID = grid_of(tower="T")


class Page(HTMLParser):
    """Fails on anything that would run or load."""

    def __init__(self, html):
        super().__init__()
        self.text, self.figures = "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        assert tag not in ("script", "img", "iframe")
        assert all(value == "data:," for name, value in attributes if name in ("href", "src"))
        self.figures += [value for name, value in attributes if name == "aria-label"]

    def handle_data(self, data):
        self.text += data


def located(km=47.3, uncertainty_km=0.6, **fields):
    ends = {"from_station": "North", "to_station": "South", "line_length_km": 120}
    return Fault(line=FORMULA, distance_km=km, uncertainty_km=uncertainty_km, **ends, **fields)


def test_analyze_writes_a_report_with_the_recordings(tmp_path, capsys):
    recorded(GRID, tmp_path)
    records = sorted(tmp_path.glob("*/*.cfg"))
    analyze(list(map(str, records)), write_grid(GRID, tmp_path / "grid.yaml"), report=tmp_path / "out.html")
    assert "Nearest towers: T118" in capsys.readouterr().out
    page = Page((tmp_path / "out.html").read_text())
    assert {f"Waveforms of {SCRIPT}", "R-X plane of South-L1", f"Estimates along {FORMULA}"} <= set(page.figures)
    assert re.search(r"47\.\d\d km ± 0\.\d\d km from North", page.text)
    with pytest.raises(InputError, match="would overwrite"):
        analyze([str(records[1])], write_grid(GRID, tmp_path / "grid.yaml"), report=records[0])


def test_a_test_report_fails_if_any_row_does():
    rows, event = [[SCRIPT, 21.5], ["b", None]], BayReport(bay=SCRIPT)
    page = Page(test_report(SCRIPT, ["Shot", "ms"], rows, [True, False], {SCRIPT: SCRIPT}, [event, (event, None)]))
    assert "FAIL 1 of 2 failed" in page.text
    assert page.text.count(SCRIPT) == 7
    assert "PASS" not in Page(test_report("t", [], [], [], {})).text


def test_odd_evidence_still_gives_a_page():
    estimates = [{"distance_km": nan, "uncertainty_km": inf}, {"distance_km": 1e9, "set_aside": SCRIPT}]
    detail = {"zones": [{"resistance_ohm": [nan, 1], "reactance_ohm": [inf, 1, 2]}], "trajectories": [{"loop": ""}]}
    report = BayReport(bay="gone", line="gone", relay_check={"detail": detail}, signals=[{"name": SCRIPT}])
    assert "R-X plane of gone" in Page(event_report(GRID, report)).figures
    faults = [located(0, 0, estimates=estimates), Fault(line="gone", reason="One end is silent.")]
    assert re.search(r"because:\s+One end is silent", Page(fault_report(GRID, faults, [report])).text)


def test_a_measured_reflection_lies_on_the_bewley_lattice():
    waves = {"later": [{"delay_ns": 2 * 47.3 / 298_500 * 1e9, "size": 0.5}]}
    svg = bewley(GRID, located(), [BayReport(station="North", line=FORMULA, waves=waves)])
    dots = re.findall(r'<circle cx="([\d.]+)" cy="([\d.]+)"', svg)
    assert len(dots) == 2
    assert all(f"L{float(x):.1f} {float(y):.1f}" in svg for x, y in dots)


@pytest.mark.parametrize(
    ("km", "uncertainty_km", "text"),
    [
        (
            47.3,
            0.6,
            "T118 (0.10 km towards North) and T119 (0.30 km towards South). "
            "The interval lies between tower T116 and tower T120.",
        ),
        (0, 0.1, "T0 (at that distance). The interval lies between tower T0 and tower T1."),
        (
            0.3,
            0.05,
            "T1 (0.10 km towards South) and T0 (0.30 km towards North). "
            "The interval lies between tower T0 and tower T1.",
        ),
        (60.1, 40, "The interval lies between tower T50 and tower T251."),
    ],
)
def test_towers(km, uncertainty_km, text):
    add_towers(fault := located(km, uncertainty_km), GRID.lines[0].towers[::-1])
    assert towers_text(fault).endswith(text)
    assert len(fault.interval_towers) <= 100


def test_a_patrol_runs_on_to_the_station_where_the_list_of_towers_ends():
    add_towers(fault := located(), GRID.lines[0].towers[:10])
    assert towers_text(fault).endswith("between tower T9 and South.")


def test_a_first_front_that_contradicts_the_distance_lies_off_the_lattice():
    def on_lattice(error_ns):
        times_ns = {"North": 47.3 / 298_500 * 1e9, "South": 72.7 / 298_500 * 1e9 + error_ns}
        reports = [
            BayReport(station=station, line=FORMULA, waves={"time_ns": round(time_ns), "clock": "CLOCK_STATE_GLOBAL"})
            for station, time_ns in times_ns.items()
        ]
        svg = bewley(GRID, located(), reports)
        return [f"L{float(x):.1f} {float(y):.1f}" in svg for x, y in re.findall(r'cx="([\d.]+)" cy="([\d.]+)"', svg)]

    assert (on_lattice(0), on_lattice(30_000)) == ([True, True], [True, False])


def test_bad_towers_and_positions_are_refused(tmp_path):
    def spoil(data):
        data["lines"][0]["towers"] = [{"name": 1, "distance_km": 400}, {"name": 1, "distance_km": 1}]
        for station in data["stations"]:
            station["position"] = {"x": 0, "y": 0}

    with pytest.raises(InputError) as caught:
        read_grid(write_grid(GRID, tmp_path / "grid.yaml", spoil))
    for cause in ("400 km is off the line", "tower name '1' is already used", "position is already used"):
        assert cause in str(caught.value)
