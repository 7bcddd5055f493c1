"""Saves solving again what has not changed, as when a storm's reports arrive in several batches."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

# An event's revisions arrive within about 10 s.
_GENERATION_S = 30.0
_GENERATION_ENTRIES = 20_000

Result = TypeVar("Result")


class Memo:
    """A cache of pure functions of the power system and of whole reports, so forgetting an entry changes no answer.

    It is for one thread. Callers must not alter a result.
    """

    def __init__(self) -> None:
        self._source: object = None
        self._young: dict[Hashable, Any] = {}
        self._old: dict[Hashable, Any] = {}
        self._born_s = 0.0

    def begin(self, source: object, now_s: float) -> None:
        """Call before each solution, to forget what has not been asked for lately.

        `source` is the object that describes the power system. When it is another one, everything is forgotten.
        """
        if source is not self._source:
            self._source, self._young, self._old, self._born_s = source, {}, {}, now_s
        elif now_s - self._born_s > _GENERATION_S or len(self._young) > _GENERATION_ENTRIES:
            self._young, self._old, self._born_s = {}, self._young, now_s

    def get(self, key: Hashable, compute: Callable[..., Result], *arguments: object) -> Result:
        """`compute(*arguments)`. The key must tell apart all arguments that could give different results."""
        key = compute, key
        if key not in self._young:
            self._young[key] = self._old[key] if key in self._old else compute(*arguments)
        result: Result = self._young[key]
        return result
