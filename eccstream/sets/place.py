"""Where a set and its folder are, and how both are opened."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property

from eccstream import system
from eccstream.container.check import joined_source
from eccstream.disk.copies import Copies
from eccstream.disk.locks import open_locked
from eccstream.disk.reading import DiskFile, open_regular, read_bytes, stamp_of
from eccstream.errors import EccError
from eccstream.repair.journal import unfinished_repair
from eccstream.sets.manifest import Manifest
from eccstream.sets.stored import StoredSet
from eccstream.stream.sector import LABEL_SIZE, could_begin_stream


@dataclass(frozen=True)
class Place:
    """Attributes:
    folder, path: The real paths of the folder and of its set.
    shown, shown_set: The same as the user would write them.
    """

    folder: str
    shown: str
    path: str
    shown_set: str

    def full(self, inside: str) -> str:
        return self._prefixes[0] + inside.replace("/", os.sep) if inside else self.folder

    def show(self, inside: str) -> str:
        return self._prefixes[1] + inside.replace("/", os.sep) if inside else self.shown or "."

    def inside(self, path: str) -> str | None:
        """The way from the folder to a real path; None if that lies elsewhere."""
        prefix = self._prefixes[0]
        return system.with_slashes(path[len(prefix) :]) if path.startswith(prefix) else None

    @cached_property
    def _prefixes(self) -> tuple[str, str]:
        """To add a name to one takes a tenth of the time of a join."""
        return os.path.join(self.folder, ""), os.path.join(self.shown, "")


@contextmanager
def open_set(
    path: str,
    *,
    exclusive: bool = False,
    cached: bool = True,
    copies: Copies | None = None,
    stamp: tuple[int, int] | None = None,
    known: Manifest | None = None,
) -> Iterator[tuple[DiskFile, StoredSet]]:
    """A set under its lock, which stands for the whole folder.

    With a `stamp`, it must be the one that was seen before, whose manifest may be `known`.
    """
    while True:
        with open_locked(path, exclusive=exclusive, cached=cached) as file:
            # The run that we waited for may have replaced it.
            if os.path.samestat(file.stat, os.lstat(path)):
                if stamp not in (None, stamp_of(file.stat)):
                    cause = "was replaced by another run meanwhile; try again"
                    raise OSError(errno.EAGAIN, cause, path)
                with unfinished_repair(file) as journal:
                    source = joined_source(journal or file, path, copies, sidecar=True)
                    yield file, StoredSet(source, half_repaired=source is not file, known=known)
                return


def is_set_file(path: str) -> bool:
    """By its content, whatever its name."""
    with suppress(EccError, OSError), open_regular(os.path.realpath(path)) as file:
        label = read_bytes(file.descriptor, LABEL_SIZE, 0)
        return could_begin_stream(label) and not StoredSet(file).header.part
    return False
