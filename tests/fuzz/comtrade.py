"""Fuzzes COMTRADE records, from the files through channel mapping to a waveform.

An input is a byte of options, then a CFG and a DAT, which are packed as the options say, or else one whole file.
"""

from tests.fuzz import driver  # isort: split

import contextlib
import io
import re
import zipfile

import numpy as np

from analytics.waveform import Clock, Edge, Trace, Waveform
from gateway.config.grid import RecordConfig
from gateway.records.comtrade.cfg import FORMATS
from gateway.records.comtrade.convert import traces_of, waveform_of
from gateway.records.comtrade.mapping import map_channels
from gateway.records.comtrade.reader import read_record
from gateway.records.comtrade.record import Remarks
from gateway.records.comtrade.writer import write_record
from gateway.runtime.errors import InputError
from tests.support.grids import EPOCH_NS, two_lines
from tests.support.records import PHASES, save, sines

_BETWEEN = b"\n=DAT=\n"
_GRID = two_lines()
_MAPPED = RecordConfig(channels={"ia": "1 + 2", "ib": "-IB", "ic": "3"}, signals={"trip": "-1"}, current_ratio=400)
_FIELDS = (
    b"|0|1|-1|2|3|0.5|50|375|1000|1e6|1e9|1e-6|1e-9|1e11|1e17|1e38|1e308|-1e308|1e-320|nan|inf|99999|32767|39999999"
    b"|1e304|-9e17|4294967295|1991|1999|2013|P|S|A|B|C|N|AB|kV|kA|mV|V|IA|VA|IAW|VAY|VAB|IL1|TRIP_unknown|ASCII|BINARY|BINARY32"
    b"|FLOAT32|-5h30|F|31/12/2199|01/01/70|13/13/00|2026-03-04|23:59:60.999999999999|0A|0D|\xc2\xb2|\xd9\xa3|\x1a|\0"
).split(b"|")


def _cff(cfg, dat):
    return b"--- file type: CFG ---\r\n%b\r\n--- file type: DAT BINARY: %d ---\r\n%b" % (cfg, len(dat), dat)


def _zip(members, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return content.getvalue()


def check(data):
    options, (cfg, paired, dat) = data[0] if data else 0, data[1:].partition(_BETWEEN)
    if paired and options & 3 == 1:
        cfg = _cff(cfg, dat)
    elif paired and options & 3 == 2:
        cfg = _zip({"r.cfg": cfg, "r.dat": dat, "r.hdr": b"LINEI,IW"})
    elif paired and options & 3 == 3:
        cfg = cfg.decode("latin-1").encode("utf-16")
    (driver.SCRATCH / "r.cfg").write_bytes(cfg)
    (driver.SCRATCH / "r.dat").write_bytes(dat)
    config, remarks = _MAPPED if options & 12 == 12 else RecordConfig(), Remarks()
    with contextlib.suppress(InputError):
        record = read_record(driver.SCRATCH / "r.cfg")
        waveform = waveform_of(
            record, map_channels(record, config, ("North-L1", "L1"), remarks), config, _GRID, remarks
        )
        assert len(waveform) > 0
        assert not (np.abs(waveform.samples) > 1e12).any()
        assert -(2**63) < waveform.start_ns <= waveform.end_ns < 2**63
        for trace in traces_of(record, config, record.header.status, remarks):
            assert all(abs(edge.time_ns) < 2**63 for edge in trace.edges)


def _mutate_text(text, rng):
    lines = text.split(b"\n")
    # The last lines of a CFG each have their own meaning, so they get half of the changes.
    index = rng.randrange(rng.choice([0, max(0, len(lines) - 11)]), len(lines))
    if rng.random() < 0.1:
        lines[index : index + 1] = [lines[index]] * rng.choice([0, 2])
    else:
        fields = lines[index].split(b",")
        at = rng.randrange(len(fields))
        fields[at] = rng.choice(_FIELDS) if rng.random() < 0.6 else driver.mutate_bytes(fields[at], 8)
        lines[index] = b",".join(fields)
    return b"\n".join(lines)


def mutate(data, rng):
    cfg, paired, dat = data[1:].partition(_BETWEEN)
    if not paired or rng.random() < 0.1:
        return driver.mutate_bytes(data, rng.choice([0, 64]))
    if rng.random() < 0.65:
        cfg = _mutate_text(cfg, rng)
    else:
        dat = _mutate_text(dat, rng) if re.match(rb"\d+,", dat) else driver.mutate_bytes(dat, 0)
    return (data[:1] if rng.random() < 0.9 else rng.randbytes(1)) + cfg + _BETWEEN + dat


def seeds():
    def pair(path):
        return path.read_bytes(), path.with_suffix(".dat").read_bytes()

    def sample(channels=PHASES, **keys):
        return pair(save(driver.SCRATCH, sines(np.arange(12) / 1000, len(channels)), channels=channels, **keys))

    waveform = Waveform(EPOCH_NS, 1000, 30 * sines(np.arange(12) / 1000).T, Clock.GLOBAL)
    traces = [Trace("trip", None, (Edge(EPOCH_NS + 5_000_000, True),))]
    names = {"station": "North", "device": "North-L1", "frequency_hz": 50, "trigger_ns": EPOCH_NS}
    pairs = [pair(write_record(driver.SCRATCH / "own", waveform, traces, **names))]
    pairs += [sample(form=form, rates=rates) for form in FORMATS for rates in (None, "0\n0,12", "2\n1000,6\n500,12")]
    pairs += [
        sample(first="North,DFR", form="ASCII", tail="", scaling="0.5,0,10,-32767,32767"),
        sample([f"I{phase}{side},,,A" for side in "WX" for phase in "ABC"], first="North,FID=SEL-421,1999"),
        sample([f"V{phase}{side},,,kV" for side in "YZ" for phase in "ABC"], first="North,FID=SEL-421,1999"),
        sample([f"CB{side} IL{phase},,,A" for side in "123" for phase in "123"], scaling="1,0,0,-9,9,400,1,S"),
        sample([*PHASES[:3], "VAB,AB,,kV", "VBC,BC,,kV", "VCA,CA,,kV"]),
        pair(save(driver.SCRATCH, sines(np.arange(24) / 997).clip(-7000, 7000), form="ASCII")),
    ]
    yield from (bytes([number % 4]) + cfg + _BETWEEN + dat for number, (cfg, dat) in enumerate(pairs))
    cfg, dat = pairs[0]
    yield b"\x0c" + cfg + _BETWEEN + dat
    yield b"\0" + _cff(cfg, dat)
    yield b"\0" + _zip({"r.cfg": cfg, "r.dat": dat, "r.hdr": b"LINEI,IW"})
    yield b"\0" + _zip({"a/r.cff": _cff(cfg, dat)}, zipfile.ZIP_DEFLATED)


if __name__ == "__main__":
    driver.run(check, seeds, mutate, covers=["gateway.records", "gateway.runtime.text", "zipfile"], max_bytes=8192)
