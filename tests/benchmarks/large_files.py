"""Time and peak memory of reading large SCD files and COMTRADE records, each in a process of its own."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from gateway.config.scl.draft import draft_grid
from gateway.config.scl.reader import read_scl
from gateway.records.comtrade.reader import read_record
from tests.support.scl_files import RELAY, SAMPLES, access_point, document, ied

ANALOG = 16


def write_scd(folder, megabytes):
    """Unlike a vendor's file, which is mostly settings that are skipped, all of this one is kept and drafted."""
    count = megabytes * 10**6 // len(ied("P00000", RELAY, SAMPLES) + access_point("P00000"))
    names = [f"P{number:05}" for number in range(count)]
    network = f"<Communication><SubNetwork>{''.join(map(access_point, names))}</SubNetwork></Communication>"
    (folder / "large.scd").write_text(document(network, *(ied(name, RELAY, SAMPLES) for name in names)))
    return folder / "large.scd"


def write_record(folder, megabytes):
    row = np.dtype([("number", "<u4"), ("stamp", "<u4"), ("analog", "<i2", ANALOG), ("status", "<u2")])
    count, step = megabytes * 10**6 // row.itemsize, 500_000
    with (folder / "large.dat").open("wb") as file:
        for first in range(0, count, step):
            numbers = np.arange(first, min(first + step, count))
            rows = np.zeros(len(numbers), row)
            rows["number"], rows["stamp"], rows["analog"] = numbers + 1, numbers * 100, (numbers % 200)[:, None]
            rows.tofile(file)
    lines = ["Station,Recorder,1999", f"{ANALOG + 16},{ANALOG}A,16D"]
    lines += [f"{n},I{n},,,A,1,0,0,-32767,32767,1,1,P" for n in range(1, ANALOG + 1)]
    lines += [f"{n},S{n},,,0" for n in range(1, 17)]
    lines += ["50", "1", f"10000,{count}", *["01/01/2026,00:00:00.000000"] * 2, "BINARY", "1", ""]
    (folder / "large.cfg").write_text("\n".join(lines))
    return folder / "large.cfg"


def peak_mb():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def measure(path):
    before_mb, start_s = peak_mb(), time.process_time()
    if path.suffix == ".scd":
        scl = read_scl(path)
        read = f"{len(scl.ieds)} IEDs, read in {time.process_time() - start_s:.2f} s"
        draft_grid(scl)
    else:
        read = f"{len(read_record(path))} samples"
    print(f"{time.process_time() - start_s:6.2f} s of CPU, {peak_mb() - before_mb:5.0f} MB more at the peak ({read})")


def main():
    for kind, write, sizes in (("SCD", write_scd, (10, 100)), ("COMTRADE", write_record, (50, 500))):
        for megabytes in sizes:
            with tempfile.TemporaryDirectory() as folder:
                print(f"{kind:8} {megabytes:3} MB: ", end="", flush=True)
                subprocess.run([sys.executable, "-m", __spec__.name, write(Path(folder), megabytes)], check=True)


if __name__ == "__main__":
    measure(Path(sys.argv[1])) if sys.argv[1:] else main()
