"""Decode for salvage, where bytes leave without a digest and so need another witness."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from math import inf

from eccstream.errors import EccError
from eccstream.stream.decoder import FILE_RULES, Decoded, FrameDecoder
from eccstream.stream.mending import Frame

_MOST_HELD = 4


class Salvager(FrameDecoder):
    """Holds back a frame with no descriptor, since a later one may show that it is not ours."""

    def __init__(self) -> None:
        super().__init__(FILE_RULES._replace(patience=inf))
        self._held: deque[Frame] = deque()

    def idle(self, *, live: bool = False) -> Iterator[Decoded]:
        """A pause settles nothing: the witness may be still to come."""
        return iter(())

    def _take(self, frames: Iterator[Frame], *, last: bool = False) -> Iterator[Decoded]:
        try:
            for frame in frames:
                self._held.append(frame)
                while self._held and not self._awaits_witness():
                    yield self._release()
        except EccError:
            yield from self._release_all()
            raise
        if last:
            yield from self._release_all()

    def _awaits_witness(self) -> bool:
        oldest, newest = self._held[0], self._held[-1]
        unproven = oldest.descriptor is None and newest.start < oldest.end
        return unproven and len(self._held) < _MOST_HELD

    def _release(self) -> Decoded:
        frame = self._held.popleft()
        if frame.descriptor is None and any(self.chain.disowns(frame, by) for by in self._held):
            frame.sighted = 0
        return frame, self.chain.take(frame)

    def _release_all(self) -> Iterator[Decoded]:
        while self._held:
            yield self._release()
