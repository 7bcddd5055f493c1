"""Plays a waveform through a ring, hop by hop, to the live detectors."""

import numpy as np

from analytics.detection.euclidean import EUCLIDEAN, reset_euclidean, scan_euclidean
from analytics.detection.trigger import NEVER
from analytics.monitor import Monitor
from analytics.rings import Rings


def write(rings, first, block):
    ring = rings.layout[0]
    size = ring["mask"] + 1
    lanes = rings.samples[: 6 * ring["stride"]].reshape(6, -1)
    lanes[:, np.arange(first, first + block.shape[1]) % size] = block
    lanes[:, size:] = lanes[:, : ring["apron"]]
    ring["ready"] = first + block.shape[1]


def default_triggers(waveform, sensitivity):
    """The samples at which the service's monitor finds a change."""
    monitor, rate, found = Monitor([sensitivity]), round(waveform.rate_hz), []
    monitor.start(0, rate, 0)
    for first in range(0, len(waveform), rate // 2):
        write(monitor.rings, first, waveform.samples[:, first : first + rate // 2])
        found += [monitor.last_trigger(0) for _ in monitor.advance()]
    return found


def euclidean_detections(samples, window, floors, stops):
    """The first detection of each hop that has one, and the state after the last hop."""
    rings, states, found, first = Rings(1), np.zeros(1, EUCLIDEAN), [], 0
    rings.reset(0, 60 * window, 60, 0)
    reset_euclidean(states[0], window, floors)
    for stop in stops:
        write(rings, first, samples[:, first:stop])
        found.append(scan_euclidean(rings.samples, rings.layout[0], states[0], first, stop - first))
        first = stop
    return [number for number in found if number != NEVER], states[0]
