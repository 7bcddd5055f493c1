"""Records whose labels are missing, unusual or wrong."""

import numpy as np
import pytest

from analytics.waveform import NS_PER_S, Clock
from gateway.edge.devices.imported import import_record
from gateway.records.comtrade.reader import read_record
from tests.support.grids import two_lines
from tests.support.records import START_NS, save, sines

GRID = two_lines()
CREST_V = GRID.voltage_kv * 1e3 * np.sqrt(2 / 3)


def load(cfg):
    return import_record(read_record(cfg), GRID, [GRID.bay("N")[1]])[0]


@pytest.mark.parametrize("spacing", ["\n", "\n\n"])
@pytest.mark.parametrize(
    ("tail", "hours", "clock"),
    [
        ("1\n+1,+1\n0,0", 1, Clock.GLOBAL),
        ("\n+1,+1\n0,0", 1, Clock.GLOBAL),
        ("\n-5,-5\n6,0", -5, Clock.LOCAL),
        ("1\n\n6,0", 0, Clock.LOCAL),
        ("\n1\n+1,+1\n0,0", 1, Clock.GLOBAL),
    ],
)
def test_a_blank_line_is_a_blank_field(tmp_path, tail, hours, clock, spacing):
    cfg = save(tmp_path, tail=tail)
    cfg.write_text(cfg.read_text().replace("\n50\n", "\n\n").replace("\n", spacing))
    header = read_record(cfg).header
    assert (header.rates, header.frequency_hz, header.stamp_s) == (((1000, 40),), 0, 1e-9)
    assert (header.start_ns, header.clock) == (START_NS - hours * 3600 * NS_PER_S, clock)


@pytest.mark.parametrize("unit", ["kV pri", "kV (primary)", "KVprim.", "kV AC", "", "kilovolt"])
def test_kilovolts_are_kilovolts_however_written(tmp_path, unit):
    channels = [f"V{phase},,,{unit}" for phase in "ABC"]
    cfg = save(tmp_path, channels=channels, scaling=f"{CREST_V / 1e7},0,0,-32767,32767,1,1,P")
    assert load(cfg).recording.waveform.samples[3].max() == pytest.approx(CREST_V)


def test_voltages_far_above_the_lines_are_doubted(tmp_path):
    cfg = save(tmp_path, scaling=f"{3**0.5 * CREST_V / 1e7},0,0,-32767,32767,1,1,P")
    assert any("1.7" in note and "between phases" in note for note in load(cfg).remarks.notes)


@pytest.mark.parametrize("letters", ["RWB", "RYB", "UVW", "RST"])
def test_phases_keep_the_order_of_their_alphabet(tmp_path, letters):
    cfg = save(tmp_path, channels=[f"I{letter},{letter},,A" for letter in letters[::-1]])
    assert list(load(cfg).channels.values()) == [f"I{letter}" for letter in letters]


@pytest.mark.parametrize("pairs", [("RY", "YB", "BR"), ("RW", "WB", "BR"), ("AB", "BC", "CA")])
@pytest.mark.parametrize("in_field", [True, False])
def test_voltages_between_phases_become_phase_voltages(tmp_path, pairs, in_field):
    phases = sines(np.arange(40) / 1000, 3)
    channels = [f"V{pair},{pair if in_field else ''},,kV" for pair in pairs]
    cfg = save(tmp_path, phases - np.roll(phases, -1, axis=1), channels=channels)
    np.testing.assert_allclose(load(cfg).recording.waveform.samples[3:], 500 * phases.T, atol=500)


@pytest.mark.parametrize(("stated_hz", "stamped_hz"), [(1200, 1000), (500, 1000), (1000, 1200), (1000, 1000)])
def test_the_signal_decides_between_the_rate_and_the_stamps(tmp_path, stated_hz, stamped_hz):
    stamps = np.rint(np.arange(200) * 1e9 / stamped_hz)
    record = read_record(save(tmp_path, sines(np.arange(200) / 1000), rates=f"1\n{stated_hz},200", stamps=stamps))
    assert record.header.rates == ((1000, 200),)
    assert any("time stamps and the signal" in note for note in record.remarks.notes) == (stated_hz != 1000)


def test_a_secondary_unit_with_no_ratio_is_doubted(tmp_path):
    channels = [f"I{phase},,,A sec" for phase in "ABC"]
    assert any("no ratio" in note for note in load(save(tmp_path, channels=channels)).remarks.notes)
    assert not load(save(tmp_path, channels=channels, scaling="0.5,0,0,-32767,32767,600,1,S")).remarks.notes
