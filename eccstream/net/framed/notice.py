"""The first bytes of a resending link on a socket, meant for a peer that does not resend."""

from __future__ import annotations

import zlib

NOTICE_TEXT = b"eccstream resend"


def notice() -> bytes:
    """Sectors of a code family that will never exist, which every decoder refuses at once.

    Their serial and places are far from 0, so that they never pass for a container's start.
    """
    sectors = []
    for place in range(15, 20):
        label = 0xEC | 7 << 11 | 1 << 24 | 15 << 46 | place << 74
        sector = label.to_bytes(12, "little") + NOTICE_TEXT
        sectors.append(sector + zlib.crc32(sector).to_bytes(4, "little"))
    return b"".join(sectors)
