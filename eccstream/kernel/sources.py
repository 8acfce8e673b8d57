"""Where the C lies, and what tells a build of it from a stale one."""

import os
import zlib
from functools import cache

FOLDER = os.path.join(os.path.dirname(os.path.abspath(__file__)), "c")


def names() -> list[str]:
    """The C files and headers. A wheel has none."""
    found = os.listdir(FOLDER) if os.path.isdir(FOLDER) else []
    return sorted(name for name in found if name.endswith((".c", ".h")) and name[0] != ".")


@cache
def fingerprint() -> str | None:
    """Changes with any edit of the C. None in a wheel, whose C and Python were packed together."""
    crc, files = 0, names()
    for name in files:
        with open(os.path.join(FOLDER, name), "rb") as file:
            crc = zlib.crc32(file.read(), crc)
    return f"{crc:08x}" if files else None
