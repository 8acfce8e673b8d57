"""Reach the entries below a folder without ever following a link.

Every path is opened one component at a time from the top's descriptor, so a link that is planted
at any moment leads nowhere.
"""

from __future__ import annotations

import errno
import os
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Self

from eccstream.disk.reading import DiskFile

_FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
_FILE_FLAGS = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY
_DESCRIPTORS = "/proc/self/fd"


class Folder:
    """An open folder. Paths are relative to it, and have no empty, `.` or `..` component."""

    def __init__(self, path: str, *, cached: bool = True) -> None:
        self.path, self.cached = path, cached
        self._top = os.open(path, _FOLDER_FLAGS)
        self._latest = "", os.dup(self._top)
        self._lock = threading.Lock()

    def descriptor(self, inside: str) -> int:
        """Of a folder below. It is good until the next call of any method."""
        latest, descriptor = self._latest
        if inside == latest:
            return descriptor
        below = inside.startswith(f"{latest}/")
        opened = os.dup(descriptor if below else self._top)
        for name in filter(None, inside[below * len(latest) :].split("/")):
            try:
                deeper = os.open(name, _FOLDER_FLAGS, dir_fd=opened)
            finally:
                os.close(opened)
            opened = deeper
        os.close(descriptor)
        self._latest = inside, opened
        return opened

    def open(self, inside: str) -> DiskFile:
        """A regular file, to read. The caller closes its descriptor. Any thread may call this."""
        folder, _, name = inside.rpartition("/")
        path = f"{self.path}/{inside}"
        try:
            with self._lock:
                descriptor = os.open(name, _FILE_FLAGS, dir_fd=self.descriptor(folder))
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None
        try:
            file = DiskFile(descriptor, path, cached=self.cached)
            if not stat.S_ISREG(file.stat.st_mode):
                raise OSError(errno.EINVAL, "not a regular file", path)
        except BaseException:
            os.close(descriptor)
            raise
        return file

    def read_whole(self, folder: str, name: str, buffer: memoryview) -> tuple[int, os.stat_result]:
        """Read a small file with the fewest calls. Return its length, and its status afterwards."""
        descriptor = os.open(name, _FILE_FLAGS, dir_fd=self.descriptor(folder))
        try:
            return os.preadv(descriptor, [buffer], 0), os.fstat(descriptor)
        finally:
            os.close(descriptor)

    @contextmanager
    def pinned(self, inside: str) -> Iterator[str]:
        """A path for code that takes paths, whose folders cannot be swapped for links meanwhile.

        Without /proc, as on macOS, it is the plain path, just seen to hold no link.
        """
        folder, _, name = inside.rpartition("/")
        plain = pinned = os.path.join(self.path, folder)
        descriptor = os.dup(self.descriptor(folder))
        if os.path.isdir(_DESCRIPTORS):
            pinned = f"{_DESCRIPTORS}/{descriptor}/"
        try:
            yield os.path.join(pinned, name)
        except OSError as error:
            if isinstance(error.filename, str) and error.filename.startswith(pinned):
                error.filename = os.path.join(plain, error.filename.removeprefix(pinned))
            raise
        finally:
            os.close(descriptor)

    def close(self) -> None:
        os.close(self._latest[1])
        os.close(self._top)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()
