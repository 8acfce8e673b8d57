"""Spacing writes out in time, so that a slow link's buffer does not overflow."""

from __future__ import annotations

import time
from collections.abc import Iterator

from eccstream.errors import UsageError

LEAST_RATE = 30  # 300 baud, the slowest line still in use
_PIECE_SECONDS = 0.02
_LEAST_PIECE = 16
_MOST_PIECE = 1024  # two at once still fit the 3 KB that a small bridge holds
_TIMER_SECONDS = 0.001  # no system sleeps for less with any accuracy


class Pacer:
    """Books a link's time for one writer or several. It is told the time, and never sleeps.

    Attributes:
        rate: Bytes a second on the wire.
        piece: How much to write at once.
    """

    def __init__(self, rate: float) -> None:
        if not LEAST_RATE <= rate < float("inf"):
            raise UsageError(f"a rate must be at least {LEAST_RATE} bytes a second, not {rate:g}")
        self.rate = rate
        usual = min(max(rate * _PIECE_SECONDS, _LEAST_PIECE), _MOST_PIECE)
        self.piece = int(max(usual, rate * _TIMER_SECONDS))
        # A writer that woke late may catch up by this much, or every sleep would cost some rate.
        self._slack = max(self.piece / rate, 2 * _TIMER_SECONDS)
        self._free_at = float("-inf")

    def reserve(self, size: int, now: float) -> float:
        """Book the link for `size` bytes, and return the seconds to wait before writing them."""
        start = max(self._free_at, now - self._slack)
        self._free_at = start + size / self.rate
        return max(0.0, start - now)

    def share(self, now: float) -> float:
        """How much of the rate a writer would get now. Each books one piece at a time."""
        return self.piece / max((self._free_at - now) * self.rate, self.piece)

    def pieces(self, data: bytes | bytearray | memoryview) -> Iterator[memoryview]:
        view = memoryview(data)
        return (view[at : at + self.piece] for at in range(0, len(view), self.piece))


def wait_for_turn(pacer: Pacer, size: int) -> None:
    """Block until `size` bytes may be written."""
    if delay := pacer.reserve(size, time.monotonic()):
        time.sleep(delay)


def paced(pacer: Pacer, data: bytes | bytearray | memoryview) -> Iterator[memoryview]:
    """The pieces of `data`, each given when it is due. This blocks."""
    for piece in pacer.pieces(data):
        wait_for_turn(pacer, len(piece))
        yield piece
