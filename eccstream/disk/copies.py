"""The other copies that a repair may take sectors from: files, trees, tars and raw images."""

from __future__ import annotations

import os
import stat
from collections.abc import Container, Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cached_property

from eccstream.disk.reading import DiskFile, open_regular, read_around


@dataclass(slots=True)
class Copy:
    """A file or a block device. It is only ever read, and is open only while it is."""

    path: str
    size: int

    def open(self) -> AbstractContextManager[DiskFile]:
        return open_regular(self.path, or_device=True)

    def read_some(self, buffer: memoryview, offset: int) -> int:
        """What cannot be read, for whatever reason, is zeros: it fails its CRC like any damage."""
        buffer, count = buffer[: max(0, self.size - offset)], 0
        with suppress(OSError), self.open() as file:
            count = read_around(file, buffer, offset, [])
        buffer[count:] = bytes(len(buffer) - count)
        return len(buffer)


class Copies:
    """A path that cannot be opened is an error at once. Below a folder, it is passed over."""

    def __init__(self, paths: Iterable[str]) -> None:
        self._named: list[Copy] = []
        self._folders: list[str] = []
        for path in map(os.path.realpath, paths):
            if os.path.isdir(path):
                self._folders.append(path)
                continue
            with Copy(path, 0).open() as file:
                self._named.append(Copy(path, file.size))

    def rounds(self, sizes: Container[int] = (), name: str = "") -> Iterator[list[Copy]]:
        """First those that were named or have such a size or name; then, if need be, the rest."""
        likely, others = list(self._named), list[Copy]()
        for copy in self._below:
            is_like = copy.size in sizes or os.path.basename(copy.path) == name
            (likely if is_like else others).append(copy)
        return filter(None, (likely, others))

    @cached_property
    def _below(self) -> list[Copy]:
        found = []
        for folder, _, names in (step for top in self._folders for step in os.walk(top)):
            for path in sorted(os.path.join(folder, name) for name in names):
                with suppress(OSError):
                    if stat.S_ISREG((status := os.lstat(path)).st_mode):
                        found.append(Copy(path, status.st_size))
        return found
