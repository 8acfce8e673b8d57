"""Put back what the repairs of a folder's members displaced, from the undo file that they share."""

from __future__ import annotations

import errno
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Set
from contextlib import suppress
from functools import partial

from eccstream.disk.locks import open_locked
from eccstream.disk.patterns import Patterns
from eccstream.disk.reading import open_regular
from eccstream.errors import EccError
from eccstream.match.terms import Seen
from eccstream.outcome import Outcome, attempt
from eccstream.repair.leaves import content_digest
from eccstream.repair.undo.steps import Undo
from eccstream.repair.undo.stored import UndoFile
from eccstream.sets.files import Files
from eccstream.sets.listing import Listing
from eccstream.sets.selection import Selection


class MembersUndo:
    """Paths come from the listing, and never from the undo file, which is read and written once."""

    def __init__(self, stored: UndoFile, files: Files) -> None:
        self._stored, self._files = stored, files
        self._listing = Listing(files.folder, Patterns())
        self._names = Counter(link[:2] for link in self._listing.links.values())
        self._undone: dict[str, str] = {}

    def put_back(self, selection: Selection, done: Set[str], force: bool) -> dict[str, Outcome]:
        """The outcome of each file that is not `done` and has a repair to undo, by its path."""
        listing, marks = self._listing, selection.marks(self._listing)
        files = (listing.seen(e, self._files.place) for e in listing.files() if marks[e])
        kept = self._kept_as([seen for seen in files if seen.path not in done])
        for seen, name in kept.items() if len(kept) > 1 else ():
            with suppress(EccError, OSError), self._files.open(seen) as file:
                Undo(self._stored, name).prepare(file, force)
        return {
            seen.path: attempt(seen.path, seen.shown, partial(self._put_back, seen, name, force))
            for seen, name in kept.items()
        }

    def forget(self, paths: Iterable[str]) -> None:
        """Once their parity has taken these files as they are."""
        for path in filter(self._undone.__contains__, paths):
            with self._files.pinned(path) as pinned, open_regular(pinned) as file:
                Undo(self._stored, self._undone[path]).forget(file)
        self._stored.save()

    def _kept_as(self, files: list[Seen]) -> dict[Seen, str]:
        """For each file, the name under which it was repaired. It may have been renamed since."""
        place, stored = self._files.place, self._stored
        results: dict[int, dict[bytes, list[str]]] = defaultdict(lambda: defaultdict(list))
        for name in stored.names():
            for entry in stored.entries_of(name):
                results[entry.base_size][entry.base_digest].append(name)
        kept, taken = {}, set()
        for seen in files:
            own = place.inside(seen.path) or ""
            names = results[seen.size].get(self._digest(seen), []) if seen.size in results else []
            left = (name for name in names if name not in taken and self._has_left(name, seen))
            name = own if own in names else next(left, own)
            if stored.entries_of(name):
                kept[seen] = name
                taken.add(name)
        return kept

    def _has_left(self, name: str, seen: Seen) -> bool:
        """Whether this file, and not what now has that name, is the one that was repaired."""
        with suppress(OSError):
            path = self._files.place.full(name)
            return self._digest(Seen.of(path, "", os.lstat(path), False)) != self._digest(seen)
        return True

    def _digest(self, seen: Seen) -> bytes:
        with suppress(OSError), self._files.open(seen) as file:
            return content_digest(file)
        return b""

    def _put_back(self, seen: Seen, name: str, force: bool) -> Outcome:
        with self._files.pinned(seen.path) as pinned, open_locked(pinned, exclusive=True) as file:
            if file.stat.st_nlink > max(1, self._names[seen.inode] if seen.inode else 0):
                cause = "has a hard link outside the folder, so it was not written"
                raise OSError(errno.EMLINK, cause)
            outcome = Undo(self._stored, name).put_back(file, force)
        self._undone[seen.path] = name
        return outcome
