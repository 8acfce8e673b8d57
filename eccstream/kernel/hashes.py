"""The CRC and the digest of one buffer, which libraries already compute at full speed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import xxhash

__all__ = ["DIGEST_SIZE", "crc32", "digest", "new_digest"]

crc32: Callable[..., int]
try:
    from isal.isal_zlib import crc32
except ImportError:  # no wheel for this processor: the same CRC, more slowly
    from zlib import crc32

new_digest = xxhash.xxh3_128
DIGEST_SIZE = 16


def digest(*parts: Any) -> bytes:
    """XXH3-128 of contiguous buffers joined, most significant byte first."""
    state = new_digest()
    for part in parts:
        state.update(part)
    return state.digest()
