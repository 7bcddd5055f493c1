"""Keeps a long-running service's memory flat, and its collector's pauses short, and says how much it holds."""

import atexit
import ctypes
import gc
import re
from pathlib import Path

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
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def anonymous_bytes() -> int | None:
    """The resident memory that no file backs, so that the system cannot just drop it. None if it does not say."""
    try:
        status = Path("/proc/self/status").read_bytes()
    except OSError:
        return None
    found = re.search(rb"^RssAnon:\s*(\d+) kB", status, re.MULTILINE)
    return 1024 * int(found[1]) if found else None
