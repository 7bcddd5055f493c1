import numpy as np
import pytest

from gateway.edge.devices.imported import import_record
from gateway.records.comtrade.reader import read_record
from tests.support.grids import steady, two_lines
from tests.support.records import save, sines

GRID = two_lines()


def load(folder, counts, rate_hz, **keys):
    stamps = np.arange(len(counts)) * 1e9 / rate_hz
    path = save(folder, counts, rates=f"1\n{rate_hz:.0f},{len(counts)}", stamps=stamps, **keys)
    return import_record(read_record(path), GRID, [GRID.bay("N")[1]])[0]


def clipping_notes(imported):
    return [note for note in imported.remarks.notes if "clipped" in note]


def wave(rate_hz, cycles=5):
    """Slightly off 50 Hz, so that the samples do not repeat."""
    return sines(np.arange(round(cycles * rate_hz / 50)) / rate_hz * 1.003)


@pytest.mark.parametrize("rate_hz", [1000, 4800, 20_000])
@pytest.mark.parametrize("scaling", ["0.5,0,0,-32767,32767,1,1,P", "-0.5,3,0,-8000,8000,1,1,P"])
def test_clipped_voltage_crests_are_left_empty(tmp_path, rate_hz, scaling):
    counts = wave(rate_hz)
    counts[:, 4] = counts[:, 4].clip(-8000, 8000)
    imported = load(tmp_path, counts, rate_hz, scaling=scaling)
    flat = np.abs(counts) == 8000
    flat[:, [0, 1, 2, 3, 5]] = False
    assert np.array_equal(np.isnan(imported.recording.waveform.samples), flat.T)
    assert clipping_notes(imported) == [
        f"'VB' is clipped at the recorder's range in {flat.sum()} samples, which were left empty."
    ]


def test_two_samples_are_enough_at_a_declared_limit(tmp_path):
    counts = wave(600).clip(-8000, 8000)
    assert len(clipping_notes(load(tmp_path, counts, 600, scaling="1,0,0,-8000,8000,1,1,P"))) == 6


@pytest.mark.parametrize(("rate_hz", "limit"), [(20_000, 9950), (1e6, 8000)])
def test_slight_clipping_and_wave_records_keep_their_samples(tmp_path, rate_hz, limit):
    imported = load(tmp_path, wave(rate_hz, 1.2).clip(-limit, limit), rate_hz)
    assert np.isfinite(imported.recording.waveform.samples).all()
    assert [note.endswith("kept.") for note in clipping_notes(imported)] == [True] * 6


SOUND = {
    "scaled to its own peak": lambda counts: counts,
    "a few steps high": lambda counts: np.rint(counts / 2500) * 2500,
    "each sample repeated": lambda counts: np.repeat(counts[::4], 4, axis=0),
    "switched off": lambda counts: counts * (np.arange(len(counts)) < len(counts) / 2)[:, None],
    "one-sided with rests at zero": lambda counts: counts.clip(0, None),
    "constant": lambda counts: np.full_like(counts, 10_000),
}


@pytest.mark.parametrize("rate_hz", [400, 4800, 100_000])
@pytest.mark.parametrize("kind", SOUND)
def test_other_flat_stretches_are_no_clipping(tmp_path, kind, rate_hz):
    imported = load(tmp_path, SOUND[kind](wave(rate_hz, 3)), rate_hz, scaling="1,0,0,-10000,10000,1,1,P")
    assert clipping_notes(imported) == []


def report_on_a_fault_at_120_km(folder, columns, share):
    """The channels in `columns` are clipped at that share of their peak during the fault."""
    line_ohm = 120 * (0.028 + 0.305j)
    current = 230_940 / (line_ohm + 0.2 + 2j)
    before, during = steady(4000, 50, 0.3).samples, steady(4000, 50, 0.3, current, current * line_ohm).samples
    counts = np.rint(np.where(np.arange(1200) < 600, before, during)).T
    limit = round(share * np.abs(counts[600:, columns]).max())
    counts[:, columns] = counts[:, columns].clip(-limit, limit)
    channels = [f"{kind}{phase},{phase},,{unit}" for kind, unit in ("IA", "VV") for phase in "ABC"]
    imported = load(folder, counts, 4000, channels=channels, form="BINARY32", scaling="1,0,0,-1e9,1e9,1,1,P")
    return imported.report(GRID)


@pytest.mark.parametrize("share", [0.96, 0.9, 0.7])
@pytest.mark.parametrize("columns", [[0, 1, 2], [3, 4, 5]])
def test_a_clipped_fault_is_seen_and_gives_no_wrong_distance(tmp_path, columns, share):
    clean, clipped = (report_on_a_fault_at_120_km(tmp_path, columns, each) for each in (2, share))
    assert abs(clean.estimates[0].distance_km - 120) < 1
    assert [stage.fault_type for stage in clipped.stages] == [stage.fault_type for stage in clean.stages]
    assert all(each.set_aside or abs(each.distance_km - 120) < 2 for each in clipped.estimates)
    assert sum("clipped" in note for note in clipped.notes) == 3


def test_of_the_relays_test_record_only_two_voltages_are_clipped(shared):
    grid = two_lines(60)
    record = read_record(shared / "data/comtrade/sim_t400l_case14/B.cfg")
    (imported,) = import_record(record, grid, [grid.bay("N")[1]])
    assert np.isnan(imported.recording.waveform.samples).any(axis=1).tolist() == [False] * 4 + [True] * 2
