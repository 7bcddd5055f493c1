"""Receives Sampled Values: blocks of frames in, ordered and timed samples out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gateway.bus.frames import UNKNOWN, FrameBlock, mac_text
from gateway.bus.sv import tables
from gateway.bus.sv.block import MAX_OVERLAPS, TAKEOVER_NS, bucket_of, decode
from gateway.bus.sv.clock import StreamClock
from gateway.bus.sv.matching import Publisher, channels_needed, differences, why_unsubscribed
from gateway.bus.sv.ordering import catch_up
from gateway.bus.sv.rate import declared_rate_hz
from gateway.bus.sv.samples import MAX_CHANNELS, SampleRows
from gateway.bus.sv.tables import NONE, Record, new_table, record
from gateway.config.grid import StreamConfig

__all__ = ["SvReceiver", "SvStatus"]

_QUALITY_BAD = 0x1FFF  # bits 0 to 12; bit 13, derived, is harmless
_QUALITY_TEST = 1 << 11


@dataclass(frozen=True)
class SvStatus:
    """A configured stream, or one that was heard and that no configured stream follows."""

    sv_id: str
    slot: int | None  # None for a stream that gives no rows
    app_id: int | None = None
    destination_mac: str | None = None
    vlan_id: int | None = None
    conf_rev: int | None = None
    rate_hz: int = 0  # 0 until known
    asdus_per_frame: int = 0
    channels: int = 0
    frames: int = 0
    samples: int = 0  # distinct ones, those still held included
    lost_samples: int = 0
    gaps: int = 0
    duplicates: int = 0
    late: int = 0  # dropped: too late, or with a counter that fits nowhere
    bad_samples: int = 0  # with bad quality on any channel
    restarts: int = 0
    smp_synch: int = 0
    simulated: bool = False
    last_arrival_ns: int | None = None
    problem: str = ""


class SvReceiver:
    """Slot i is `streams[i]`. Other streams are counted, and give rows in later slots if `survey` is set.

    Run each iterator to its end, and use one thread at a time.
    """

    def __init__(
        self,
        streams: Sequence[StreamConfig],
        frequency_hz: float | None,
        *,
        test_mode: bool = False,
        survey: bool = False,
    ) -> None:
        self._configs = tuple(streams)
        self._frequency_hz = frequency_hz
        self._test_mode = test_mode
        self._survey = survey
        capacity = 2 * len(streams) + tables.MAX_OTHER_SOURCES
        self._sources = new_table(tables.SOURCE, capacity)
        self._streams = new_table(tables.STREAM, len(streams) + capacity)
        self._layouts = new_table(tables.LAYOUT, 1)
        self._output = new_table(tables.OUTPUT, 1)
        ids = [config.sv_id.encode()[:255] for config in streams]
        self._wanted = np.array(list(b"".join(bytes([len(sv_id)]) + sv_id for sv_id in ids)), np.uint8)
        self._publishers: list[Publisher] = []  # by source
        self._followed: dict[int, int] = {}  # the source that each configured slot follows
        self._clocks: dict[int, StreamClock] = {}
        self.rate_hz = np.zeros(len(self._streams), np.int64)
        """By slot; 0 until known. Valid for the rows just yielded."""

        out = self._out = record(self._output, 0)
        width = out.width = MAX_CHANNELS if survey else max([8, *map(channels_needed, streams)])
        out.quality_mask = _QUALITY_BAD & ~_QUALITY_TEST if test_mode else _QUALITY_BAD
        out.bucket[:] = NONE
        values = out.values[: tables.ROWS * width].reshape(tables.ROWS, width)
        self._rows = SampleRows(out.stream, out.run, out.number, values, out.bad, out.synch, out.arrival_ns, out.frame)
        for slot, config in enumerate(streams):
            self._open_slot(slot, config.rate_hz or 0, emits=True)

    @property
    def malformed(self) -> int:
        """Frames that were skipped whole."""
        return int(self._out.malformed)

    @property
    def warnings(self) -> list[str]:
        """What was repaired or left out, each said once."""
        found = []
        if self._out.overstated:
            found.append("The Length in some Sampled Values headers overstates the frame; the BER lengths were used.")
        if self._out.unlisted:
            found.append(f"There are more than {len(self._sources)} Sampled Values streams; the rest are not listed.")
        return found

    def receive(self, block: FrameBlock) -> Iterator[SampleRows]:
        """The samples that the block's frames make final. Frames of other kinds are ignored."""
        out = self._out
        out.at = 0
        while outcome := decode(block, self._sources, self._streams, self._layouts, self._output, self._wanted):
            if outcome == tables.ROWS_FULL:
                yield from self._hand_over()
            elif outcome == tables.NEW_SOURCE:
                yield from self._admit(block)
            else:
                yield from self._attend()
                out.at += 1
        yield from self._hand_over()

    def flush(self) -> Iterator[SampleRows]:
        """Stop waiting, at the end of input or on a silent bus. Samples that cannot be timed yet stay held."""
        self._out.at = 0
        for slot in self._clocks:
            yield from self._finish(slot)
        yield from self._hand_over()

    def retime(self) -> Iterator[SampleRows]:
        """Pick the second afresh for each synchronised stream that the host's clock has been slewed away from."""
        self._out.at = 0
        for slot in self._followed:
            if self._clocks[slot].adrift():
                yield from self._finish(slot)
                self._clocks[slot].restart()
        yield from self._hand_over()

    def status(self) -> list[SvStatus]:
        """The configured streams in their order, then the others in the order of their first frames."""
        found = [self._configured_status(slot) for slot in range(len(self._configs))]
        for index, publisher in enumerate(self._publishers):
            slot = self._own_slot(index)
            if record(self._sources, index).slots[0] == slot:
                problem = why_unsubscribed(publisher, self._configs, test_mode=self._test_mode)
                found.append(self._status(slot, publisher, problem))
        return found

    def _hand_over(self) -> Iterator[SampleRows]:
        count, self._out.rows = self._out.rows, 0
        if count:
            yield SampleRows._make(column[:count] for column in self._rows)

    def _own_slot(self, source: int) -> int:
        """Where a source is counted while no configured slot follows it."""
        return len(self._configs) + source

    def _open_slot(self, slot: int, configured_hz: int, *, emits: bool) -> None:
        if slot in self._clocks:
            self._streams[slot] = np.zeros((), tables.STREAM)
        self.rate_hz[slot] = 0
        stream = record(self._streams, slot)
        stream.slot, stream.emits = slot, emits
        self._clocks[slot] = StreamClock(stream, self._out.width, configured_hz)

    # Timing

    def _attend(self) -> Iterator[SampleRows]:
        for slot in self._clocks:
            stream = record(self._streams, slot)
            while stream.phase != tables.RUNNING and stream.held >= max(stream.decide_at, 1):
                yield from self._decide(slot, stream, flushing=False)
        for index in np.flatnonzero(self._sources["takes_over"]).tolist():
            self._sources["takes_over"][index] = 0
            yield from self._subscribe(index, record(self._sources, index).arrival_ns, succeeds=True)
        self._out.attention = 0

    def _decide(self, slot: int, stream: Record, *, flushing: bool) -> Iterator[SampleRows]:
        source = record(self._sources, self._followed.get(slot, slot - len(self._configs)))
        declared_hz = declared_rate_hz(source.smp_rate, source.smp_mod, self._frequency_hz)
        if self._clocks[slot].decide(declared_hz, flushing=flushing):
            if self.rate_hz[slot] not in (0, stream.rate):
                yield from self._hand_over()
            self.rate_hz[slot] = stream.rate
            yield from self._catch_up(slot, give_up=flushing)

    def _catch_up(self, slot: int, *, give_up: bool) -> Iterator[SampleRows]:
        if self._out.rows >= tables.ROWS - tables.HOLD - tables.RING:
            yield from self._hand_over()
        catch_up(self._streams, slot, self._output, give_up)

    def _finish(self, slot: int) -> Iterator[SampleRows]:
        stream = record(self._streams, slot)
        if stream.next <= stream.newest:
            yield from self._catch_up(slot, give_up=True)
        held_before = tables.HOLD + 1
        while 0 < stream.held < held_before:
            held_before = stream.held
            yield from self._decide(slot, stream, flushing=True)

    # Who feeds which slot

    def _admit(self, block: FrameBlock) -> Iterator[SampleRows]:
        """Give the publisher that the kernel stopped at a place in the table."""
        out, layout = self._out, record(self._layouts, 0)
        frame, asdu = out.at, out.unknown_asdu
        data, arrival_ns = block.data[block.start[frame] :], int(block.arrival_ns[frame])
        sv_id = data[layout.id_at[asdu] :][: layout.id_bytes[asdu]]
        publisher = Publisher(
            sv_id.tobytes().decode(errors="backslashreplace").strip("\0 "),
            int.from_bytes(data[:2].tobytes()),
            int(block.destination[frame]),
            int(block.vlan[frame]),
            int(layout.conf_rev[asdu]),
            int(layout.channels[asdu]),
            bool(data[4] & 0x80),
        )
        index = len(self._publishers)
        if out.table_full:
            out.evicted_ns = arrival_ns
            unfollowed = set(range(index)) - set(self._followed.values())
            index = min(unfollowed, key=lambda other: (self._sources["arrival_ns"][other], other))
            yield from self._hand_over()
            self._publishers[index] = publisher
            self._open_slot(self._own_slot(index), 0, emits=self._survey)
        else:
            self._publishers.append(publisher)
        out.table_full = len(self._publishers) == len(self._sources)
        self._sources[index] = np.zeros((), tables.SOURCE)
        source = record(self._sources, index)
        for name in ("app_id", "destination", "vlan", "conf_rev", "channels", "simulated"):
            setattr(source, name, getattr(publisher, name))
        source.id_bytes, source.arrival_ns = len(sv_id), arrival_ns
        source.sv_id[: len(sv_id)] = sv_id
        out.bucket[:] = NONE
        for other, known in reversed(list(enumerate(self._publishers))):
            bucket = bucket_of(known.app_id, known.destination)
            self._sources["chain"][other], out.bucket[bucket] = out.bucket[bucket], other
        yield from self._subscribe(index, arrival_ns, succeeds=False)

    def _serves(self, publisher: Publisher, slot: int) -> bool:
        config = self._configs[slot]
        return config.sv_id == publisher.sv_id and not differences(publisher, config, test_mode=self._test_mode)

    def _subscribe(self, index: int, arrival_ns: int, *, succeeds: bool) -> Iterator[SampleRows]:
        """Hand a source the configured slots that it has a right to."""
        publisher = self._publishers[index]
        for slot in range(len(self._configs)):
            if not self._serves(publisher, slot):
                continue
            if slot in self._followed:
                followed = self._publishers[self._followed[slot]]
                silent = arrival_ns - record(self._streams, slot).arrival_ns > TAKEOVER_NS
                if publisher.same_but_for_vlan(followed) or followed.simulated > publisher.simulated:
                    continue
                if publisher.simulated == followed.simulated and not (silent and succeeds):
                    continue
                yield from self._finish(slot)
                self._clocks[slot].restart()
            self._followed[slot] = index
        for other, known in enumerate(self._publishers):
            if known.sv_id == publisher.sv_id:
                self._route(other)

    def _route(self, index: int) -> None:
        publisher, source = self._publishers[index], record(self._sources, index)
        slots, source.standby_for = [], NONE
        for slot, followed in self._followed.items():
            if not self._serves(publisher, slot):
                continue
            if publisher.same_but_for_vlan(self._publishers[followed]):
                slots.append(slot)
            elif publisher.simulated == self._publishers[followed].simulated:
                source.standby_for = slot
        if not slots:
            slots = [self._own_slot(index)]
            if slots[0] not in self._clocks:
                self._open_slot(slots[0], 0, emits=self._survey)
        source.subscribers = min(len(slots), tables.MAX_SUBSCRIBERS)
        source.slots[: source.subscribers] = slots[: source.subscribers]

    # Status

    def _configured_status(self, slot: int) -> SvStatus:
        config, stream = self._configs[slot], record(self._streams, slot)
        namesakes = [publisher for publisher in self._publishers if publisher.sv_id == config.sv_id]
        if slot not in self._followed:
            reasons = [differences(publisher, config, test_mode=self._test_mode) for publisher in namesakes]
            fewest = min(reasons, key=len, default=["no frame has been seen"])
            return SvStatus(config.sv_id, slot, problem="; ".join(fewest))
        problem = ""
        pace_hz = self._clocks[slot].pace_hz()
        if not stream.frames:
            problem = f"more than {tables.MAX_SUBSCRIBERS} configured streams share this publisher"
        elif (self._sources["overlaps"][self._sources["standby_for"] == slot] > MAX_OVERLAPS).any():
            problem = "several publishers send this svID; set app_id, destination_mac or conf_rev to choose one"
        elif config.rate_hz and stream.rate not in (0, config.rate_hz):
            problem = f"rate is {stream.rate} Hz, not the configured {config.rate_hz} Hz"
        elif config.rate_hz and pace_hz and abs(pace_hz / config.rate_hz - 1) > 0.05:
            problem = f"rate is about {pace_hz:.0f} Hz, not the configured {config.rate_hz} Hz"
        return self._status(slot, self._publishers[self._followed[slot]], problem)

    def _status(self, slot: int, publisher: Publisher, problem: str) -> SvStatus:
        stream = record(self._streams, slot)
        waiting = int(np.count_nonzero(stream.seen_number >= stream.next)) if stream.run >= 0 else 0
        return SvStatus(
            sv_id=publisher.sv_id,
            slot=slot if stream.emits else None,
            app_id=publisher.app_id,
            destination_mac=None if publisher.destination == UNKNOWN else mac_text(publisher.destination),
            vlan_id=None if publisher.vlan == UNKNOWN else publisher.vlan,
            conf_rev=publisher.conf_rev,
            rate_hz=stream.rate,
            asdus_per_frame=stream.asdus,
            channels=publisher.channels,
            frames=stream.frames,
            samples=stream.samples + waiting + len(np.unique(stream.kept_counter[: stream.held])),
            lost_samples=stream.lost,
            gaps=stream.gaps,
            duplicates=stream.duplicates,
            late=stream.late,
            bad_samples=stream.bad_samples,
            restarts=max(stream.run, 0),
            smp_synch=stream.synch if stream.samples else int(stream.kept_synch[0]),
            simulated=publisher.simulated,
            last_arrival_ns=stream.arrival_ns if stream.frames else None,
            problem=problem,
        )
