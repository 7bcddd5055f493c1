"""Small records whose numbers are extreme. Each gives a waveform or a message, and no warning from NumPy."""

import numpy as np
import pytest

from gateway.edge.devices.imported import import_record
from gateway.records.comtrade.reader import read_record
from gateway.runtime.errors import InputError
from tests.support.grids import two_lines
from tests.support.records import PHASES, save, sines

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

GRID = two_lines()
BREAKERS = [f"CB{number} IL{phase},,,A" for number in "123" for phase in "123"]


def waveform(path):
    return import_record(read_record(path), GRID, [GRID.bay("N")[1]])[0].recording.waveform


@pytest.mark.parametrize(
    "keys",
    [
        {"rates": "2\n1e8,20\n1000,40"},
        {"rates": "0\n0,40", "stamps": np.append(np.arange(39), 2_000_000)},
    ],
    ids=["rates", "stamps"],
)
def test_forty_samples_are_not_interpolated_to_millions(tmp_path, keys):
    with pytest.raises(InputError, match="its 40 samples would pass the limit of 266144"):
        waveform(save(tmp_path, **keys))


@pytest.mark.parametrize("scaling", ["1e304,0", "1e308,0", "1,1e308"])
def test_huge_multipliers_and_offsets_are_refused(tmp_path, scaling):
    with pytest.raises(InputError, match="beyond any current or voltage"):
        waveform(save(tmp_path, scaling=f"{scaling},0,-1,1,1,1,P"))
    with pytest.raises(InputError, match="several sets"):
        waveform(save(tmp_path, channels=BREAKERS, scaling=f"{scaling},0,-1,1,1,1,P"))


@pytest.mark.parametrize("ratio", ["1e308,1e-308", "1e308,1", "1e-308,1e308"])
def test_an_impossible_ratio_is_no_ratio(tmp_path, ratio):
    with pytest.raises(InputError, match="secondary values without a ratio"):
        waveform(save(tmp_path, scaling=f"1,0,0,-1,1,{ratio},S"))


def test_one_huge_value_in_a_long_record_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.records.comtrade.convert._BLOCK", 8)
    counts = sines(np.arange(40) / 1000)
    counts[7, 0] = -1e30
    with pytest.raises(InputError, match="beyond any current or voltage"):
        waveform(save(tmp_path, counts, channels=PHASES, form="FLOAT32"))


def test_infinite_sample_numbers_are_ignored(tmp_path):
    cfg, dat = save(tmp_path, form="ASCII"), tmp_path / "r.dat"
    clean = waveform(cfg)
    dat.write_text(dat.read_text().replace("\n5,", "\ninf,").replace("\n6,", "\ninf,"))
    assert np.array_equal(waveform(cfg).samples, clean.samples)


def test_stamps_from_long_before_the_start_are_refused(tmp_path):
    stamps = np.arange(40) * 1024 - 9e17
    with pytest.raises(InputError, match="limit of a year"):
        waveform(save(tmp_path, form="ASCII", first="North,DFR,1999", rates="0\n0,40", stamps=stamps))
