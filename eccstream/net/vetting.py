"""Telling quickly whether a peer is ours."""

from __future__ import annotations

import time

from eccstream.net.errors import LinkError, LinkReason
from eccstream.stream.sector import LABEL_SIZE, MARK, could_begin_stream

# Damage may have hit the first label, so a peer that starts wrongly has a moment to show another.
_SILENCE_SECONDS = 1.0
_DOUBT_SECONDS = 5.0


class Vetting:
    """Watches the first bytes of a link."""

    def __init__(self) -> None:
        self._first = b""
        self._first_at = 0.0

    def see(self, data: bytes) -> None:
        if len(self._first) < LABEL_SIZE:
            self._first += data[: LABEL_SIZE - len(self._first)]
            self._first_at = self._first_at or time.monotonic()

    @property
    def began_wrongly(self) -> bool:
        if len(self._first) < LABEL_SIZE:
            return bool(self._first) and self._first[0] != MARK
        return not could_begin_stream(self._first)

    def grace(self) -> float:
        """How much more silence a peer that began wrongly is granted; 0 if its time is up."""
        return max(0, min(_SILENCE_SECONDS, self._first_at + _DOUBT_SECONDS - time.monotonic()))

    def not_ours(self) -> LinkError:
        return LinkError(
            f"the peer is not sending an eccstream stream (it began {self._first!r}); "
            "a plain client goes through `eccstreamd wrap`, a plain server behind `unwrap`",
            LinkReason.NOT_OURS,
        )
