"""Put back what the repairs of a folder's members displaced, from the undo file that they share."""

from __future__ import annotations

import errno
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from eccstream.disk.locks import open_locked
from eccstream.disk.reading import open_regular
from eccstream.errors import EccError
from eccstream.outcome import Outcome, attempt
from eccstream.repair.undo.steps import Undo
from eccstream.repair.undo.stored import UndoFile
from eccstream.sets.files import Files
from eccstream.sets.listing import Listing


class MembersUndo:
    """Paths come from the listing, and never from the undo file, which is read and written once."""

    def __init__(self, stored: UndoFile, files: Files, listing: Listing) -> None:
        self._stored, self._files, self._listing = stored, files, listing
        self._names = Counter(link[:2] for link in listing.links.values())
        self._undone: dict[str, str] = {}

    def put_back(self, entries: Iterable[int], force: bool) -> dict[str, Outcome]:
        """The outcome of each that has a repair to undo, by its real path."""
        place, listing = self._files.place, self._listing
        kept = [entry for entry in entries if self._stored.entries_of(listing.path(entry))]
        for entry in kept if len(kept) > 1 else ():
            with suppress(EccError, OSError), self._files.open(listing.seen(entry, place)) as file:
                Undo(self._stored, listing.path(entry)).prepare(file, force)
        return {
            (seen := listing.seen(entry, place)).path: attempt(
                seen.path, seen.shown, partial(self._put_back, entry, force)
            )
            for entry in kept
        }

    def forget(self, paths: Iterable[str]) -> None:
        """Once their parity has taken these files as they are."""
        for path in filter(self._undone.__contains__, paths):
            with self._files.pinned(path) as pinned, open_regular(pinned) as file:
                Undo(self._stored, self._undone[path]).forget(file)
        self._stored.save()

    def _put_back(self, entry: int, force: bool) -> Outcome:
        seen, inside = self._listing.seen(entry, self._files.place), self._listing.path(entry)
        with self._files.pinned(seen.path) as pinned, open_locked(pinned, exclusive=True) as file:
            if file.stat.st_nlink > max(1, self._names[seen.inode] if seen.inode else 0):
                cause = "has a hard link outside the folder, so it was not written"
                raise OSError(errno.EMLINK, cause)
            outcome = Undo(self._stored, inside).put_back(file, force)
        self._undone[seen.path] = inside
        return outcome
