"""Plays a scenario on a grid, and writes each station's process bus as a capture."""

import heapq
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from operator import itemgetter
from pathlib import Path

from analytics.simulation import Instruments, Scenario
from analytics.simulation.instruments import IDEAL
from analytics.waveform import Trace, Waveform
from gateway.config.grid import GooseConfig, Grid, StationConfig
from gateway.testset.bench import Run, run_bench
from gateway.testset.devices.ethernet import PLAIN_LINK, Frame, Link, on_the_wire
from gateway.testset.devices.goose_publisher import goose_frames
from gateway.testset.devices.merging_unit import sv_frames
from gateway.testset.devices.pcap import write_pcap
from gateway.testset.devices.protection import USUAL_PROTECTION, Protection
from gateway.testset.devices.streams import carried


@dataclass(frozen=True)
class Played(Run):
    captures: Mapping[str, Path]  # by station


def play(
    grid: Grid,
    scenario: Scenario,
    folder: Path,
    instruments: Instruments | Mapping[str, Instruments] = IDEAL,
    protection: Protection | Mapping[str, Protection] | None = USUAL_PROTECTION,
    link: Link = PLAIN_LINK,
    asdus: int | None = None,
) -> Played:
    """Like `run_bench`, and write one pcap for each station into `folder`."""
    run = run_bench(grid, scenario, instruments, protection)
    folder.mkdir(parents=True, exist_ok=True)
    captures = {}
    for number, station in enumerate(grid.stations, start=1):
        captures[station.name] = folder / f"{number}-{re.sub(r'[^A-Za-z0-9]+', '-', station.name)}.pcap"
        write_pcap(captures[station.name], station_frames(station, run, link, asdus))
    return Played(run.truth, run.waveforms, run.traces, captures)


def station_frames(
    station: StationConfig, run: Run, link: Link = PLAIN_LINK, asdus: int | None = None
) -> Iterator[Frame]:
    """Every frame on a station's process bus, in order of arrival.

    A stream or control block that several bays name is sent once. A signal that the relay does not have stays false.
    """
    bays = [(bay, run.waveforms[bay.name]) for bay in station.bays if bay.line]
    blocks: dict[str, tuple[GooseConfig, Waveform]] = {}
    members: dict[str, dict[int, Trace]] = {}
    for bay, waveform in bays:
        for block in bay.goose:
            blocks.setdefault(block.gocb_ref, (block, waveform))
            for name, position in block.signals.items():
                members.setdefault(block.gocb_ref, {})[position] = run.traces[bay.name].get(name, Trace(name, False))

    devices: list[Iterator[Frame]] = []
    for stream, waveform in carried(bays):
        own = replace(link, source_mac=link.source_mac + len(devices))
        devices.append(on_the_wire(sv_frames(stream, waveform, own, asdus), own))
    for block, waveform in blocks.values():
        own = replace(link, source_mac=link.source_mac + len(devices))
        frames = goose_frames(block, members.get(block.gocb_ref, {}), waveform.start_ns, waveform.end_ns, own)
        devices.append(on_the_wire(frames, own))
    return heapq.merge(*devices, key=itemgetter(0))
