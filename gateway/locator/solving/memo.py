"""Saves solving again what has not changed, as when a storm's reports arrive in several batches."""

import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from gateway.config.grid import Grid

# An event's revisions arrive within about 10 s.
_GENERATION_S = 30.0
_GENERATION_ENTRIES = 20_000

Result = TypeVar("Result")


class Memo:
    """Results of pure functions of the grid and of whole reports, so that forgetting one changes no answer.

    It is for one thread. Nobody may alter a result.
    """

    def __init__(self) -> None:
        self._grid: Grid | None = None
        self._young: dict[Hashable, Any] = {}
        self._old: dict[Hashable, Any] = {}
        self._born_s = 0.0

    def begin(self, grid: Grid) -> None:
        """Call before each solution. It forgets what has not been asked for lately, and all of another grid."""
        now_s = time.monotonic()
        if grid is not self._grid:
            self._grid, self._young, self._old, self._born_s = grid, {}, {}, now_s
        elif now_s - self._born_s > _GENERATION_S or len(self._young) > _GENERATION_ENTRIES:
            self._young, self._old, self._born_s = {}, self._young, now_s

    def get(self, key: Hashable, compute: Callable[..., Result], *arguments: object) -> Result:
        """`compute(*arguments)`. The key must tell apart all arguments that could give different results."""
        key = compute, key
        if key not in self._young:
            self._young[key] = self._old[key] if key in self._old else compute(*arguments)
        result: Result = self._young[key]
        return result
