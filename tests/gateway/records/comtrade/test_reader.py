import contextlib
import json
import unicodedata
import zipfile

import comtrade
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytics.waveform import NS_PER_S, Clock, Edge, Trace
from gateway.edge.devices.imported import bays_of, import_record
from gateway.records.comtrade.cfg import FORMATS
from gateway.records.comtrade.reader import read_record, record_path
from gateway.records.comtrade.writer import write_record
from gateway.runtime.errors import InputError
from tests.support.grids import steady, two_lines
from tests.support.records import PHASES, START_NS, save, sines

COUNTS = sines(np.arange(40) / 1000)
GRID = two_lines()


def packed(cfg, packing):
    dat, target = cfg.with_suffix(".dat"), cfg.with_name("other")
    if packing == "cff":
        target.write_bytes(
            b"--- file type: CFG ---\r\n%b--- file type: DAT ---\r\n%b" % (cfg.read_bytes(), dat.read_bytes())
        )
    elif packing == "zip":
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(cfg, "a/R.CFG")
            archive.write(dat, "a/r.Dat")
    else:
        return dat.rename(cfg.with_name("R.DAT"))
    return target


@pytest.mark.parametrize("packing", ["pair", "cff", "zip"])
@pytest.mark.parametrize("form", FORMATS)
def test_every_format_and_packing(tmp_path, form, packing):
    record = read_record(packed(save(tmp_path, form=form), packing))
    assert np.array_equal(record.values(4), COUNTS[:, 4] / 2)
    assert record.states(0).tolist() == [False] * 10 + [True] * 30
    assert (record.header.start_ns, record.remarks.warnings) == (START_NS, [])


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Estação", e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")]
    + [("Подстанция", "cp1251"), ("变电站", "gbk")],
)
def test_a_cfg_as_people_save_it(tmp_path, name, encoding):
    cfg = save(tmp_path, first=f"{name},DFR,2013")
    cfg.write_bytes(
        cfg.read_text().replace(",", " , ").replace("BINARY", "binary").replace("\n", "\r\n\r\n").encode(encoding)
    )
    record = read_record(record_path(cfg.rename(cfg.with_suffix(".txt"))))
    assert (record.header.station, record.header.start_ns) == (name, START_NS)
    assert bool(record.remarks.warnings) == (not encoding.startswith("utf"))


SAVED = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": lambda text: (text.replace("\n", "\r\n") + "\x1a").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "nfd": lambda text: unicodedata.normalize("NFD", text).encode(),
    "lower": lambda text: text.lower().encode(),
    "upper": lambda text: text.upper().encode(),
    "spaces": lambda text: text.replace(",", "\u00a0,\t").replace("\n", " \n ").encode(),
    "spreadsheet": lambda text: text.replace("\n", ",,,\n").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_cfg_gives_the_clean_ones_bay_and_recording(tmp_path, form):
    entry = {"station": "Nörth", "device": "Enregistreur", "signals": {"trip": "TRIP"}}
    grid = two_lines(north={"records": [entry]})

    def read(path):
        record = read_record(path)
        (imported,) = import_record(record, grid, bays_of(record, grid))
        recording, waveform = imported.recording, imported.recording.waveform
        return recording.bay.name, recording.traces, waveform.start_ns, waveform.clock, waveform.samples.tolist()

    cfg = save(tmp_path, first="Nörth,Enregistreur,2013", tail="1\n-5h30,0\nB,0")
    clean = read(cfg)
    cfg.write_bytes(SAVED[form](cfg.read_text()))
    assert read(cfg) == clean


@pytest.mark.parametrize(("form", "marker"), [("ASCII", 99999), ("BINARY", -(2**15)), ("BINARY32", -(2**31))])
def test_missing_values_stay_missing(tmp_path, form, marker):
    counts = COUNTS.copy()
    counts[3, 1] = marker
    record = read_record(save(tmp_path, counts, form=form))
    assert np.flatnonzero(np.isnan(record.values(1))).tolist() == [3]
    assert "missing, in 'IB'" in record.remarks.warnings[0]


def test_blank_fields_are_missing(tmp_path):
    dat = save(tmp_path, form="ASCII").with_suffix(".dat")
    dat.write_bytes(dat.read_bytes().replace(b"1,0,10000,", b"1,, ,", 1))
    assert np.flatnonzero(np.isnan(read_record(dat).values(0))).tolist() == [0]


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("padding", [b"\x1a" * 128, b"\0" * 128])
def test_a_short_record_is_not_filled_by_its_padding(tmp_path, form, padding):
    dat = save(tmp_path, COUNTS[:25], form=form, rates="1\n1000,40").with_suffix(".dat")
    dat.write_bytes(dat.read_bytes() + padding)
    record = read_record(dat)
    assert len(record) == 25
    assert "25 of the 40" in record.remarks.notes[0]


@pytest.mark.parametrize(
    ("keys", "shift_s", "clock"),
    [
        ({"tail": "1\n-5h30,x\n4,0"}, 19_800, Clock.GLOBAL),
        ({"tail": "1\n+9,+9\nB,0"}, -32_400, Clock.LOCAL),
        ({"tail": "1\n0,0\nf,3"}, 0, Clock.NONE),
        ({"first": "North,DFR", "start": "03/04/26,05:06:07.000000123", "tail": ""}, 0, Clock.GLOBAL),
        ({"start": "32/00/0,05:06:07.000000123"}, -1_772_582_400, Clock.NONE),
    ],
)
def test_times_and_clocks(tmp_path, keys, shift_s, clock):
    header = read_record(save(tmp_path, **keys)).header
    assert (header.start_ns, header.clock) == (START_NS + shift_s * NS_PER_S, clock)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1000,40", "1000,4000000000", "r.cfg:12: .*limit of 40000000"),
        ("7,6A,1D", "90001,90000A,1D", "limit of 20000"),
        ("0.5,", "0,5,", "r.cfg:3: .*decimals with a point"),
        ("BINARY", "FLOAT32", "not the FLOAT32 data"),
        ("1\n1000,40", "", "r.cfg:.*not a number"),
    ],
)
def test_refusals_name_the_place_and_cause(tmp_path, old, new, message):
    cfg = save(tmp_path)
    cfg.write_text(cfg.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_record(cfg)


def test_sizes_are_refused_before_reading(tmp_path, monkeypatch):
    cfg = save(tmp_path, channels=PHASES)
    with cfg.with_suffix(".dat").open("wb") as dat:
        dat.truncate(2**21)
    monkeypatch.setattr("gateway.records.comtrade.reader.MAX_BYTES", 2**20)
    for path in (cfg, packed(cfg, "zip")):
        with pytest.raises(InputError, match="limit of 1 MiB"):
            read_record(path)


EDITS = st.one_of(st.binary(max_size=3), st.sampled_from([b",", b"\n", b"-", b"0", b"e300", b"e-300", b"nan", b"inf"]))


@given(
    st.sampled_from(FORMATS),
    st.sampled_from(["1\n1000,40", "0\n0,40", "2\n1000,20\n500,40"]),
    st.sampled_from(["cff", "zip"]),
    st.lists(st.tuples(st.integers(0, 600), st.integers(0, 3), EDITS), max_size=3),
)
def test_damage_gives_a_waveform_or_a_message(tmp_path_factory, form, rates, packing, edits):
    path = packed(save(tmp_path_factory.mktemp("damaged"), form=form, rates=rates), packing)
    raw = bytearray(path.read_bytes())
    for at, length, new in edits:
        raw[at : at + length] = new
    path.write_bytes(raw)
    with contextlib.suppress(InputError):
        (imported,) = import_record(read_record(path), GRID, [GRID.bay("N")[1]])
        assert not np.isinf(imported.recording.waveform.samples).any()


def test_vendors_records_agree_with_another_reader(shared):
    for name, known in json.loads((shared / "data/expected.json").read_text())["comtrade"].items():
        record = read_record(shared / "data" / name)
        assert (len(record.header.analog), len(record.header.status)) == (
            known["analog_channels"],
            known["status_channels"],
        )
        assert len(record) == known["samples"] or record.remarks.warnings
    for name in ("ge_c60_timestamps_only", "ritm_binary32", "pq_meter_ascii"):
        path = shared / f"data/comtrade/relays/{name}.cfg"
        ours, theirs = read_record(path), comtrade.load(str(path), ignore_warnings=True)
        for index, values in enumerate(theirs.analog):
            assert ours.values(index) == pytest.approx(np.array(values), rel=1e-5, abs=1e-4)
        assert all(ours.states(index).tolist() == list(states) for index, states in enumerate(theirs.status))


def written(folder, waveform, *traces):
    names = {"station": "North", "device": "DFR"}
    return write_record(folder / "r", waveform, traces, **names, frequency_hz=50, trigger_ns=waveform.start_ns)


def test_a_sum_of_status_channels_is_true_while_any_is(tmp_path):
    quiet = steady(1000, 50, 0.1)

    def trace(name, *edges):
        return Trace(name, False, tuple(Edge(quiet.time_ns(at), value, Clock.GLOBAL) for at, value in edges))

    phase, ground = trace("Z1P", (10, True), (30, False)), trace("Z1G", (20, None), (40, True), (50, False))
    path = written(tmp_path, quiet, phase, ground)
    grid = two_lines(north={"records": [{"signals": {"zone1_operate": "Z1P + Z1G"}}]})
    (imported,) = import_record(read_record(path), grid, [grid.bay("N")[1]])
    assert imported.recording.traces == (trace("zone1_operate", (10, True), (30, None), (40, True), (50, False)),)


@pytest.mark.parametrize(("voltage_kv", "doubted"), [(13.8, False), (None, True)])
def test_a_low_voltage_is_judged_against_the_lines_own(tmp_path, voltage_kv, doubted):
    path = written(tmp_path, steady(1000, 50, 0.1, voltage=7000))
    grid = two_lines(line={"voltage_kv": voltage_kv})
    (imported,) = import_record(read_record(path), grid, [grid.bay("N")[1]])
    assert any("If the values are secondary" in note for note in imported.remarks.notes) == doubted
