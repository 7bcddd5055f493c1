"""`bayward inject`: one fault or record as a bay's Sampled Values, on an interface or into a capture."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.consent import NoSimulationBit, Yes, ask_to_send, say
from gateway.cli.terminal import announce_compiling
from gateway.runtime.errors import InputError
from gateway.runtime.text import printable, quoted

if TYPE_CHECKING:
    from analytics.arrays import Floats
    from gateway.testset.commissioning.shots import Target

_MOST_LOAD_MS = 3_600_000
_MOST_LAG_MS = 4
_START_NS = 100_000_000


def inject(
    grid: Annotated[Path, typer.Option(metavar="FILE", help="The grid file.")],
    bay: Annotated[str, typer.Option(metavar="NAME", help="Send this bay's streams.")],
    interface: Annotated[str | None, typer.Option(metavar="IF", help="Send here, in real time.")] = None,
    pcap: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a new capture instead.")] = None,
    kind: Annotated[str | None, typer.Option("--type", metavar="TYPE", help="A fault: AG, BC, CAG, ABC...")] = None,
    position_percent: Annotated[float | None, typer.Option(metavar="N", help="Of the line, from the bay.")] = None,
    resistance_ohm: Annotated[float | None, typer.Option(metavar="N", help="The fault's. Default 0.")] = None,
    fault_ms: Annotated[float | None, typer.Option(metavar="N", help="Until the breaker parts. Default 60.")] = None,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help="Play a COMTRADE record instead.")] = None,
    pre_fault_ms: Annotated[float, typer.Option(metavar="N", help="Load before the fault or record.")] = 1000,
    post_fault_ms: Annotated[float, typer.Option(metavar="N", help="Load after reclosing.")] = 500,
    no_simulation_bit: NoSimulationBit = False,
    yes: Yes = False,
) -> None:
    """Send a simulated fault or a COMTRADE record as a bay's Sampled Values. It can trip a relay, so it asks first."""
    if (interface is None) == (pcap is None):
        raise InputError("give either --interface or --pcap")
    if record and (kind, position_percent, resistance_ohm, fault_ms) != (None,) * 4:
        raise InputError("--record goes without --type, --position-percent, --resistance-ohm and --fault-ms")
    if not record and (kind is None or position_percent is None):
        raise InputError("give --type and --position-percent, or --record")
    if pcap and pcap.is_file():
        raise InputError(f"{pcap}: it exists already; remove it or choose another name")
    _within("--pre-fault-ms", pre_fault_ms, 0, _MOST_LOAD_MS)
    _within("--post-fault-ms", post_fault_ms, 0, _MOST_LOAD_MS)

    from gateway.config.reader import read_grid
    from gateway.testset.commissioning.shots import Target
    from gateway.testset.devices.ethernet import Frame, Link
    from gateway.testset.devices.pcap import write_pcap
    from gateway.testset.sending import WHOLE_FRAMES, Playhead, Sender, punctual

    announce_compiling()
    target = Target(read_grid(grid), bay)
    if record:
        (samples, load), event_s = _record(target, record), 0.0
        what, event, post_fault_ms = f"the record {record.name}", "The record started", 0
    else:
        ohm, lasts_ms = resistance_ohm or 0, 60 if fault_ms is None else fault_ms
        samples, event_s = _fault(target, kind or "", position_percent or 0, ohm, lasts_ms)
        load, event = target.load, "The fault began"
        what = f"{(kind or '').upper()} at {position_percent:g} % through {ohm:g} ohm for {lasts_ms:g} ms"
    before = max(round((pre_fault_ms / 1e3 - event_s) * target.rate_hz), 0)
    count = before + samples.shape[1] + round(post_fault_ms / 1e3 * target.rate_hz)
    what += f", {count / target.rate_hz:.1f} s with the load"

    def timed(link: Link) -> tuple[int, Iterator[Frame]]:
        """When the event comes, and the frames from now on."""
        first = target.number(time.time_ns() + _START_NS) + before + WHOLE_FRAMES
        first += -first % load.shape[1]
        playhead = Playhead(target, link, first - before, load)
        playhead.lay(first, samples)
        end = first - before + count

        def frames() -> Iterator[Frame]:
            while playhead.next < end:
                yield from playhead.advance(end)

        return target.time_ns(first) + round(event_s * 1e9), frames()

    if pcap:
        event_ns, frames = timed(Link(simulated=not no_simulation_bit))
        write_pcap(pcap, frames)
        done = f"Wrote {pcap}"
    else:
        with Sender(interface or "") as sender:
            ask_to_send(target, sender.interface, what, simulated=not no_simulation_bit, yes=yes)
            with punctual():
                event_ns, frames = timed(Link(simulated=not no_simulation_bit, source_mac=sender.mac))
                sender.play(frames)
        lag_ms = sender.worst_lag_ns / 1e6
        if lag_ms > _MOST_LAG_MS:
            say(f"Warning: the sender fell {lag_ms:.1f} ms behind real time. Do not judge the relay by this run.")
        done = f"Sent on {interface}, at most {lag_ms:.1f} ms late"
    print(printable(f"{done}: {what}."))
    print(f"{event} at {datetime.fromtimestamp(event_ns / 1e9, UTC):%Y-%m-%dT%H:%M:%S.%fZ}.")


def _within(flag: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{flag} must be from {least:.10g} to {most:.10g}, not {value:.10g}")


def _fault(target: "Target", kind: str, percent: float, ohm: float, lasts_ms: float) -> "tuple[Floats, float]":
    from analytics.fault_types import FaultType
    from gateway.testset.commissioning import shots

    if kind.upper() not in (kinds := [each.value for each in FaultType]):
        raise InputError(f"--type must be one of {' '.join(kinds)}, not {quoted(kind)}")
    _within("--position-percent", percent, shots.LEAST_PERCENT, shots.MOST_PERCENT)
    _within("--resistance-ohm", ohm, 0, shots.MOST_RESISTANCE_OHM)
    _within("--fault-ms", lasts_ms, 1, 1e3 * shots.MOST_FAULT_S)
    burst = target.fault(FaultType(kind.upper()), percent, ohm, 90, lasts_ms / 1e3)
    return target.cleared(burst, lasts_ms / 1e3, opened=True), burst.inception_s


def _record(target: "Target", path: Path) -> "tuple[Floats, Floats]":
    """The record's samples, and its first cycle to repeat before them."""
    import numpy as np

    from gateway.edge.devices.imported import import_record
    from gateway.records.comtrade.reader import read_record

    (imported,) = import_record(read_record(path), target.grid, [target.bay])
    for remark in imported.remarks.warnings + imported.remarks.notes:
        say(f"{path.name}: {remark}")
    say("Channels: " + ", ".join(f"{quantity} from {source}" for quantity, source in imported.channels.items()))
    try:
        samples = target.resampled(imported.recording.waveform)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    cycle = target.rate_hz / target.grid.frequency_hz
    head = samples[:, : int(np.ceil(cycle))]
    # Interpolated, because a cycle need not be a whole number of samples.
    load = [np.interp(np.arange(target.period), np.arange(len(row)), row, period=cycle) for row in head]
    return samples, np.array(load)
