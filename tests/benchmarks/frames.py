"""CPU time per Sampled Values frame: Bayward's whole pipeline beside two peers that only decode."""

import multiprocessing
import os
import shutil
import socket
import tempfile
import time
from pathlib import Path

from open61850.sv import decode_int32_samples, decode_sv_frame

from gateway.bus.capture.files import CaptureFile
from gateway.cli.terminal import print_table
from gateway.edge.analysis.analyst import Analyst
from gateway.edge.analysis.warm_up import warm_up
from gateway.edge.pipeline.station import Pipeline
from gateway.edge.storage.outbox import Outbox
from gateway.runtime.logs import configure_logging
from gateway.testset.load import STATION, Load
from tests.benchmarks.captures import START_S, write_capture
from tests.support.netns import veth_bus

BAYS, SECONDS, PEER_FRAMES = 10, 60, 20_000


def peer_frames():
    return [bytes(frame[0]) for frame in Load(1, START_S, 5, lambda bay: ()).frames(0, PEER_FRAMES)[0]]


def pipeline_s(grid, capture_path, folder):
    """CPU time on all threads for reading, decoding, kernels, analysis, records and the outbox; and the frames."""
    started, bays = time.process_time(), grid.stations[0].bays
    with (
        Outbox(folder / "outbox.sqlite") as outbox,
        CaptureFile(capture_path) as capture,
        Analyst(grid, STATION, folder, outbox.put) as analyst,
    ):
        pipeline = Pipeline(grid, bays, analyst.put)
        for block in capture.blocks():
            pipeline.receive(block)
        pipeline.finish()
    assert len(list(folder.glob("*.cfg"))) >= len(bays)
    return time.process_time() - started, sum(status.frames for status in pipeline.sampled_values.status())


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
        sender = multiprocessing.get_context("spawn").Process(target=_send, args=(bus.publisher, frames))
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
    load, frames = Load(BAYS, START_S, SECONDS, lambda bay: [30]), peer_frames()
    with tempfile.TemporaryDirectory() as scratch:
        with Path(scratch, "bus.pcap").open("wb") as file:
            write_capture(load, file)
        cpu_s, count = min(pipeline_s(load.grid, Path(file.name), Path(scratch, str(attempt))) for attempt in range(3))
    ours = 1e6 * cpu_s / count
    rows = [
        ("Bayward, whole pipeline from a capture", ours),
        ("open61850, decoding alone", min(open61850_us(frames) for _ in range(3))),
        ("pyiec61850-ng, receiving and decoding", pyiec61850_us(frames)),
    ]
    cells = [(name, f"{us:.3f}", f"{us / ours:.1f}") if us else (name, "needs root", "") for name, us in rows]
    print_table(f"{BAYS} bays for {SECONDS} s, a fault in each", ("", "µs a frame", "times Bayward's"), cells)


if __name__ == "__main__":
    main()
