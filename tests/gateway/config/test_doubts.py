from pathlib import Path

import pytest

from gateway.config.reader import read_grid

LINE = """
frequency_hz: 50
voltage_kv: 220
lines:
- {{name: L1, from: Süd, to: Nord, length_km: 100,
   z1_ohm_per_km: {{r: 0.01, x: {}}}, z0_ohm_per_km: {{r: 0.1, x: {}}}{}}}
stations: [{{name: Süd, bays: [{{name: S, line: L1}}]}}]
"""


def warnings_of(folder, x1, x0, more="", encoding="utf-8"):
    (folder / "grid.yaml").write_text(LINE.format(x1, x0, more), encoding)
    found = []
    read_grid(folder / "grid.yaml", found.append)
    return found


@pytest.mark.parametrize(
    ("x1", "x0", "cause"), [(0.08, 0.24, "secondary ohms"), (0.64, 1.9, "per mile"), (0.4, 0.3, "k0 taken for Z0")]
)
def test_an_unusual_impedance_is_accepted_with_its_likely_cause(tmp_path, x1, x0, cause):
    (warning,) = warnings_of(tmp_path, x1, x0)
    assert "'L1'" in warning
    assert cause in warning


def test_usual_lines_and_cables_raise_no_doubt(tmp_path):
    assert warnings_of(tmp_path, 0.4, 1.2) == warnings_of(tmp_path, 0.12, 0.08, ", c1_nf_per_km: 200") == []
    found = []
    read_grid(Path(__file__).parents[3] / "configs/grid.yaml", found.append)
    assert found == []


def test_a_guessed_code_page_is_said(tmp_path):
    (warning,) = warnings_of(tmp_path, 0.4, 1.2, encoding="cp1252")
    assert "UTF-8" in warning
