"""Keeps a long-running service's memory flat, and its collector's pauses short."""

import atexit
import gc
from collections.abc import Callable
from functools import cache

_USUAL_THRESHOLD, _START_UP_THRESHOLD = 700, 200_000


def start_up() -> None:
    """Imports make many objects and little garbage, so a command seldom looks for any, and not as it exits."""
    gc.set_threshold(_START_UP_THRESHOLD)
    atexit.register(gc.freeze)


def settle() -> None:
    """Call once everything is loaded. The collector then skips all that, which would stall a fault's analysis."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_USUAL_THRESHOLD)
    give_back()


def give_back() -> None:
    """Return freed memory to the system. glibc would keep what the largest storm took."""
    if trim := _malloc_trim():
        trim(0)


@cache
def _malloc_trim() -> Callable[[int], int] | None:
    import ctypes

    return getattr(ctypes.CDLL(None), "malloc_trim", None)
