import re
from datetime import datetime
from pathlib import Path

import comtrade
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytics.waveform import Clock, Edge, Trace, Waveform
from gateway.records.comtrade.writer import record_name, write_record

START_NS = 1_700_000_000_123_456_789  # 2023-11-14 22:13:20 UTC


def sines(count=400):
    peaks = np.array([[40e3], [700], [0.5], [4e5], [4e5], [3e6]])
    return peaks * np.sin(2 * np.pi * 50 * np.arange(count) / 4000 + np.arange(6)[:, None])


def write(stem, samples, traces=(), clock=Clock.GLOBAL, station="North"):
    waveform = Waveform(START_NS, 4000, samples, clock)
    return write_record(stem, waveform, traces, station=station, device="L1", frequency_hz=50, trigger_ns=START_NS + 1)


def load(cfg):
    return comtrade.load(str(cfg), use_double_precision=True, ignore_warnings=True)


def test_an_independent_reader_finds_the_values_and_times(tmp_path):
    cfg = write(tmp_path / "bay.1", sines())
    record = load(cfg)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bay.1.cfg", "bay.1.dat"]
    assert (record.station_name, record.rev_year, record.ft, record.frequency) == ("North", "2013", "BINARY32", 50)
    assert record.analog_channel_ids == ["IA", "IB", "IC", "VA", "VB", "VC"]
    assert record.start_timestamp.replace(tzinfo=None) == datetime(2023, 11, 14, 22, 13, 20, 123456)
    assert "14/11/2023,22:13:20.123456790" in cfg.read_text()
    np.testing.assert_allclose(record.analog[:5], sines()[:5], rtol=0, atol=0.00051)
    np.testing.assert_allclose(record.analog[5], sines()[5], rtol=0, atol=0.0051)
    np.testing.assert_allclose(record.time, np.arange(400) / 4000)


def test_lost_samples_are_marked_and_unmeasured_channels_left_out(tmp_path):
    samples = sines()
    samples[1:] = np.nan
    samples[0, 7] = np.nan
    record = load(write(tmp_path / "r", samples))
    assert record.analog_channel_ids == ["IA"]
    assert np.flatnonzero(np.isnan(record.analog[0])).tolist() == [7]


def test_status_channels_span_words_and_show_unknown_stretches(tmp_path):
    traces = [Trace(f"s{n}", False, (Edge(START_NS + n * 250_000, True),)) for n in range(17)]
    traces.append(Trace("trip", True, (Edge(START_NS + 1, None), Edge(START_NS + 750_000, False))))
    record = load(write(tmp_path / "r", sines(), traces))
    assert [list(states).index(1) for states in record.status[:17]] == list(range(17))
    assert record.status_channel_ids[17:] == ["trip", "trip_unknown"]
    assert [list(states[:4]) for states in record.status[17:]] == [[1, 0, 0, 0], [0, 1, 1, 0]]


def test_stamps_of_a_long_record_do_not_wrap(tmp_path):
    cfg = write(tmp_path / "r", sines(20_001))
    stamps = np.fromfile(cfg.with_suffix(".dat"), "<u4").reshape(-1, 8)[:, 1]
    assert int(stamps[-1]) * load(cfg).cfg.timemult == 5e9


@pytest.mark.parametrize(("clock", "code"), [(Clock.GLOBAL, "0"), (Clock.LOCAL, "B"), (Clock.NONE, "F")])
def test_time_quality_follows_the_clock(tmp_path, clock, code):
    assert write(tmp_path / "r", sines(), clock=clock).read_text().splitlines()[-2:] == ["0,0", f"{code},3"]


def test_names_cannot_break_the_format(tmp_path):
    record = load(write(tmp_path / "r", sines(), [Trace("a,b\nc", True)], station="Süd,\r\n2"))
    assert (record.station_name, record.status_channel_ids) == ("Süd 2", ["a b c"])


def test_a_failure_leaves_nothing_behind(tmp_path, monkeypatch):
    replace = Path.replace

    def fail_on_cfg(draft, target):
        if target.suffix == ".cfg":
            assert (tmp_path / "r.dat").exists()
            raise OSError("disk full")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", fail_on_cfg)
    with pytest.raises(OSError, match="disk full"):
        write(tmp_path / "r", sines())
    assert not list(tmp_path.iterdir())


@given(st.text(max_size=300), st.integers(0, 2**62), st.integers(1, 2**40))
def test_record_names_are_safe_distinct_and_sorted_by_time(bay, onset_ns, later_ns):
    name = record_name(bay, onset_ns)
    assert re.fullmatch(r"\d[\w-]{,100}", name, re.ASCII)
    assert name < record_name("0", onset_ns + later_ns)
    assert len({record_name(bay + end, onset_ns).lower() for end in ("a", "A", "/a", ".a")}) == 4
