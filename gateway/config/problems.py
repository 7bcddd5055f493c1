"""Collects what is wrong with a file, to report all of it at once."""

from gateway.runtime.errors import InputError
from gateway.runtime.text import printable, quoted

MAX_PROBLEMS = 50

KeyPath = tuple[str | int, ...]


class Problems:
    """The faults of one file by key path, and the line on which each path stands."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: dict[KeyPath, int] = {}
        self._found: dict[tuple[int, KeyPath, str], None] = {}
        self._paths: set[KeyPath] = set()
        self._origins: dict[KeyPath, KeyPath] = {}

    def derive(self, path: KeyPath, origin: KeyPath) -> None:
        """The value at `path` was worked out from the one at `origin`, where its faults are to be reported."""
        self._origins[path] = self._written(origin)[0]

    def _written(self, path: KeyPath) -> tuple[KeyPath, KeyPath]:
        """The nearest place to `path` that was typed. Also its steps from the key on, if that key was another."""
        for length in range(len(path), 0, -1):
            if origin := self._origins.get(path[:length]):
                return (*origin, *path[length:]), () if origin[-1] == path[length - 1] else path[length - 1 :]
        return path, ()

    def line(self, path: KeyPath) -> int:
        """The line of `path`, or of the nearest parent that the file holds."""
        path = self._written(path)[0]
        while path and path not in self.lines:
            path = path[:-1]
        return self.lines.get(path, 1)

    def add(self, path: KeyPath, cause: str, line: int | None = None) -> None:
        if len(self._found) == MAX_PROBLEMS:
            raise self._error(f"stopped after {MAX_PROBLEMS} errors")
        written, meant = self._written(path)
        self._paths |= {path, written}
        if meant:
            written, cause = written[: len(written) - len(meant) + 1], f"as {_spell(meant)}, {cause}"
        self._found[line or self.line(path), written, cause] = None

    def add_second_form(self, path: KeyPath, first: KeyPath) -> None:
        """Report a key that says again what another of the same mapping says."""
        path, first = self._written(path)[0], self._written(first)[0]
        self.add_if_first(path, second_form(str(first[-1]), self.line(first)))

    def add_if_first(self, path: KeyPath, cause: str) -> None:
        """Add a fault, unless it may only follow from one that is already known at `path` or above it."""
        places = path, self._written(path)[0]
        if not any(place[:length] in self._paths for place in places for length in range(len(place) + 1)):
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


def second_form(first_key: str, line: int) -> str:
    return f"gives again what {quoted(first_key)} gives on line {line}; keep one of them"


def _spell(path: KeyPath) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{printable(step[:140])}" for step in path)
    return "".join(steps).removeprefix(".") or "top level"
