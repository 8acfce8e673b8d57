"""What a folder holds now. The walk follows no link and opens no file."""

from __future__ import annotations

import errno
import os
import posixpath
import stat
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import xxhash

from eccstream import system
from eccstream.disk.folder import Folder
from eccstream.disk.names import JOURNAL_SUFFIX, STORE_MARKER, is_ours, journal_path
from eccstream.disk.reading import DiskFile, Progress, changed_while_read
from eccstream.sets.manifest import LONGEST_PATH, TOP, Kind, Manifest
from eccstream.sets.selection import Selection, is_excluded
from eccstream.stripes.kernels import DIGEST_SIZE

_READ_SIZE = 1 << 20
"""Worth a seek, and small enough to be digested while it is still in the processor's cache."""
_UNREAD = bytes(DIGEST_SIZE)
_KINDS = {stat.S_IFDIR: Kind.FOLDER, stat.S_IFREG: Kind.FILE, stat.S_IFLNK: Kind.LINK}
_PUBLIC = {Kind.FOLDER: stat.S_IXOTH, Kind.FILE: stat.S_IROTH, Kind.LINK: 0}

_Found = tuple[int, str, Kind, int, int, int, int]
"""An entry that waits its turn: its parent, name, kind, mode, size, time and inode."""


class Listing(Manifest):
    """A manifest of the folder as it is, without digests until the files are read.

    Sockets, FIFOs, devices, stores and eccstream's own files are left out.

    Attributes:
        errors: Why an entry could not be listed or read.
        journalled: The files of which a repair was interrupted.
        public: Whether by their modes everyone may read all the files.
        owners: The users who own any entry.
    """

    def __init__(
        self,
        folder: Folder | None,
        excludes: list[str],
        is_store: Callable[[str], bool],
        part: Selection | None = None,
    ) -> None:
        """A folder that is gone has no entries. With `part`, the walk keeps to what that names."""
        super().__init__(excludes)
        self.folder, self._is_store, self._part = folder, is_store, part or Selection()
        self.errors: dict[int, OSError] = {}
        self.inodes = array("Q")
        self.public = True
        self.owners: set[int] = set()
        self._journals: set[tuple[int, str]] = set()
        self._held: dict[int, DiskFile] = {}
        self._buffer = memoryview(bytearray(_READ_SIZE))
        if folder:
            self._walk(folder)
        self.journalled = {
            entry
            for entry in (self.files() if self._journals else ())
            if (self.parents[entry], journal_path(self.names[entry])) in self._journals
        }

    def full_path(self, entry: int) -> str:
        assert self.folder
        return os.path.join(self.folder.path, self.path(entry))

    def is_as_listed(self, entry: int, status: os.stat_result) -> bool:
        return status.st_size == self.sizes[entry] and status.st_mtime_ns == self.mtime_ns(entry)

    @contextmanager
    def holding(self, entry: int, file: DiskFile) -> Iterator[None]:
        """Read an entry through a file that is open already: a lock may shut out any other."""
        self._held[entry] = file
        try:
            yield
        finally:
            del self._held[entry]

    @contextmanager
    def open(self, entry: int) -> Iterator[DiskFile]:
        """A listed file, unless it has been written to since."""
        if entry in self._held:
            yield self._held[entry]
            return
        assert self.folder
        file = self.folder.open(self.path(entry))
        try:
            if not self.is_as_listed(entry, file.stat):
                error = changed_while_read()
                error.filename = file.path
                raise error
            yield file
        finally:
            file.release_cache()
            system.close(file.descriptor)

    def read_digest(self, entry: int, progress: Progress) -> bytes | None:
        """A file's digest, which is read only once. None, with an error kept, if it cannot be."""
        if entry in self.errors:
            return None
        if (digest := self.digest(entry)) == _UNREAD:
            try:
                digest = self._digest_at_once(entry, progress) or self._digest_in_steps(
                    entry, progress
                )
            except OSError as error:
                self._fail(entry, error)
                return None
            self.set_digest(entry, digest)
        return digest

    def _digest_at_once(self, entry: int, progress: Progress) -> bytes | None:
        """Most files are small, and then the calls cost more than the bytes."""
        folder, size = self.folder, self.sizes[entry]
        if not (folder and folder.cached and size <= _READ_SIZE):
            return None
        content = self._buffer[:size]
        count, status = folder.read_whole(self.folder_of(entry), self.names[entry], content)
        if not (count == size and self.is_as_listed(entry, status)):
            return None
        progress(size)
        return xxhash.xxh3_128_digest(content)

    def _digest_in_steps(self, entry: int, progress: Progress) -> bytes:
        state, done, buffer = xxhash.xxh3_128(), 0, self._buffer
        with self.open(entry) as file:
            while done < file.size and (count := file.read_some(buffer[: file.size - done], done)):
                state.update(buffer[:count])
                progress(count)
                done += count
            if done < file.size or file.changed():
                raise changed_while_read()
        return state.digest()

    def _fail(self, entry: int, error: OSError) -> None:
        self.errors[entry] = OSError(error.errno, error.strerror)  # without its traceback's memory

    def _walk(self, folder: Folder) -> None:
        waiting = [self._found(folder.path, TOP, "", Kind.FOLDER, folder.at("").status())]
        while waiting:
            parent, name, kind, mode, size, mtime_ns, inode = waiting.pop()
            if kind != Kind.FILE:
                above = self.path(parent) if name else ""
                try:
                    if kind == Kind.LINK:
                        self.targets[len(self)] = folder.at(above).read_link(name)
                    elif (below := self._list(folder, posixpath.join(above, name))) is None:
                        continue
                    else:
                        waiting += reversed(below)
                except OSError as error:
                    self._fail(len(self), error)
            self.add(parent, name, kind, mode, size, mtime_ns)
            self.inodes.append(inode)

    def _list(self, folder: Folder, path: str) -> list[_Found] | None:
        """What lies in the next entry, in the order of the names' bytes; None if it is a store."""
        opened, parent, prefix = folder.at(path), len(self), f"{path}/" if path else ""
        names = opened.names()
        if path and STORE_MARKER in names and self._is_store(f"{folder.path}/{path}"):
            return None
        self._journals.update((parent, name) for name in names if name.endswith(JOURNAL_SUFFIX))
        if path in (way := self._part.on_the_way) and path not in self._part.only:
            names = [n for n in names if prefix + n in way or prefix + n in self._part.only]
        if self.excludes:
            names = [name for name in names if not is_excluded(self.excludes, name, prefix + name)]
        found, room = [], LONGEST_PATH - len(system.encode_name(prefix))
        raws = system.encode_name("/".join(names)).split(b"/")
        for raw, name in sorted(zip(raws, names, strict=False)):
            try:
                status = opened.status(name)
            except FileNotFoundError:  # removed since it was listed
                continue
            kind = _KINDS.get(system.kind_of(status))
            if kind is None or (kind != Kind.FOLDER and is_ours(name)):
                continue
            if len(raw) > room:
                raise OSError(errno.ENAMETOOLONG, f"holds a path of over {LONGEST_PATH:,} bytes")
            found.append(self._found(opened.path, parent, name, kind, status))
        return found

    def _found(
        self, above: str, parent: int, name: str, kind: Kind, status: os.stat_result
    ) -> _Found:
        self.owners.add(status.st_uid)
        mode = system.plain_mode(status, lambda: os.path.join(above, name))
        self.public &= mode & _PUBLIC[kind] == _PUBLIC[kind]
        size = status.st_size if kind == Kind.FILE else 0
        return parent, name, kind, mode, size, status.st_mtime_ns, system.inode_of(status)
