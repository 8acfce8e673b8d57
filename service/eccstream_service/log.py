"""The log: one line an event on standard error, as text or JSON."""

from __future__ import annotations

import contextlib
import json
import queue
import re
import threading
import time
from dataclasses import dataclass
from datetime import UTC, datetime

from eccstream.disk.output import write_all
from eccstream.text import printable

_BURST = 5
_WINDOW_SECONDS = 10.0
_MOST_WAITING = 4096  # lines: all connections may end at once, and there are 1,024 by default
_LAST_LINES_SECONDS = 0.4  # within the time that the process is given to exit
_STANDARD_ERROR = 2


@dataclass
class _Throttle:
    opened_at: float
    written: int = 0
    suppressed: int = 0


class Log:
    """A thread does the writing, so that a reader who stops holds nobody up. Any thread may log.

    Attributes:
        dropped: Lines that were left out because too many were waiting.
    """

    def __init__(self, form: str) -> None:
        self.form = form
        self.dropped = self._dropped_and_told = 0
        self._throttles: dict[object, _Throttle] = {}
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write_lines, name="log", daemon=True)
        self._writer.start()

    def write(self, level: str, event: str, **fields: object) -> None:
        """Write one line. Fields that are None are left out."""
        if self._lines.qsize() >= _MOST_WAITING:
            self.dropped += 1
            return
        fields["dropped"] = self.dropped - self._dropped_and_told or None
        self._dropped_and_told = self.dropped
        now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        record: dict[str, object] = {"time": now, "level": level, "event": event}
        for key, value in fields.items():
            if value is not None:
                record[key] = value if isinstance(value, int | float) else printable(str(value))
        self._lines.put(json.dumps(record) if self.form == "json" else _as_text(record))

    def close(self) -> None:
        self._lines.put("")
        self._writer.join(_LAST_LINES_SECONDS)

    def _write_lines(self) -> None:
        while line := self._lines.get():
            with contextlib.suppress(OSError):  # a log that has gone may come back
                write_all(_STANDARD_ERROR, f"{line}\n".encode())

    def write_sparingly(self, level: str, event: str, **fields: object) -> None:
        """Write what may come in floods: a few lines per listener and reason, then only a count."""
        now = time.monotonic()
        kind = (event, fields.get("listener"), fields.get("reason"))
        throttle = self._throttles.setdefault(kind, _Throttle(now))
        if now - throttle.opened_at > _WINDOW_SECONDS:
            throttle.opened_at, throttle.written = now, 0
        if throttle.written >= _BURST:
            throttle.suppressed += 1
            return
        self.write(level, event, **fields, suppressed=throttle.suppressed or None)
        throttle.written += 1
        throttle.suppressed = 0


def _as_text(record: dict[str, object]) -> str:
    words = [str(record.pop(key)) for key in ("time", "level", "event")]
    for key, value in record.items():
        bare = re.fullmatch(r'[^\s"=]+', str(value))
        words.append(f"{key}={value if bare else json.dumps(value, ensure_ascii=False)}")
    return " ".join(words)
