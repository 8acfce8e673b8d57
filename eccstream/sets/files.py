"""Read the files that a run has seen, unless they have been written to since."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress

import xxhash

from eccstream import system
from eccstream.disk.folder import Folder
from eccstream.disk.reading import DiskFile, Progress, changed_while_read, open_regular
from eccstream.match.terms import Seen
from eccstream.sets.place import Place

_READ_SIZE = 1 << 20
"""Worth a seek, and small enough to be digested while it is still in the processor's cache."""


class Files(ExitStack):
    """Below the set's folder no link is followed. Any thread may read.

    Attributes:
        folder: None if it is gone, or if a link has taken its place or that of a folder above it.
    """

    def __init__(self, place: Place, *, cached: bool = True) -> None:
        super().__init__()
        self.place, self.cached = place, cached
        self.folder: Folder | None = None
        self._held: dict[str, DiskFile] = {}
        self._turn = threading.Lock()
        self._buffer = memoryview(bytearray(_READ_SIZE))
        if os.path.realpath(place.folder) == place.folder:
            with suppress(FileNotFoundError, NotADirectoryError):
                self.folder = self.enter_context(Folder(place.folder, cached=cached))

    @contextmanager
    def holding(self, seen: Seen, file: DiskFile) -> Iterator[None]:
        """Read through a file that is open already: its lock may shut out any other."""
        self._held[seen.path] = file
        try:
            yield
        finally:
            del self._held[seen.path]

    def pinned(self, path: str) -> AbstractContextManager[str]:
        inside = self.place.inside(path)
        return self.folder.pinned(inside) if self.folder and inside else nullcontext(path)

    def open(self, seen: Seen) -> AbstractContextManager[DiskFile]:
        if seen.path in self._held:
            return nullcontext(self._held[seen.path])
        return self._open(self.place.inside(seen.path), seen.path, seen.size, seen.mtime_ns)

    def read(
        self, inside: str, size: int, mtime_ns: int | None, buffer: memoryview, offset: int
    ) -> int:
        """Some of a file below the folder. Without a time, only its size is checked."""
        above, _, name = inside.rpartition("/")
        # Most files are small, and then the calls cost more than the bytes.
        if self.folder and self.cached:
            with suppress(OSError):  # the slow way tells a bad block from its neighbours
                with self._turn:
                    descriptor = self.folder.at(above).open_to_read(name)
                try:
                    count = system.read_at(descriptor, buffer, offset)
                    if _is_as_seen(os.fstat(descriptor), size, mtime_ns):
                        return count
                finally:
                    system.close(descriptor)
        with self._open(inside, self.place.full(inside), size, mtime_ns) as file:
            return file.read_some(buffer, offset)

    def digest(self, inside: str, size: int, mtime_ns: int, progress: Progress) -> bytes:
        """One thread at a time."""
        content = self._buffer[:size]
        at_once = self.cached and size <= _READ_SIZE
        if at_once and self.read(inside, size, mtime_ns, content, 0) == size:
            progress(size)
            return xxhash.xxh3_128_digest(content)
        state, done = xxhash.xxh3_128(), 0
        with self._open(inside, self.place.full(inside), size, mtime_ns) as file:
            while done < size and (count := file.read_some(content[: size - done], done)):
                state.update(content[:count])
                progress(count)
                done += count
            if done < size or file.changed():
                raise changed_while_read()
        return state.digest()

    @contextmanager
    def _open(
        self, inside: str | None, path: str, size: int, mtime_ns: int | None
    ) -> Iterator[DiskFile]:
        with ExitStack() as stack:
            if inside is None:
                file = stack.enter_context(open_regular(path, cached=self.cached))
            elif self.folder:
                with self._turn:
                    file = self.folder.open(inside)
                stack.callback(system.close, file.descriptor)
                stack.callback(file.release_cache)
            if not (inside is None or self.folder) or not _is_as_seen(file.stat, size, mtime_ns):
                error = changed_while_read()
                error.filename = path
                raise error
            yield file


def _is_as_seen(status: os.stat_result, size: int, mtime_ns: int | None) -> bool:
    return status.st_size == size and mtime_ns in (None, status.st_mtime_ns)
