"""Telling from a peer's first bytes whether it is ours, and whether it resends."""

from __future__ import annotations

import math
import re
import time

from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.framed.notice import NOTICE_TEXT
from eccstream.stream.sector import LABEL_SIZE, could_begin_stream

NEEDS_RESEND = "turn resend on at both ends, or at neither"

# HTTP, SSH, TLS and Redis: what is most often pointed at the wrong port.
_OTHER_PROTOCOL = re.compile(rb"(GET|HEAD|POST|PUT|HTTP)[ /]|SSH-|\x16\x03[\x00-\x04]|\*\d+\r\n")
_OTHER_PROTOCOL_SECONDS = 1.0
# Anything else may be a bridge's banner or damage, with a frame to follow once a program speaks.
_BANNER_SECONDS = 15.0
_TEXT = re.compile(rb"[ -~\r\n]{2}")
_WATCHED_BYTES = 4096  # room for a banner before the notice


class Vetting:
    """Watches the first bytes of a link."""

    def __init__(self) -> None:
        self._first = b""
        self._doubted_at = math.inf

    def see(self, data: bytes) -> None:
        """Call it until the peer is known to be ours."""
        self._first += data[: _WATCHED_BYTES - len(self._first)]
        if self.is_doubtful:
            self._doubted_at = min(self._doubted_at, time.monotonic())

    @property
    def resends(self) -> bool:
        return NOTICE_TEXT in self._first

    @property
    def sends_container(self) -> bool:
        return len(self._first) >= LABEL_SIZE and could_begin_stream(self._first[:LABEL_SIZE])

    @property
    def is_doubtful(self) -> bool:
        """A few bytes that are no text say nothing: a wire makes those when it is plugged in."""
        has_spoken = len(self._first) >= LABEL_SIZE or bool(_TEXT.search(self._first))
        return has_spoken and not (self.sends_container or self.resends)

    def grace(self) -> float:
        """How much longer a doubtful peer has to show that it is ours; 0 if its time is up."""
        granted = _OTHER_PROTOCOL_SECONDS if _OTHER_PROTOCOL.match(self._first) else _BANNER_SECONDS
        return max(0, self._doubted_at + granted - time.monotonic())

    def not_ours(self) -> LinkError:
        return LinkError(
            f"the peer is not sending an eccstream stream (it began {self._first[:LABEL_SIZE]!r}); "
            "a plain client goes through `eccstreamd wrap`, a plain server behind `unwrap`",
            LinkReason.NOT_OURS,
        )
