"""Reach the entries below a folder without ever following a link.

Every path is opened one component at a time from the top, so a link that is planted
at any moment leads nowhere.
"""

from __future__ import annotations

import errno
import os
import stat
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from types import TracebackType
from typing import Self

from eccstream import system
from eccstream.disk.reading import DiskFile


class Folder:
    """An open folder. Paths are relative to it, and have no empty, `.` or `..` component."""

    def __init__(self, path: str, *, cached: bool = True) -> None:
        self.path, self.cached = path, cached
        self._top = system.OpenFolder.at(path)
        self._latest = "", self._top.copy()
        self._lock = threading.Lock()

    def at(self, inside: str) -> system.OpenFolder:
        """A folder below. It is good until the next call of any method."""
        latest, folder = self._latest
        if inside == latest:
            return folder
        below = inside.startswith(f"{latest}/")
        opened = (folder if below else self._top).copy()
        for name in filter(None, inside[below * len(latest) :].split("/")):
            with closing(opened):
                opened = opened.below(name)
        folder.close()
        self._latest = inside, opened
        return opened

    def open(self, inside: str) -> DiskFile:
        """A regular file, to read. The caller closes its descriptor. Any thread may call this."""
        folder, _, name = inside.rpartition("/")
        path = f"{self.path}/{inside}"
        try:
            with self._lock:
                descriptor = self.at(folder).open_to_read(name)
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None
        try:
            file = DiskFile(descriptor, path, cached=self.cached)
            if not stat.S_ISREG(file.stat.st_mode):
                raise OSError(errno.EINVAL, "not a regular file", path)
        except BaseException:
            system.close(descriptor)
            raise
        return file

    def read_whole(self, folder: str, name: str, buffer: memoryview) -> tuple[int, os.stat_result]:
        """Read a small file with the fewest calls. Return its length, and its status afterwards."""
        descriptor = self.at(folder).open_to_read(name)
        try:
            return system.read_at(descriptor, buffer, 0), os.fstat(descriptor)
        finally:
            system.close(descriptor)

    @contextmanager
    def pinned(self, inside: str) -> Iterator[str]:
        """A path for code that takes paths, whose folders cannot be swapped for links meanwhile."""
        above, _, name = inside.rpartition("/")
        with closing(self.at(above).copy()) as folder:
            pinned = folder.pinned("")
            try:
                yield folder.pinned(name)
            except OSError as error:
                if isinstance(error.filename, str) and error.filename.startswith(pinned):
                    error.filename = os.path.join(folder.path, error.filename.removeprefix(pinned))
                raise

    def close(self) -> None:
        self._latest[1].close()
        self._top.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()
