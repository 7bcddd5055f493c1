import pytest
import yaml

from analytics.network import Coupling, SeriesCapacitor
from gateway.config.reader import read_grid
from gateway.runtime.errors import InputError

LINE = {
    "from": "A",
    "to": "B",
    "length_km": 100,
    "z1_ohm_per_km": {"r": 0.03, "x": 0.3},
    "z0_ohm_per_km": {"r": 0.25, "x": 1},
}
CABLE = [
    {"length_km": 50},
    {"length_km": 50, "z1_ohm_per_km": {"r": 0.01, "x": 0.1}, "z0_ohm_per_km": {"r": 0.3, "x": 0.4}},
]


def beside(name, r=0.2, x=0.6):
    return {"parallel": {"line": name, "z0m_ohm_per_km": {"r": r, "x": x}}}


def banks(*pairs):
    return {"series_capacitors": [{"distance_km": km, "reactance_ohm": ohm} for km, ohm in pairs]}


def read(folder, changes):
    lines = [LINE | {"name": f"L{number}"} | change for number, change in enumerate(changes, 1)]
    (folder / "grid.yaml").write_text(yaml.safe_dump({"frequency_hz": 50, "voltage_kv": 400, "lines": lines}))
    return read_grid(folder / "grid.yaml")


@pytest.mark.parametrize("second", [{}, beside("L1"), {"from": "B", "to": "A", "length_km": 95}])
def test_a_pair_is_stated_once_or_twice(tmp_path, second):
    network = read(tmp_path, [beside("L2") | banks((100, 10), (0, 10)), second]).network()
    assert [line.coupling for line in network.lines] == [Coupling("L2", 0.2 + 0.6j), Coupling("L1", 0.2 + 0.6j)]
    assert network.line("L1").capacitors == (SeriesCapacitor(0, 10), SeriesCapacitor(100, 10))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([banks((101, 10))], "lines[0].series_capacitors[0].distance_km: 101 km is off the line"),
        ([banks((0, 16), (100, 16))], "32 ohms in all is more than the line's own reactance, 30 ohms"),
        ([banks((0, 25)) | {"sections": CABLE}], "reactance, 20 ohms"),
        ([banks((0, 25)) | {"sections": [{"length_km": 100, "z1_ohm_per_km": None}], "length_km": "far"}], "length_km"),
        ([banks(("x", 25))], "distance_km"),
        ([beside("l2"), {}], "lines[0].parallel.line: no line is named 'l2'; did you mean 'L2'?"),
        ([beside("L1")], "'L1' is this line"),
        ([beside("L2"), {"to": "C"}], "'L2' runs from 'A' to 'C'"),
        ([beside("L2"), {"length_km": 80}], "'L2' is 80 km long and this line 100 km"),
        ([beside("L2"), beside("L1", x=0.5)], "lines[1].parallel.z0m_ohm_per_km: differs from the value on line"),
        ([beside("L2"), beside("L1", x="?")], "lines[1].parallel.z0m_ohm_per_km.x"),
        ([beside("L3"), beside("L3"), {}], "lines[1].parallel.line: 'L3' is already parallel to 'L1'"),
        ([beside("L2"), beside("L3"), {}], "'L2' is already parallel to 'L1'"),
        ([beside("L2", x=1), {}], "z0m_ohm_per_km.x: 1 must be below the zero-sequence x of 'L1'"),
        ([beside("L2", r=0.3), {}], "z0m_ohm_per_km.r: 0.3 must be below"),
        ([beside("L2"), {"sections": CABLE}], "zero-sequence x of 'L2', 0.4 ohms"),
    ],
)
def test_each_contradiction_is_one_error(tmp_path, changes, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, changes)
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)
