"""How a connection fails."""

from __future__ import annotations

from enum import StrEnum

from eccstream import system
from eccstream.errors import EccError


class LinkReason(StrEnum):
    """Why a connection failed. The values appear in logs and as labels of metrics."""

    DAMAGE = "damage"
    CUT = "cut"
    RESET = "reset"
    STALLED = "stalled"
    IDLE = "idle"
    CONNECT = "connect"
    VERSION = "version"
    RESEND = "resend"
    FRAME_LIMIT = "frame_limit"
    BUFFER_LIMIT = "buffer_limit"
    SIZE_LIMIT = "size_limit"
    DISK = "disk"
    DESCRIPTORS = "descriptors"
    SHUTDOWN = "shutdown"
    INTERNAL = "internal"
    NOT_OURS = "not_ours"
    EMPTY = "empty"
    NOT_ALLOWED = "not_allowed"
    CONNECTION_LIMIT = "connection_limit"


class LinkError(EccError, ConnectionResetError):
    """A connection ended without its end mark. To code that knows only sockets, it is a reset.

    Attributes:
        reason: One word for the cause, such as ``damage``, ``cut`` or ``not_ours``.
    """

    def __init__(self, message: str, reason: str = LinkReason.CUT) -> None:
        super().__init__(message)
        self.reason = reason


def describe(error: OSError) -> str:
    """The system's words for a failure, without Python's decoration."""
    if error.errno and error.errno > 0:  # the resolver's own numbers are negative
        return system.error_words(error.errno)
    return error.strerror or str(error) or "timed out"
