"""A one-line progress display, on a terminal only."""

from __future__ import annotations

import sys
import time

from eccstream.text import format_size

_REDRAW_SECONDS = 0.2
_CLEAR_LINE = "\r\x1b[K"


class ProgressLine:
    def __init__(self, *, quiet: bool) -> None:
        self._enabled = not quiet and sys.stderr.isatty()
        self._shown = False
        self.begin(None)

    def begin(self, total: int | None) -> None:
        self._total, self._done = total, 0
        self._started = time.monotonic()
        self._drawn = self._started - _REDRAW_SECONDS / 2

    def show(self, done: int, total: int | None) -> None:
        if not done:
            self.begin(total)
        self.advance(done - self._done)

    def advance(self, count: int) -> None:
        self._done += count
        if self._enabled and (now := time.monotonic()) - self._drawn >= _REDRAW_SECONDS:
            self._drawn, self._shown = now, True
            print(
                _CLEAR_LINE + self._text(now - self._started), end="", file=sys.stderr, flush=True
            )

    def clear(self) -> None:
        if self._shown:
            self._shown = False
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)

    def _text(self, seconds: float) -> str:
        rate = self._done / seconds
        if not (self._total and rate):
            return f"{format_size(self._done)}  {format_size(rate)}/s"
        done = min(self._done, self._total)
        minutes, rest = divmod(round((self._total - done) / rate), 60)
        return (
            f"{done / self._total:4.0%}  {format_size(done)} of {format_size(self._total)}  "
            f"{format_size(rate)}/s  {minutes}:{rest:02} left"
        )
