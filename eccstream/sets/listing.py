"""What a folder holds now. The walk follows no link and opens no file."""

from __future__ import annotations

import errno
import os
import posixpath
import stat
from collections.abc import Set
from contextlib import suppress

from eccstream import system
from eccstream.disk.folder import Folder
from eccstream.disk.marker import is_store
from eccstream.disk.names import (
    GUARD_FOLDER,
    SET_NAME,
    STORE_MARKER,
    is_ours,
    is_working_file,
    journal_path,
    unfinished_mark,
)
from eccstream.disk.patterns import Patterns
from eccstream.match.terms import Seen
from eccstream.sets.manifest import LONGEST_PATH, TOP, Kind, Manifest
from eccstream.sets.place import Place
from eccstream.sets.selection import Selection

_KINDS = {stat.S_IFDIR: Kind.FOLDER, stat.S_IFREG: Kind.FILE, stat.S_IFLNK: Kind.LINK}
_PUBLIC = {Kind.FOLDER: stat.S_IXOTH, Kind.FILE: stat.S_IROTH, Kind.LINK: 0}

_Found = tuple[int, str, Kind, int, int, int, tuple[int, int, int] | None, bool]
"""An entry that waits its turn: its parent, name, kind, mode, size, time, links and mark."""


class Listing(Manifest):
    """A manifest of the folder as it is, without digests until the files are read.

    Sockets, FIFOs, devices, stores and eccstream's own files are left out.

    Attributes:
        errors: Why an entry could not be listed or read.
        links: For each file with several names, its device, its inode and how many those are.
        interrupted: The files and folders that a repair was killed in the middle of.
        public: Whether by their modes everyone may read all the files.
        owners: The users who own any entry.
        has_parity: Whether any sidecar or other set lies among the entries.
    """

    def __init__(
        self,
        folder: Folder | None,
        patterns: Patterns,
        part: Selection | None = None,
        left_out: Set[str] = frozenset(),
    ) -> None:
        """A folder that is gone has no entries. With `part`, the walk keeps to what that names."""
        super().__init__(list(patterns.origins))
        self.patterns, self._part = patterns, part or Selection()
        self._left_out = left_out
        self.errors: dict[int, OSError] = {}
        self.links: dict[int, tuple[int, int, int]] = {}
        self.interrupted: set[int] = set()
        self.public, self.has_parity = True, False
        self.owners: set[int] = set()
        if folder:
            self._walk(folder)

    def seen(self, entry: int, place: Place) -> Seen:
        inside, links = self.path(entry), self.links.get(entry)
        return Seen(
            place.full(inside),
            place.show(inside),
            self.sizes[entry],
            self.mtime_ns(entry),
            links[:2] if links else None,
            entry in self.interrupted,
            self.known_digest(entry),
        )

    def fail(self, entry: int, error: OSError) -> None:
        self.errors[entry] = OSError(error.errno, error.strerror)  # without its traceback's memory

    def _walk(self, folder: Folder) -> None:
        marked = _is_marked(folder.path, Kind.FOLDER)
        waiting = [self._found(folder.path, TOP, "", Kind.FOLDER, folder.at("").status(), marked)]
        while waiting:
            parent, name, kind, mode, size, mtime_ns, links, marked = waiting.pop()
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
                    self.fail(len(self), error)
            entry = self.add(parent, name, kind, mode, size, mtime_ns)
            if links:
                self.links[entry] = links
            if marked:
                self.interrupted.add(entry)

    def _list(self, folder: Folder, path: str) -> list[_Found] | None:
        """What lies in the next entry, in the order of the names' bytes; None if it is a store."""
        opened, parent, prefix = folder.at(path), len(self), f"{path}/" if path else ""
        names = opened.names()
        if path and STORE_MARKER in names and is_store(opened.path):
            return None
        has_marks = any(map(is_working_file, names))
        if path in (way := self._part.on_the_way) and path not in self._part.only:
            names = [n for n in names if prefix + n in way or prefix + n in self._part.only]
        if self.patterns:
            names = [name for name in names if not self.patterns.match(name, prefix + name)]
        if self._left_out:
            names = [name for name in names if prefix + name not in self._left_out]
        found, room = [], LONGEST_PATH - len(system.encode_name(prefix))
        raws = system.encode_name("/".join(names)).split(b"/")
        for raw, name in sorted(zip(raws, names, strict=False)):
            try:
                status = opened.status(name)
            except FileNotFoundError:  # removed since it was listed
                continue
            kind = _KINDS.get(system.kind_of(status))
            if kind is None or name == GUARD_FOLDER:
                continue
            if kind != Kind.FOLDER and is_ours(name):
                self.has_parity |= bool(path) or name != SET_NAME
                continue
            if len(raw) > room:
                raise OSError(errno.ENAMETOOLONG, f"holds a path of over {LONGEST_PATH:,} bytes")
            marked = has_marks and _is_marked(os.path.join(opened.path, name), kind)
            found.append(self._found(opened.path, parent, name, kind, status, marked))
        return found

    def _found(
        self, above: str, parent: int, name: str, kind: Kind, status: os.stat_result, marked: bool
    ) -> _Found:
        self.owners.add(status.st_uid)
        mode = system.plain_mode(status, lambda: os.path.join(above, name))
        self.public &= mode & _PUBLIC[kind] == _PUBLIC[kind]
        size, links = status.st_size if kind == Kind.FILE else 0, None
        if size and status.st_nlink > 1:
            links = status.st_dev, system.inode_of(status), status.st_nlink
        return parent, name, kind, mode, size, status.st_mtime_ns, links, marked


def _is_marked(path: str, kind: Kind) -> bool:
    """In a folder that others can write to, a mark of theirs must not change a folder's mode."""
    if kind == Kind.FILE:
        return os.path.lexists(journal_path(path))
    with suppress(OSError):
        return kind == Kind.FOLDER and system.is_trusted(unfinished_mark(path), path)
    return False
