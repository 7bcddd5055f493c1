"""The kernel that takes a block of frames to rows of samples."""

from analytics.arrays import Bytes, Int64s
from analytics.kernels import frame_kernel, inline_kernel
from gateway.bus.frames import ETHERTYPE_SV, FrameBlock
from gateway.bus.sv.ordering import accept
from gateway.bus.sv.parsing import INDEX, fits, learn, parse, read_16, read_64
from gateway.bus.sv.tables import (
    ATTENTION,
    BUCKETS,
    DONE,
    MAX_ASDUS,
    MAX_SUBSCRIBERS,
    NEW_SOURCE,
    NONE,
    RING,
    ROWS,
    ROWS_FULL,
    Record,
    Table,
)

# One frame feeds at most MAX_SUBSCRIBERS slots, each with under half a ring waiting, and adds its own samples.
_LAST_ROW = ROWS - MAX_SUBSCRIBERS * (RING // 2 + MAX_ASDUS) - 8
_SHORTEST_FRAME = 10
TAKEOVER_NS = 100_000_000
MAX_OVERLAPS = 100


def bucket_of(app_id: int, destination: int) -> int:
    """Where the chain of sources with this address starts."""
    return (app_id * 31 + (destination & 0xFFFF)) & (BUCKETS - 1)


_bucket_of = frame_kernel(bucket_of)


@frame_kernel
def _same_id(data: Bytes, at: int, size: int, sv_id: Bytes) -> bool:
    index = 0
    while index < size and data[at + index] == sv_id[index]:
        index += 1
    return index == size


@frame_kernel
def _identify(
    data: Bytes, start: int, destination: int, vlan: int, layout: Record, sources: Table, wanted: Bytes, out: Record
) -> int:
    """Find the source of each ASDU parsed. Returns the first ASDU whose source is new and welcome, or NONE."""
    app_id = read_16(data, start)
    simulated = read_16(data, start + 4) >> 15
    for asdu in range(layout.asdus):
        id_at, id_bytes = start + layout.id_at[asdu], layout.id_bytes[asdu]
        index = out.bucket[_bucket_of(app_id, destination)]
        while index != NONE:
            source = sources[index]
            if (
                source.app_id == app_id
                and source.destination == destination
                and source.vlan == vlan
                and source.simulated == simulated
                and source.conf_rev == layout.conf_rev[asdu]
                and source.channels == layout.channels[asdu]
                and source.id_bytes == id_bytes
                and _same_id(data, id_at, id_bytes, source.sv_id)
            ):
                source.smp_rate = layout.smp_rate[asdu]
                source.smp_mod = layout.smp_mod[asdu]
                break
            index = source.chain
        layout.source[asdu] = index
        if index == NONE and not out.table_full:
            return asdu
        # A full table still makes room for a subscribed svID. `wanted` is each one's length, then its bytes.
        at = 0
        while index == NONE and out.may_evict and at < len(wanted):
            if wanted[at] == id_bytes and _same_id(data, id_at, id_bytes, wanted[at + 1 :]):
                return asdu
            at += 1 + wanted[at]
    return NONE


@inline_kernel
def _read_sample(
    data: Bytes, start: int, parts: tuple[int, int, int], channels: int, arrival_ns: int, out: Record
) -> tuple[int, int, int, int, int]:
    """Write an ASDU's values to the open row, and return the rest of it as `accept` takes it."""
    counter_at, synch_at, data_at = parts
    width, quality_mask = out.width, out.quality_mask
    row = out.rows * width
    bad = total = qualities = channel = 0
    # Channels beyond the width spill into later rows, which are not in use yet.
    while channel < channels:
        word = read_64(data, start + data_at + 8 * channel)
        total = total * 3 + (word >> 32)
        qualities |= word
        out.values[(row + channel) & INDEX] = word >> 32
        channel += 1
    while channel < width:
        out.values[(row + channel) & INDEX] = 0
        channel += 1
    if qualities & quality_mask:
        for channel in range(channels):
            if read_64(data, start + data_at + 8 * channel) & quality_mask:
                bad |= 1 << channel
    synch = 0 if synch_at == NONE else read_16(data, start + synch_at - 1) & 0xFF
    return read_16(data, start + counter_at), arrival_ns, synch, bad, total


@frame_kernel
def _stand_by(source: Record, followed: Record, arrival_ns: int, out: Record) -> None:
    """Let a source succeed the one that a slot follows once that is silent, unless the two have sent side by side."""
    if source.overlaps > MAX_OVERLAPS:
        return
    if arrival_ns - followed.arrival_ns > TAKEOVER_NS:
        source.takes_over = out.attention = 1
    elif followed.arrival_ns >= source.arrival_ns:
        source.overlaps += 1


@frame_kernel
def _one_source(sources: Int64s, asdus: int) -> bool:
    asdu = 0
    while asdu < asdus and sources[asdu] == sources[0]:
        asdu += 1
    return bool(asdu == asdus and sources[0] != NONE)


@frame_kernel
def _fed_slots(layout: Record, sources: Table) -> int:
    slots, previous = 0, NONE
    for asdu in range(layout.asdus):
        index = layout.source[asdu]
        if index != previous and index != NONE:
            slots += sources[index].subscribers
        previous = index
    return slots


@frame_kernel
def decode(block: FrameBlock, sources: Table, streams: Table, layouts: Table, output: Table, wanted: Bytes) -> int:
    """Decode from frame `out.at` on, until the block ends or the caller has something to do."""
    data, starts, lengths, ethertypes, destinations, vlans, arrivals_ns = block
    out, layout = output[0], layouts[0]
    outcome = DONE
    while outcome == DONE and out.at < len(starts):
        frame = out.at & INDEX
        start, length, arrival_ns = starts[frame], lengths[frame], arrivals_ns[frame]
        destination, vlan = destinations[frame], vlans[frame]
        index, asdus = NONE, 0
        if ethertypes[frame] != ETHERTYPE_SV:
            pass
        elif out.rows > _LAST_ROW:
            outcome = ROWS_FULL
        elif length < _SHORTEST_FRAME or start < 0 or start > len(data) - length:
            out.malformed += 1
        else:
            index = out.bucket[_bucket_of(read_16(data, start), destination)]
            while index != NONE:
                source = sources[index & INDEX]
                if source.destination == destination and source.vlan == vlan and fits(data, start, length, source):
                    asdus = source.asdus
                    break
                index = source.chain
            if index != NONE:
                pass
            elif not parse(data, start, length, layout):
                out.malformed += 1
            else:
                out.overstated |= layout.overstated
                out.may_evict = abs(arrival_ns - out.evicted_ns) > TAKEOVER_NS // 10
                out.unknown_asdu = _identify(data, start, destination, vlan, layout, sources, wanted, out)
                if out.unknown_asdu != NONE:
                    outcome = NEW_SOURCE
                elif _fed_slots(layout, sources) > MAX_SUBSCRIBERS:
                    out.malformed += 1
                else:
                    asdus = layout.asdus
                    if _one_source(layout.source, asdus):
                        learn(data, start, layout, sources[layout.source[0]])
        previous = NONE
        for asdu in range(asdus):
            if index != NONE:
                current = index
                source = sources[current & INDEX]
                parts = source.counter_at[asdu], source.synch_at[asdu], source.data_at[asdu]
            else:
                current = layout.source[asdu]
                if current == NONE:
                    out.unlisted += 1
                    continue
                source = sources[current & INDEX]
                parts = layout.counter_at[asdu], layout.synch_at[asdu], layout.data_at[asdu]
            if source.standby_for != NONE:
                _stand_by(source, streams[source.standby_for], arrival_ns, out)
            source.arrival_ns = arrival_ns
            for subscriber in range(source.subscribers):
                stream = streams[source.slots[subscriber] & INDEX]
                stream.frames += current != previous
                stream.asdus = asdus
                stream.arrival_ns = arrival_ns
                accept(stream, out, _read_sample(data, start, parts, source.channels, arrival_ns, out))
            previous = current
        if outcome == DONE and out.attention:
            outcome = ATTENTION
        elif outcome == DONE:
            out.at += 1
    return outcome
