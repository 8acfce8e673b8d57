"""Turn steps of progress into the bytes done and their total."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from eccstream.disk.reading import Progress, no_progress


class Meter:
    """Each long phase counts from 0 to its own total, which is None for a pipe."""

    def __init__(self, tell: Callable[[int, int | None], object] | None = None) -> None:
        self._tell = tell or (lambda done, total: None)
        self.name, self.done = "", 0
        self.total: int | None = 0

    @contextmanager
    def phase(self, name: str, total: int | None) -> Iterator[Progress]:
        """One with nothing to read is not shown."""
        if total == 0:
            yield no_progress
            return
        self.name, self.done, self.total = name, 0, total
        self.advance(0)
        yield self.advance
        if total and self.done < total:
            self._tell(total, total)

    def advance(self, count: int) -> None:
        self.done += count
        self._tell(self.done if self.total is None else min(self.done, self.total), self.total)
