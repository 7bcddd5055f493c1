"""CPU time per Sampled Values frame: Bayward's whole pipeline beside two peers that only decode."""

import multiprocessing
import os
import shutil
import socket
import tempfile
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path

from open61850.sv import decode_int32_samples, decode_sv_frame

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario
from gateway.bus.capture_file import CaptureFile
from gateway.cli.terminal import print_table
from gateway.edge.analyst import Analyst
from gateway.edge.outbox import Outbox
from gateway.edge.pipeline import Pipeline
from gateway.edge.warm_up import warm_up
from gateway.logs import configure_logging
from gateway.testset.bench import run_bench
from gateway.testset.merging_unit import sv_frames
from gateway.testset.pcap import write_pcap
from gateway.testset.player import station_frames
from tests.grids import bay, two_lines
from tests.netns import veth_bus

BAYS, SECONDS, PEER_FRAMES = 8, 30, 20_000
GRID = two_lines(60, north_bays=[bay(f"N{number}") for number in range(BAYS)])


def write_capture(path):
    """Every bay sees one fault, a trip and a reclosing. Returns one bay's frames for the peers."""
    scenario = Scenario((Fault(FaultType.AG, "L1", 50, 5, time_s=5),), duration_s=SECONDS, step_ns=50_000)
    run = run_bench(two_lines(60), scenario, Instruments(noise_a=2, noise_v=200))
    names = [each.name for each in GRID.stations[0].bays]
    run = replace(run, waveforms=dict.fromkeys(names, run.waveforms["N"]), traces=dict.fromkeys(names, run.traces["N"]))
    write_pcap(path, station_frames(GRID.stations[0], run))
    frames = sv_frames(GRID.stations[0].bays[0].sampled_values[0], run.waveforms["N0"])
    return [frame.data for frame in islice(frames, PEER_FRAMES)]


def bayward_us(capture_path, folder):
    """Reading, decoding, continuous kernels, analysis, records and the outbox, on all threads."""
    started = time.process_time()
    with (
        Outbox(folder / "outbox.sqlite") as outbox,
        CaptureFile(capture_path) as capture,
        Analyst(GRID, "North", folder, outbox.put) as analyst,
    ):
        pipeline = Pipeline(GRID, GRID.stations[0].bays, analyst.put)
        for block in capture.blocks():
            pipeline.receive(block)
        pipeline.finish()
    assert len(list(folder.glob("*.cfg"))) == BAYS
    return (time.process_time() - started) * 1e6 / sum(status.frames for status in pipeline.sampled_values.status())


def open61850_us(frames):
    started = time.process_time()
    for frame in frames:
        for asdu in decode_sv_frame(frame)[1].asdus:
            decode_int32_samples(asdu.sample)
    return (time.process_time() - started) * 1e6 / len(frames)


def _send(namespace, frames):
    with namespace.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind((namespace.interfaces[0], 0))
        for index, frame in enumerate(frames):
            wire.send(frame)
            if index % 20 == 0:
                time.sleep(0.002)


def pyiec61850_us(frames):
    """Its subscriber receives over veth from another process, and hands each sample to a callback."""
    if os.geteuid() or not shutil.which("ip"):
        return None
    from pyiec61850.sv import SVSubscriber

    received = []
    with veth_bus() as bus, bus.listener.entered(), SVSubscriber("lan0") as subscriber:
        sender = multiprocessing.get_context("fork").Process(target=_send, args=(bus.publisher, frames))
        subscriber.set_app_id(0x4000)
        subscriber.set_listener(lambda message: received.append(message.smp_cnt))
        subscriber.start()
        started = time.process_time()
        sender.start()
        sender.join()
        return (time.process_time() - started) * 1e6 / len(received)


def main():
    configure_logging("warning")
    warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        frames = write_capture(Path(scratch, "bus.pcap"))
        ours = min(bayward_us(Path(scratch, "bus.pcap"), Path(scratch, str(attempt))) for attempt in range(3))
    rows = [
        ("Bayward, whole pipeline from a capture", ours),
        ("open61850, decoding alone", min(open61850_us(frames) for _ in range(3))),
        ("pyiec61850-ng, receiving and decoding", pyiec61850_us(frames)),
    ]
    cells = [(name, f"{us:.3f}", f"{us / ours:.1f}") if us else (name, "needs root", "") for name, us in rows]
    print_table(f"{BAYS} bays at 4800 Hz for {SECONDS} s, one fault", ("", "µs a frame", "times Bayward's"), cells)


if __name__ == "__main__":
    main()
