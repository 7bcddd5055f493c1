"""Small COMTRADE records, built without the product's writer."""

import struct

import numpy as np

PHASES = ("IA,A,,A", "IB,B,,A", "IC,C,,A", "VA,A,,kV", "VB,B,,kV", "VC,C,,kV")
START_NS = 1_772_600_767_000_000_123  # 4 March 2026, 05:06:07.000000123


def sines(times_s, channels=6):
    return np.rint(10_000 * np.cos(2 * np.pi * (50 * np.asarray(times_s)[:, None] - np.arange(channels) / 3)))


def save(
    folder,
    counts=None,
    *,
    channels=PHASES,
    form="BINARY",
    rates=None,
    stamps=None,
    first="North,DFR,2013",
    start="04/03/2026,05:06:07.000000123",
    tail="1\n0,0\n0,0",
    scaling="0.5,0,0,-32767,32767,1,1,P",
):
    """Write r.cfg and r.dat, at 1 kHz unless told otherwise. The one status channel, TRIP, rises at sample 10."""
    counts = sines(np.arange(40) / 1000, len(channels)) if counts is None else counts
    stamps = np.arange(len(counts)) * 1_000_000 if stamps is None else stamps
    lines = [first, f"{len(channels) + 1},{len(channels)}A,1D"]
    lines += [f"{number},{channel},{scaling}" for number, channel in enumerate(channels, 1)]
    lines += ["1,TRIP,,,0", "50", rates or f"1\n1000,{len(counts)}", start, start, form, tail]
    (folder / "r.cfg").write_text("\n".join(lines) + "\n")
    rows = [(n + 1, int(stamps[n]), *map(int, row), int(n >= 10)) for n, row in enumerate(counts)]
    if form == "ASCII":
        data = "".join(",".join(map(str, row)) + "\r\n" for row in rows).encode()
    else:
        kind = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}[form]
        data = b"".join(struct.pack(f"<II{len(channels)}{kind}H", *row) for row in rows)
    (folder / "r.dat").write_bytes(data)
    return folder / "r.cfg"
