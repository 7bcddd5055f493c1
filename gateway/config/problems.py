"""Collects what is wrong with a file, to report all of it at once."""

from gateway.runtime.errors import InputError
from gateway.runtime.text import printable

MAX_PROBLEMS = 50

KeyPath = tuple[str | int, ...]


class Problems:
    """The faults of one file by key path, and the line on which each path stands."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: dict[KeyPath, int] = {}
        self._found: dict[tuple[int, KeyPath, str], None] = {}
        self._paths: set[KeyPath] = set()

    def line(self, path: KeyPath) -> int:
        """The line of `path`, or of the nearest parent that the file holds."""
        while path and path not in self.lines:
            path = path[:-1]
        return self.lines.get(path, 1)

    def add(self, path: KeyPath, cause: str, line: int | None = None) -> None:
        if len(self._found) == MAX_PROBLEMS:
            raise self._error(f"stopped after {MAX_PROBLEMS} errors")
        self._found[line or self.line(path), path, cause] = None
        self._paths.add(path)

    def add_if_first(self, path: KeyPath, cause: str) -> None:
        """Add a fault, unless it may only follow from one that is already known at `path` or above it."""
        if not any(path[:length] in self._paths for length in range(len(path) + 1)):
            self.add(path, cause)

    def excuse(self, path: KeyPath) -> None:
        """Mark `path` as explained by a fault that was reported elsewhere."""
        self._paths.add(path)

    def raise_if_any(self) -> None:
        if self._found:
            raise self._error(f"{len(self._found)} errors")

    def _error(self, summary: str) -> InputError:
        found = sorted(self._found, key=lambda problem: problem[0])
        messages = [f"{self.source}:{line}: {_spell(path)}: {cause}" for line, path, cause in found]
        return InputError(messages[0] if len(messages) == 1 else "\n".join([f"{self.source}: {summary}", *messages]))


def _spell(path: KeyPath) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{printable(step[:140])}" for step in path)
    return "".join(steps).removeprefix(".") or "top level"
