"""The decorators that compile a function with Numba."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])

# Everything in fastmath except the promises that no value is NaN or infinite.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz"}


def _compiled(function: _Function, **options: object) -> _Function:
    compile_ = numba.njit(cache=True, nogil=True, fastmath=_FASTMATH, error_model="numpy", **options)
    return cast(_Function, compile_(function))


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, cache it on disk, and release the GIL while it runs."""
    return _compiled(function)


def inline_kernel(function: _Function) -> _Function:
    """Like `kernel`, for a small step of a hot loop: a call would copy and reference-count its arrays."""
    return _compiled(function, inline="always")


def frame_kernel(function: _Function) -> _Function:
    """Like `kernel`, for work on each frame. It cannot make or return an array, and so counts no references."""
    return _compiled(function, _nrt=False)
