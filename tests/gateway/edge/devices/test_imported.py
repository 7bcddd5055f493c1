import numpy as np
import pytest
import yaml

from analytics.waveform import NS_PER_S, Clock, Edge, Trace, Waveform
from gateway.config.reader import read_grid
from gateway.edge.devices.imported import bays_of, import_record
from gateway.offline.bay_reports import reports_in_records, sort_inputs
from gateway.records.comtrade.reader import read_record
from gateway.records.comtrade.writer import write_record
from gateway.runtime.errors import InputError
from tests.support.grids import EPOCH_NS, two_lines, write_grid
from tests.support.records import START_NS, save, sines

TWO_SETS = [f"{feeder} I{phase},{phase},,A" for feeder in ("East", "West") for phase in "ABC"]


def load(path, *records):
    grid = two_lines(north={"records": records})
    return import_record(read_record(path), grid, [grid.bay("N")[1]])[0]


@pytest.mark.parametrize("clock", Clock)
def test_our_own_record_reads_back_exactly(tmp_path, clock):
    samples = sines(np.arange(400) / 4000).T.copy()
    samples[1, 7] = samples[5] = np.nan
    edges = tuple(Edge(EPOCH_NS + ms * 10**6, value, clock) for ms, value in ((10, True), (20, None), (30, False)))
    traces = (Trace("trip", False, edges), Trace("carrier", None))
    where = {"station": "North", "device": "N", "frequency_hz": 50, "trigger_ns": EPOCH_NS + 17}
    record = read_record(write_record(tmp_path / "r", Waveform(EPOCH_NS, 4000, samples, clock), traces, **where))
    (imported,) = import_record(record, two_lines(), bays_of(record, two_lines()))
    recording, waveform = imported.recording, imported.recording.waveform
    assert (recording.bay.name, recording.trigger_ns, recording.traces) == ("N", EPOCH_NS + 17, traces)
    assert (waveform.start_ns, waveform.rate_hz, waveform.clock) == (EPOCH_NS, 4000, clock)
    np.testing.assert_allclose(waveform.samples, samples, rtol=1e-15)


@pytest.mark.parametrize(
    "names",
    [
        ("IA", "IB", "IC"),
        ("TW-IL1", "TW-IL2", "TW-IL3"),
        ("HV IR", "HV IS", "HV IT"),
        ("IR", "IY", "IB"),
        ("F1-IA", "F2-IB", "F3-IC"),
        ("Current phase A", "Current phase B", "Current phase C"),
        ("线路_Ia", "线路_Ib", "线路_Ic"),
    ],
)
def test_phases_are_told_from_names_in_any_order(tmp_path, names):
    channels = [f"{name},,,A" for name in ("3I0", names[2], names[0], names[1], "IBIAS")]
    assert load(save(tmp_path, channels=channels)).channels == dict(zip(("ia", "ib", "ic"), names, strict=True))


def test_an_ambiguity_gives_lines_that_settle_it(tmp_path):
    cfg = save(tmp_path, channels=TWO_SETS)
    with pytest.raises(InputError, match="4 'West IA', 5 'West IB'") as refusal:
        load(cfg)
    entry = yaml.safe_load("  records:" + str(refusal.value).partition("  records:")[2])
    write_grid(two_lines(), tmp_path / "grid.yaml", lambda document: document["stations"][0]["bays"][0].update(entry))
    grid, record = read_grid(tmp_path / "grid.yaml"), read_record(cfg)
    assert import_record(record, grid, bays_of(record, grid))[0].channels["ic"] == "East IC"


def test_sums_polarity_ratio_and_signals_from_the_grid_file(tmp_path):
    entry = {
        "channels": {"ia": "east ia + West IA", "ib": "-2", "ic": "3 - West IA"},
        "current_ratio": 10,
        "signals": {"breaker_closed": "-TRIP"},
        "utc_offset_hours": 2,
    }
    other = {"channels": {"ia": "TWIA", "ib": "TWIB", "ic": "TWIC"}}
    recording = load(save(tmp_path, channels=TWO_SETS, tail="1"), other, entry).recording
    a, b, c = 5 * sines(np.arange(40) / 1000, 3).T
    np.testing.assert_allclose(recording.waveform.samples[:3], [2 * a, -b, c - a], atol=5)
    assert recording.traces == (Trace("breaker_closed", True, (Edge(START_NS - 7200 * NS_PER_S + 10**7, False),)),)


def test_two_breakers_of_an_sel_relay_are_summed_unless_its_settings_differ(tmp_path):
    cfg = save(tmp_path, channels=[f"I{p}{side},{p},,A" for side in "WX" for p in "ABC"], first="N,FID=SEL-421,1999")
    assert load(cfg).channels["ib"] == "IBW + IBX"
    cfg.with_suffix(".hdr").write_text('"ALINEI",IW\n"LINEI",IX\n')
    assert load(cfg).channels["ib"] == "IBX"


def test_secondary_values_become_primary_or_are_refused(tmp_path):
    waveform = load(save(tmp_path, scaling="0.001,1,0,-32767,32767,2000,5,s")).recording.waveform
    assert waveform.samples[[0, 3], 0] == pytest.approx([4400, 4.4e6])
    with pytest.raises(InputError, match="current_ratio"):
        load(save(tmp_path, scaling="1,0,0,-32767,32767,0,0,S"))


def test_voltages_between_phases_serve_only_without_earth_current(tmp_path):
    phases = sines(np.arange(40) / 1000, 3)
    counts = np.column_stack([phases, phases[:, 0] - phases[:, 1], phases[:, 1] - phases[:, 2]])
    channels = ("IA,A,,A", "IB,B,,A", "IC,C,,A", "VAB,,,V", "VBC,,,V")
    samples = load(save(tmp_path, counts, channels=channels)).recording.waveform.samples
    np.testing.assert_allclose(samples[3:], phases.T / 2, atol=1)
    counts[20:, 0] *= 3
    assert not load(save(tmp_path, counts, channels=channels)).recording.waveform.has_voltages


def test_several_rates_become_one_and_slow_stretches_stay_empty(tmp_path):
    times_s = np.cumsum([0] + [1 / 4000] * 79 + [1 / 1000] * 40 + [1 / 50] * 2 + [1 / 4000] * 40)
    rates = "4\n4000,80\n1000,120\n50,122\n4000,162"
    waveform = load(save(tmp_path, sines(times_s), rates=rates, stamps=np.rint(times_s * 1e9))).recording.waveform
    expected = sines(np.arange(440) / 4000)[:, 0] / 2
    expected[240:399] = np.nan
    assert waveform.rate_hz == 4000
    np.testing.assert_allclose(waveform.samples[0], expected, atol=65)  # linear beside the gap
    np.testing.assert_allclose(waveform.samples[0, :235], expected[:235], atol=3)


def test_stamped_and_skewed_samples_land_on_their_true_times(tmp_path):
    times_s = np.arange(80) / 2000 + np.random.default_rng(1).uniform(0, 2e-5, 80)
    keys = {"rates": "0\n0,80", "stamps": np.rint(times_s * 1e9), "scaling": "1,0,100,-32767,32767,1,1,P"}
    waveform = load(save(tmp_path, sines(times_s + 1e-4), **keys)).recording.waveform
    true_s = (waveform.start_ns - START_NS) / 1e9 + np.arange(len(waveform)) / waveform.rate_hz
    np.testing.assert_allclose(waveform.samples[0, 2:-2], sines(true_s)[2:-2, 0], atol=2)


def test_an_unbound_record_says_how_to_bind_it(tmp_path):
    record = read_record(save(tmp_path))
    with pytest.raises(InputError, match=r'BAY=FILE(.|\n)*wave_recorder: \{station: "North", device: "DFR"\}'):
        bays_of(record, two_lines())
    grid = two_lines(south={"wave_recorder": {"station": "north", "device": "dfr"}})
    assert [bay.name for bay in bays_of(record, grid)] == ["S"]


def test_a_record_counts_once_and_an_undated_one_joins_the_others(tmp_path):
    grid = two_lines()
    (tmp_path / "s").mkdir()
    north, south = save(tmp_path), save(tmp_path / "s", start="32/00/0,10:00:00.0")
    given = [(grid.bay("N")[1], north), (None, north.with_suffix(".dat")), (grid.bay("S")[1], south)]
    captures, records = sort_inputs(given)
    assert (captures, records) == ([], [given[0], given[2]])
    _, undated = reports_in_records(records, grid)
    assert abs(undated.onset_ns + undated.clock_correction_ns - START_NS) < NS_PER_S / 10
    assert any("no usable date" in note for note in undated.notes)
