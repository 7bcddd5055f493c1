"""Keeps a long-running service's memory flat, and its collector's pauses short."""

import atexit
import ctypes
import gc
import mmap
from contextlib import suppress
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
    _let_go_of_compiler()


def _let_go_of_compiler() -> None:
    """LLVM's code has loaded the kernels and is now idle. Should it run again, the system reads it from its file."""
    with suppress(OSError):
        for line in Path("/proc/self/maps").read_text(errors="replace").splitlines():
            if line.endswith("/libllvmlite.so") and line.split()[1] == "r-xp":  # code, which nothing has written to
                start, end = (int(address, 16) for address in line.split()[0].split("-"))
                ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED)


def give_back() -> None:
    """Return freed memory to the system. glibc would keep what the largest storm took."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
