"""A token bucket for each caller."""

import time

_MOST_CALLERS = 10_000


class Rates:
    """Each caller may do `burst` things at once, and `per_s` a second after that. Use it from one thread."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._buckets: dict[str, tuple[float, float]] = {}

    def wait_s(self, caller: str) -> float:
        """Take a token and return 0, or else return how long it is until there is one."""
        now = time.monotonic()
        tokens, then = self._buckets.pop(caller, (self._burst, now))
        tokens = min(tokens + (now - then) * self._per_s, self._burst)
        self._buckets[caller] = tokens - (tokens >= 1), now
        if len(self._buckets) > _MOST_CALLERS:
            del self._buckets[next(iter(self._buckets))]
        return max(1 - tokens, 0) / self._per_s
