"""The live gateway over veth, as root on a quiet machine with two cores.

python -m tests.benchmarks.live [cpu] [latency] [barrage] [ceiling] [soak] [memory]
"""

import shutil
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
from playwright.sync_api import sync_playwright

from gateway.testset.load import FAULT_KM, RATE_HZ
from tests.benchmarks.frames import peer_frames, pyiec61850_us
from tests.benchmarks.wire import GATEWAY_CORE, OTHER_CORE, live_rig, memory_mb, memory_text
from tests.support.console.browser import FLAGS


def cpu():
    bays, used_s = 30, {}
    with live_rig(bays) as rig:
        load, _ = rig.play(64, lambda bay: [44], lambda second: used_s.update({second: rig.cpu_s()}))
        assert rig.missing_frames(load) == 0
    steady, whole = ((used_s[stop] - used_s[3]) * 1e6 / (bays * RATE_HZ * (stop - 3)) for stop in (43, 63))
    peer = pyiec61850_us(peer_frames())
    print(f"pyiec61850-ng's subscriber alone: {peer:.1f} µs a frame")
    print(f"The gateway on {bays} streams, steady: {steady:.3f} µs, {peer / steady:.0f} times less")
    print(f"With a fault in every bay each minute: {whole:.3f} µs, {peer / whole:.0f} times less")


def _follow(rig):
    """Fills in when each fault was first heard of with a distance, and its line."""
    seen = {}

    def follow():
        for change in rig.client.follow():
            if change.fault.HasField("distance_km"):
                seen.setdefault(change.fault.fault_id, (change.fault.line, time.time_ns()))

    threading.Thread(target=follow, daemon=True).start()
    return seen


def _print_delays(load, seen, bays):
    delays_ms = [
        min(((at - start) / 1e6 for line, at in seen.values() if line == f"L{bay:04}" and at > start), default=np.inf)
        for bay in range(bays)
        for start in load.inceptions_ns(bay)
    ]
    median, worst = np.percentile(delays_ms, [50, 99])
    print(f"Inception to a follower, {len(delays_ms)} faults: median {median:.0f} ms, 99th percentile {worst:.0f} ms")


def latency(apart_s=1.5, rounds=3):
    """The 40 bays fault in turn, so a first report may meet an earlier fault's later ones."""
    bays = 40
    times_s = 2 + apart_s * (np.arange(bays * rounds) + np.random.default_rng(1).uniform(0, 0.5, bays * rounds))
    with live_rig(bays, centre_cores={GATEWAY_CORE, OTHER_CORE}) as rig:
        seen = _follow(rig)
        load, _ = rig.play(round(times_s[-1]) + 4, lambda bay: times_s[bay::bays].tolist())
    print(f"A fault about every {apart_s} s.", end=" ")
    _print_delays(load, seen, bays)


def _storms(rig, seconds, times_s, each_second=lambda second: None):
    before_s, seen = rig.cpu_s(), _follow(rig)
    load, lag_s = rig.play(seconds, lambda bay: times_s, each_second)
    share = (rig.cpu_s() - before_s) / seconds
    missing, wanted = rig.missing_frames(load), rig.bays * len(times_s)
    deadline_s = time.monotonic() + 30
    while len(checks := rig.client.relay_checks()) < wanted and time.monotonic() < deadline_s:
        time.sleep(1)
    faults = rig.client.faults()
    right = sum(abs(fault.distance_km - FAULT_KM) < fault.uncertainty_km for fault in faults)
    print(
        f"{rig.bays} bays for {seconds} s: {missing} of {load.samples * rig.bays} frames lost; "
        f"{right} of {wanted} faults located, {len(faults)} listed, {len(checks)} relay checks; "
        f"{100 * share:.0f} % of the core; "
        f"{memory_text(rig.pid)}; the sender at most {1e3 * lag_s:.0f} ms late",
        flush=True,
    )
    _print_delays(load, seen, rig.bays)
    return not missing and right == wanted, lag_s


def ceiling():
    for bays in (60, 80, 100, 120, 160):
        with live_rig(bays) as rig:
            held, lag_s = _storms(rig, 12, [3])
        if not held or lag_s > 0.25:
            print("The sender could not keep up." if lag_s > 0.25 else "The gateway could not keep up.")
            return


@contextmanager
def _watching(url):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        page = browser.new_page()
        page.goto(url)
        page.get_by_role("link", name="B0000").first.click()
        yield
        browser.close()


def soak(minutes=10):
    readings = []  # the kernel keeps no peak of anonymous memory, so it is read each second
    with live_rig(40) as rig, _watching(rig.console):

        def read(second):
            readings.append((memory_mb(rig.pid), memory_mb(rig.pid, "RssAnon")))

        _storms(rig, 60 * minutes, [30 + 60 * minute for minute in range(minutes)], read)
    for kind, each_mb in zip(("Resident", "Anonymous"), np.transpose(readings), strict=True):
        print(f"{kind} MB at the end of each minute:", *each_mb[60::60].round(), f"and at most {each_mb.max():.0f}")


if __name__ == "__main__":
    modes = {"cpu": cpu, "latency": latency, "barrage": lambda: latency(0.3, 5), "ceiling": ceiling, "soak": soak}
    modes["memory"] = lambda: soak(3)
    for name in sys.argv[1:] or modes:
        modes[name]()
