"""Remove an input, once what was made of it has been read back from its disk."""

from __future__ import annotations

import errno
import os

import xxhash

from eccstream import system
from eccstream.container.check import survey
from eccstream.disk.reading import DiskFile, changed_while_read, file_chunks, open_regular
from eccstream.errors import EccError
from eccstream.stream.mending import Frame
from eccstream.text import count_of


def remove_input(source: DiskFile, output: str, *, encoded: bool) -> None:
    """Remove `source` if the committed `output` holds all of it: `encoded`, or else decoded."""
    payload = xxhash.xxh3_128()

    def take(frame: Frame, offset: int) -> None:
        assert frame.payload is not None
        payload.update(frame.payload)

    with open_regular(output, cached=False) as written:
        container, plain = (written, source) if encoded else (source, written)
        found = survey(container, restore=take)
        faulty = found.end.loss or (encoded and found.end.report.damaged)
        if faulty or payload.digest() != _digest(plain):
            raise OSError(errno.EIO, "does not read back as it was written; check its disk", output)
    if found.outside:
        raise EccError(f"it also holds {count_of(found.outside, 'byte')} outside the container")
    if source.changed() or not os.path.samestat(os.lstat(source.path), source.stat):
        raise changed_while_read()
    system.remove(source.path)


def _digest(file: DiskFile) -> bytes:
    digest = xxhash.xxh3_128()
    for chunk in file_chunks(file, skip_unreadable=False):
        digest.update(chunk)
    return digest.digest()
