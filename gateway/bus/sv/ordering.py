"""Puts a stream's samples in order, drops duplicates, and numbers them by the continuity of `smpCnt`.

A sample's values are first written to the row after the last one released. If it is the next in order, which is
the usual case, that row is simply kept. Whatever continuity cannot place is held for `clock` to judge.
"""

from analytics.kernels import frame_kernel
from gateway.bus.sv.parsing import INDEX
from gateway.bus.sv.tables import COUNTER_SPAN, HISTORY, HOLD, JUMPED, RING, RUNNING, Record, Table

# After a longer silence the counter may have come full circle: at 96 kHz it repeats after 0.317 s.
CONTINUITY_NS = 250_000_000


@frame_kernel
def _release(stream: Record, out: Record, arrival_ns: int, synch: int, bad: int) -> None:
    """Make the values in the open row the stream's next sample."""
    row = out.rows & INDEX
    out.stream[row] = stream.slot
    out.run[row] = stream.run
    out.number[row] = stream.next
    out.bad[row] = bad
    out.synch[row] = synch
    out.arrival_ns[row] = arrival_ns
    out.frame[row] = out.at
    out.rows += stream.emits
    stream.next += 1
    stream.samples += 1
    stream.bad_samples += bad != 0
    stream.synch = synch


@frame_kernel
def _keep(stream: Record, out: Record, index: int, sample: tuple[int, int, int, int, int]) -> None:
    counter, arrival_ns, synch, bad, total = sample
    stream.kept_counter[index] = counter
    stream.kept_ns[index] = arrival_ns
    stream.kept_synch[index] = synch
    stream.kept_bad[index] = bad
    stream.kept_sum[index] = total
    for channel in range(out.width):
        stream.kept_values[index * out.width + channel] = out.values[out.rows * out.width + channel]


@frame_kernel
def _fetch(stream: Record, out: Record, index: int) -> tuple[int, int, int, int, int]:
    for channel in range(out.width):
        out.values[out.rows * out.width + channel] = stream.kept_values[index * out.width + channel]
    return (
        stream.kept_counter[index],
        stream.kept_ns[index],
        stream.kept_synch[index],
        stream.kept_bad[index],
        stream.kept_sum[index],
    )


@frame_kernel
def _drain(stream: Record, out: Record, give_up_to: int) -> None:
    """Release what is in order. Holes at or before the number `give_up_to` are waited for no longer."""
    while stream.next <= stream.newest:
        number = stream.next
        if stream.seen_number[number % HISTORY] == number:
            _, arrival_ns, synch, bad, _ = _fetch(stream, out, HOLD + number % RING)
            _release(stream, out, arrival_ns, synch, bad)
        elif number <= give_up_to:
            stream.gaps += stream.seen_number[(number - 1) % HISTORY] == number - 1
            stream.lost += 1
            stream.next += 1
        else:
            return


@frame_kernel
def _step(stream: Record, counter: int) -> int:
    """How far after the newest sample the nearest one with this counter lies."""
    nearest = stream.rate
    for position in range(counter, stream.rate, COUNTER_SPAN):
        step = position - stream.position
        if 2 * abs(step) > stream.rate:
            step += stream.rate if step < 0 else -stream.rate
        if abs(step) < abs(nearest):
            nearest = step
    return nearest  # type: ignore[no-any-return]


@frame_kernel
def _suspect(stream: Record, out: Record, sample: tuple[int, int, int, int, int]) -> None:
    """Hold a sample that does not follow on. It takes three frames that agree to show that the stream has jumped."""
    counter, arrival_ns = sample[0], sample[1]
    for index in range(stream.held):
        if stream.kept_counter[index] == counter and abs(arrival_ns - stream.kept_ns[index]) < CONTINUITY_NS:
            stream.duplicates += 1
            return
    if stream.held:
        previous = stream.kept_counter[stream.held - 1]
        near = abs(counter - previous) <= stream.window or counter < stream.window < previous
        if not near or abs(arrival_ns - stream.kept_ns[stream.held - 1]) >= CONTINUITY_NS:
            stream.late += stream.held
            stream.held = 0
    _keep(stream, out, stream.held, sample)
    stream.held += 1
    if stream.held > 2 * stream.asdus:
        _drain(stream, out, stream.newest)
        stream.phase = JUMPED
        stream.decide_at = 0
        out.attention = 1


@frame_kernel
def _place(stream: Record, out: Record, sample: tuple[int, int, int, int, int]) -> None:
    """Deal with a sample that is not simply the next."""
    counter, arrival_ns, _, _, total = sample
    if stream.phase != RUNNING:
        if stream.held < HOLD:
            _keep(stream, out, stream.held, sample)
            stream.held += 1
        if stream.held >= stream.decide_at:
            out.attention = 1
        return
    step = _step(stream, counter)
    number = stream.newest + step
    index = number % HISTORY
    seen = stream.seen_number[index] == number
    plausible = -stream.reach <= step <= stream.window and abs(arrival_ns - stream.newest_ns) < CONTINUITY_NS
    if plausible and seen and stream.seen_sum[index] == total:
        stream.duplicates += 1
    elif not plausible or (seen and number < stream.next):
        # The same number with other values is no duplicate: the counter is corrupt, or has stepped back.
        _suspect(stream, out, sample)
    elif number < stream.next:
        stream.late += 1
    else:
        # One already waiting under this number came too early, so its counter was the corrupt one.
        stream.late += stream.held + seen
        stream.held = 0
        stream.seen_number[index] = number
        stream.seen_sum[index] = total
        _keep(stream, out, HOLD + number % RING, sample)
        if step > 0:
            stream.newest = number
            stream.newest_ns = arrival_ns
            stream.position = (stream.position + step) % stream.rate
        _drain(stream, out, stream.newest - stream.window)


@frame_kernel
def accept(stream: Record, out: Record, sample: tuple[int, int, int, int, int]) -> None:
    """Take the sample in the open row. `sample` is its counter, arrival, smpSynch, bad channels and checksum."""
    counter, arrival_ns, synch, bad, total = sample
    position = stream.position + 1 if stream.position + 1 < stream.rate else 0
    if (
        stream.phase == RUNNING
        and counter == position & (COUNTER_SPAN - 1)
        and stream.next > stream.newest
        and stream.held == 0
        and abs(arrival_ns - stream.newest_ns) < CONTINUITY_NS
    ):
        stream.position = position
        stream.newest = stream.next
        stream.newest_ns = arrival_ns
        stream.seen_number[stream.next & (HISTORY - 1)] = stream.next
        stream.seen_sum[stream.next & (HISTORY - 1)] = total
        _release(stream, out, arrival_ns, synch, bad)
    else:
        _place(stream, out, sample)


@frame_kernel
def catch_up(streams: Table, slot: int, output: Table, give_up: bool) -> None:
    """Take again the samples that were held, now that they can be timed; with `give_up`, then wait for no hole."""
    stream, out = streams[slot], output[0]
    # What is held anew is written behind the point of reading, so one store serves for both.
    for index in range(stream.replay_end):
        _place(stream, out, _fetch(stream, out, index))
    stream.replay_end = 0
    if give_up:
        _drain(stream, out, stream.newest)
