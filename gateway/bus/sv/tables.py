"""The state that the Sampled Values kernels keep, as NumPy records.

Numba passes a record as a bare pointer, arrays inside it included. A tuple of arrays would be copied and
reference-counted at each call, which costs more than decoding a frame.
"""

from typing import Any, TypeAlias

import numpy as np

from gateway.bus.sv.samples import MAX_CHANNELS

Record: TypeAlias = Any  # one element of a table: fields are attributes, in a kernel and in Python
Table: TypeAlias = Any

NONE = -1
SECOND_NS = 1_000_000_000
COUNTER_SPAN = 1 << 16

MAX_ASDUS = 32
MAX_ID_BYTES = 129
MAX_OTHER_SOURCES = 128  # beyond those that the grid file asks for
MAX_SUBSCRIBERS = 16  # slots that one source can feed
MAX_SPANS = 256
MAX_WORDS = 192
BUCKETS = 1024

HOLD = 4096  # samples that can wait for their rate
RING = 1024  # twice the reorder window at 96 kHz
HISTORY = 4096  # samples remembered, to know a duplicate
ROWS = 16384 + 80  # at a power of two, a row's columns would compete for one set of the CPU's cache

# Phases of a stream. Unless it is running, samples are held until `clock` can time them.
STARTING, RUNNING, JUMPED = 0, 1, 2

# Why the block kernel came back.
DONE, ROWS_FULL, NEW_SOURCE, ATTENTION = 0, 1, 2, 3


def _integers(names: str, *shape: int) -> list[tuple[str, type, tuple[int, ...]]]:
    return [(name, np.int64, shape) for name in names.split()]


# Where the parts of one frame lie, counted from its APPID.
LAYOUT = np.dtype(
    [
        *_integers("asdus end overstated spans"),
        *_integers("id_at id_bytes counter_at synch_at data_at channels conf_rev smp_rate smp_mod source", MAX_ASDUS),
        *_integers("span_start span_end", MAX_SPANS),  # the bytes that may differ from frame to frame
    ],
    align=True,
)

# One publisher as the wire shows it, with the template of its latest frame.
SOURCE = np.dtype(
    [
        *_integers("chain app_id destination vlan simulated conf_rev channels id_bytes smp_rate smp_mod"),
        *_integers("arrival_ns standby_for overlaps takes_over subscribers end asdus words"),
        *_integers("slots", MAX_SUBSCRIBERS),
        *_integers("counter_at synch_at data_at", MAX_ASDUS),
        *_integers("word", 3 * MAX_WORDS),  # offset, mask, value
        ("sv_id", np.uint8, (MAX_ID_BYTES,)),
    ],
    align=True,
)

# One slot. `next` is the number to release next, `newest` the highest accepted, `position` its place in the second.
STREAM = np.dtype(
    [
        *_integers("slot emits phase run rate window reach next newest position newest_ns synch held decide_at"),
        *_integers("asdus arrival_ns frames samples bad_samples lost gaps duplicates late replay_end"),
        *_integers("seen_number seen_sum", HISTORY),
        # The store: HOLD samples in order of arrival, then the reorder ring, indexed by number.
        *_integers("kept_counter kept_ns kept_synch kept_bad kept_sum", HOLD + RING),
        ("kept_values", np.int32, ((HOLD + RING) * MAX_CHANNELS,)),
    ],
    align=True,
)

# The rows being gathered, and what concerns the receiver as a whole.
OUTPUT = np.dtype(
    [
        *_integers("rows width at quality_mask attention malformed overstated unlisted"),
        *_integers("table_full may_evict evicted_ns unknown_asdu"),
        *_integers("bucket", BUCKETS),
        *_integers("number bad arrival_ns", ROWS),
        *[(name, np.int32, (ROWS,)) for name in ("stream", "run", "frame")],
        ("values", np.int32, (ROWS * MAX_CHANNELS,)),
        ("synch", np.uint8, (ROWS,)),
    ],
    align=True,
)


def new_table(dtype: np.dtype[Any], length: int) -> Table:
    """Zeroed records. Memory is committed only for those that get used."""
    return np.zeros(length, dtype)


def record(table: Table, index: int) -> Record:
    """A view of one record whose fields are attributes."""
    return _View(table[index])


class _View:
    """Gives scalars as Python integers, which do not overflow, and arrays as views."""

    def __init__(self, element: Any) -> None:
        self.__dict__["_element"] = element

    def __getattr__(self, name: str) -> Any:
        value = self._element[name]
        return value if value.ndim else int(value)

    def __setattr__(self, name: str, value: int) -> None:
        self._element[name] = value
