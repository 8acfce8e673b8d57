"""The log: one line an event on standard error, as text or JSON."""

from __future__ import annotations

import contextlib
import json
import re
import sys
import time
from dataclasses import dataclass
from datetime import UTC, datetime

from eccstream.text import printable

_BURST = 5
_WINDOW_SECONDS = 10.0


@dataclass
class _Throttle:
    opened_at: float
    written: int = 0
    suppressed: int = 0


class Log:
    def __init__(self, form: str) -> None:
        self._format = json.dumps if form == "json" else _as_text
        self._throttles: dict[object, _Throttle] = {}

    def write(self, level: str, event: str, **fields: object) -> None:
        """Write one line. Fields that are None are left out."""
        now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        record: dict[str, object] = {"time": now, "level": level, "event": event}
        for key, value in fields.items():
            if value is not None:
                record[key] = value if isinstance(value, int | float) else printable(str(value))
        with contextlib.suppress(OSError):  # a log that has gone must not take the traffic along
            sys.stderr.write(self._format(record) + "\n")
            sys.stderr.flush()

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
