"""Scales decoded samples to primary units and lays them in the rings of the bays that subscribe to them."""

from collections.abc import Iterator, Sequence

import numpy as np

from analytics.arrays import Float32s, Int64s
from analytics.kernels import frame_kernel, inline_kernel
from analytics.monitor import Monitor
from analytics.rings import CLOCK_LANE, DELAY_LANE, Record, Records, place, store
from analytics.waveform import NS_PER_S, Clock
from gateway.bus.sv.samples import SampleRows
from gateway.config.grid import QUANTITIES, BayConfig, StreamConfig

CLOCK_CODES = (Clock.NONE, Clock.LOCAL, Clock.GLOBAL)  # as the clock lane holds them
_NONE, _LOCAL, _GLOBAL = range(3)

# Shares of a second. With the recorder's, they add up to less than a ring holds.
_LONGEST_GAP = 4  # a longer one starts the bay afresh; as much may wait in a ring to be worked off
_LONGEST_LAG = 10  # how long one of a bay's streams waits for another

# One stream's contribution to one bay. The first of a bay's feeds leads: it sets the rate and the restarts.
_FEED = np.dtype(
    [
        ("bay", np.int64),
        ("next_of_stream", np.int64),
        ("first_of_bay", np.int64),
        ("feeds_of_bay", np.int64),
        ("run", np.int64),
        ("next", np.int64),  # the sample number that is due
        ("cleared", np.int64),  # in the leading feed: places before this number hold no older sample
        ("backlog_until", np.int64),
        ("lag", np.int64),
        ("arrival_ns", np.int64),
        ("trust_local_clock", np.bool_),
        ("channel", np.int64, 6),  # -1 where another stream, or none, carries the quantity
        ("scale", np.float32, 6),
        ("first_term", np.int64),  # where its currents wait to be summed; -1 in a bay that sums none
    ],
    align=True,
)

# One breaker's currents at one instant, kept until the other breaker's have come.
_TERM = np.dtype([("number", np.int64), ("clock", np.int32), ("current_a", np.float32, 3)], align=True)
_TERMS_OF_FEED = 96_000 // _LONGEST_GAP  # slower streams leave most of these pages untouched


@frame_kernel
def _clear(samples: Float32s, ring: Record, first: int, stop: int) -> None:
    for number in range(first, stop):
        for lane in range(DELAY_LANE + 1):
            store(samples, ring, lane, number, np.nan)


@inline_kernel
def _scaled(values: Records, bad: Records, row: int, feed: Record, lane: int) -> np.float32:
    channel = feed.channel[lane]
    value: np.float32 = np.float32(values[row, np.uint64(channel)]) * feed.scale[lane]
    return np.float32(np.nan) if bad[row] >> channel & 1 else value


@frame_kernel
def _sum_currents(feeds: Records, this: int, terms: Records, at: int, ring: Record, samples: Float32s) -> None:
    """Store the line's currents at the instant of one feed's term. They stay missing until every term has come.

    Samples of the same number were taken at the same instant only if both merging units follow the same clock.
    """
    feed = feeds[this]
    own = terms[feed.first_term + at]
    for lane in range(3):
        total_a, count = np.float32(0), 0
        for index in range(feed.first_of_bay, feed.first_of_bay + feed.feeds_of_bay):
            if feeds[index].channel[lane] >= 0:
                term = terms[feeds[index].first_term + at]
                simultaneous = term.number == own.number and term.clock == own.clock and own.clock != _NONE
                total_a += term.current_a[lane] if simultaneous else np.float32(np.nan)
                count += 1
        if feed.channel[lane] >= 0:
            store(samples, ring, lane, own.number, total_a if count > 1 else own.current_a[lane])


@frame_kernel
def _gather(
    rows: SampleRows,
    first: int,
    stop: int,
    rates_hz: Int64s,
    first_feed: Int64s,
    feeds: Records,
    terms: Records,
    layout: Records,
    samples: Float32s,
) -> tuple[int, int]:
    """Take rows until one needs a bay started afresh, or the rings worked off.

    Returns the row to go on from, and the feed to restart or -1. Taking a row twice does no harm.
    """
    streams, runs, numbers, values, bad = rows.stream, rows.run, rows.number, rows.values, rows.bad
    for row in range(first, stop):
        number, index = numbers[row], first_feed[streams[row]]
        while index >= 0:
            feed = feeds[index]
            lead, ring = feeds[feed.first_of_bay], layout[feed.bay]
            leads, this, index = index == feed.first_of_bay, index, feed.next_of_stream
            synch = rows.synch[row]
            clock = _GLOBAL if synch == 2 or (synch and feed.trust_local_clock) else _LOCAL if synch else _NONE
            sums, at = feed.first_term >= 0, 0
            if sums:  # also before the leading stream has started the bay
                at = number % min(max(rates_hz[streams[row]] // _LONGEST_GAP, 1), _TERMS_OF_FEED)
                term = terms[feed.first_term + at]
                term.number, term.clock = number, clock
                for lane in range(3):
                    term.current_a[lane] = _scaled(values, bad, row, feed, lane) if feed.channel[lane] >= 0 else 0
            if leads:
                if runs[row] != feed.run or (number - feed.next) * _LONGEST_GAP > ring.rate_hz:
                    return row, this
                if number >= feed.backlog_until:
                    return row, -1
            elif rates_hz[streams[row]] != ring.rate_hz or number > lead.next + lead.lag:
                continue
            if number < ring.ready:
                continue
            alone = feed.feeds_of_bay == 1
            if number + (not alone) > lead.cleared:
                _clear(samples, ring, lead.cleared, number + (not alone))
            lead.cleared = max(lead.cleared, number + 1)
            for lane in range(6):
                if feed.channel[lane] >= 0:
                    store(samples, ring, lane, number, _scaled(values, bad, row, feed, lane))
            if sums:
                _sum_currents(feeds, this, terms, at, ring, samples)
            if leads and clock != _GLOBAL:
                second, within = divmod(number, ring.rate_hz)
                delay_s = (rows.arrival_ns[row] - second * NS_PER_S) / NS_PER_S - within / ring.rate_hz
                store(samples, ring, DELAY_LANE, number, np.float32(delay_s))
            feed.arrival_ns = rows.arrival_ns[row]
            feed.next = ready = number + 1
            if not alone:
                if samples[place(ring, CLOCK_LANE, number)] < clock:
                    clock = int(samples[place(ring, CLOCK_LANE, number)])
                for other in range(feed.first_of_bay, feed.first_of_bay + feed.feeds_of_bay):
                    ready = min(ready, feeds[other].next)
                ready = max(ready, lead.next - lead.lag, ring.ready)
            store(samples, ring, CLOCK_LANE, number, np.float32(clock))
            ring.ready = ready
    return stop, -1


class Assembly:
    """Fills a monitor's rings. `streams` lists each distinct stream once, in the order of the receiver's slots."""

    def __init__(self, bays: Sequence[BayConfig], monitor: Monitor) -> None:
        self._monitor = monitor
        self.streams: list[StreamConfig] = []
        self.slots: list[list[int]] = []  # by bay, in the order of the grid file
        self._feeds: Records = np.zeros(sum(len(bay.sampled_values) for bay in bays), _FEED)
        latest: dict[int, int] = {}
        self._leads: dict[int, int] = {}
        count = terms = 0
        for index, bay in enumerate(bays):
            self.slots.append([self._slot(stream) for stream in bay.sampled_values])
            first = count
            sums = any(stream.adds for stream in bay.sampled_values)
            for stream in sorted(bay.sampled_values, key=lambda stream: stream.adds or "ia" not in stream.channels):
                feed, slot = self._feeds[count], self._slot(stream)
                feed["bay"], feed["first_of_bay"], feed["feeds_of_bay"] = index, first, len(bay.sampled_values)
                feed["next_of_stream"], latest[slot] = latest.get(slot, -1), count
                feed["run"], feed["trust_local_clock"] = -1, stream.trust_local_clock
                feed["channel"] = [stream.channels.get(quantity, -1) for quantity in QUANTITIES]
                feed["scale"] = [stream.amperes_per_count] * 3 + [stream.volts_per_count] * 3
                feed["first_term"] = terms if sums else -1
                self._leads[index] = first
                count += 1
                terms += _TERMS_OF_FEED * sums
        self._terms: Records = np.zeros(terms, _TERM)
        self._first_feed = np.array([latest[slot] for slot in range(len(self.streams))], np.int64)

    def _slot(self, stream: StreamConfig) -> int:
        if stream not in self.streams:
            self.streams.append(stream)
        return self.streams.index(stream)

    def last_arrival_ns(self, bay: int) -> int:
        """When the bay's latest sample came, or 0."""
        return int(self._feeds["arrival_ns"][self._leads[bay]]) if bay in self._leads else 0

    def take(self, rows: SampleRows, first: int, stop: int, rates_hz: Int64s) -> Iterator[int | None]:
        """Lay rows in the rings, pausing whenever they must be worked off.

        Yields `None`, or a bay whose samples break off here and that starts afresh after the pause.
        """
        rings, feeds = self._monitor.rings, self._feeds
        while first < stop:
            at, feed = _gather(
                rows, first, stop, rates_hz, self._first_feed, feeds, self._terms, rings.layout, rings.samples
            )
            yield None if feed < 0 else int(feeds["bay"][feed])
            if feed >= 0:
                self._restart(feed, int(rows.run[at]), int(rows.number[at]), int(rates_hz[rows.stream[at]]))
            if at < stop:
                backlog = rings.layout["rate_hz"][feeds["bay"]] // _LONGEST_GAP
                feeds["backlog_until"] = feeds["next"] + backlog + 1
            first = at

    def _restart(self, lead: int, run: int, number: int, rate_hz: int) -> None:
        bay = int(self._feeds["bay"][lead])
        feeds = self._feeds[lead : lead + self._feeds["feeds_of_bay"][lead]]
        feeds["run"], feeds["next"], feeds["cleared"], feeds["lag"] = run, number, number, rate_hz // _LONGEST_LAG
        self._monitor.start(bay, rate_hz, number, has_voltages=bool((feeds["channel"][:, 3:] >= 0).any(axis=0).all()))
