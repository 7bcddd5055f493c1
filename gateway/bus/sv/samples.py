"""What the Sampled Values receiver hands to the bay pipeline."""

from typing import NamedTuple

from analytics.arrays import Bytes, Int32s, Int64s

MAX_CHANNELS = 32


class SampleRows(NamedTuple):
    """Samples of all streams, one a row, in the order in which they became final.

    Within a stream and a `run`, `number` rises strictly; a step of more than one is a gap. The sequence
    of rows depends on the frames alone, never on how they were cut into blocks. The arrays are borrowed,
    and good until the receiver is called again.
    """

    stream: Int32s  # the receiver's slot for the stream
    run: Int32s  # changes when the stream restarts, its rate changes or its clock steps
    number: Int64s  # UTC second × rate + sample within the second, so the time is number / rate
    values: Int32s  # [row, channel] raw counts; as wide as the widest subscribed stream
    bad: Int64s  # a bit for each channel whose quality forbids its use
    synch: Bytes  # smpSynch as sent
    arrival_ns: Int64s  # of the frame that carried the sample
    frame: Int32s  # position in the block of the frame whose arrival released the row; never falls
