"""Salvage lets bytes out without a digest, so it needs another witness: the frames that follow."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from eccstream.errors import EccError
from eccstream.stream.mending import Frame

_MOST_HELD = 4
"""This bounds the memory. Each is one more container with sectors in the same place."""


class Holdback:
    """Holds back a frame with no descriptor, until one that lies past it has been found."""

    def __init__(self) -> None:
        self.witnesses: deque[Frame] = deque()

    def delay(self, frames: Iterator[Frame], *, last: bool) -> Iterator[Frame]:
        """The same frames, each at a time when `witnesses` holds those that can speak of it."""
        held = self.witnesses
        try:
            for frame in frames:
                held.append(frame)
                while held and not self._must_wait():
                    yield held.popleft()
        except EccError:
            yield from self.delay(iter(()), last=True)
            raise
        while last and held:
            yield held.popleft()

    def _must_wait(self) -> bool:
        oldest, newest = self.witnesses[0], self.witnesses[-1]
        unproven = oldest.descriptor is None and newest.start < oldest.end
        return unproven and len(self.witnesses) < _MOST_HELD
