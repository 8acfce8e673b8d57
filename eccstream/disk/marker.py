"""The file by which a store is known. It holds the path of the tree that the store serves."""

from __future__ import annotations

import os

from eccstream import system
from eccstream.disk.names import STORE_MARKER
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import open_regular, read_bytes

_LONGEST_PATH = 1 << 16


def recorded_top(store: str) -> str | None:
    try:
        with open_regular(os.path.join(store, STORE_MARKER)) as marker:
            top = system.decode_name(bytes(read_bytes(marker.descriptor, _LONGEST_PATH, 0)))
    except (FileNotFoundError, NotADirectoryError):
        return None
    # It may have been written by another system, whose paths look different.
    is_path = top.startswith(("/", "\\\\")) or top[1:3] == ":\\"
    return top if is_path and "\0" not in top else None


def record_top(store: str, top: str) -> None:
    with AtomicFile(os.path.join(store, STORE_MARKER), overwrite=True) as marker:
        marker.write(system.encode_name(top))
        marker.commit()


def is_store(folder: str) -> bool:
    """Whether a folder holds another's parity, which is none of the user's files."""
    return recorded_top(folder) not in (None, folder)
