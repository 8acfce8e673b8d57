"""The folder that holds a guarded folder's parts, and all else that is kept for it."""

from __future__ import annotations

import errno
import json
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from eccstream import system
from eccstream.disk.locks import open_locked
from eccstream.disk.marker import record_top, recorded_top
from eccstream.disk.names import (
    GUARD_FOLDER,
    GUARD_SETTINGS,
    GUARD_UNDO,
    STORE_MARKER,
    TEMPORARY_SUFFIX,
    is_part_name,
    is_working_file,
)
from eccstream.disk.output import AtomicFile
from eccstream.disk.patterns import Patterns
from eccstream.disk.reading import open_regular, read_bytes
from eccstream.errors import EccError, UsageError
from eccstream.guard.settings import LONGEST_TEXT, Settings, settings_in
from eccstream.guard.state import Running
from eccstream.match.terms import folders_above
from eccstream.reasons import Reason, because
from eccstream.scrub.set_finder import is_guard_store
from eccstream.sets.listing import Listing
from eccstream.sets.place import Place
from eccstream.sets.selection import Selection

LEDGER, _LOCK, _PROGRESS, _README = "ledger.db", "lock", "progress.json", "README.txt"
_GITIGNORE = ".gitignore"
"""Parts that were committed could rebuild files that git is told to ignore."""
_OURS = LEDGER, _LOCK, _PROGRESS, _README, _GITIGNORE, GUARD_SETTINGS, GUARD_UNDO, STORE_MARKER
_HEADING = "# The settings of eccstream guard. Its options change them, and so can you.\n"


class GuardStore:
    """Nothing is written before `prepare`. The `place` has the store for its path."""

    def __init__(self, place: Place) -> None:
        self.place, self.folder = place, place.path
        self.is_inside = place.path == os.path.join(place.folder, GUARD_FOLDER)
        self.exists = is_guard_store(place.path)
        if self.is_inside and os.path.lexists(place.path):
            is_folder = system.kind_of(os.lstat(place.path)) == stat.S_IFDIR
            if not (is_folder and system.is_trusted(place.path, place.folder)):
                raise EccError(f"{place.shown_set} is a link or another user's; move it away")

    @classmethod
    def of(cls, shown: str, store: str | None) -> GuardStore:
        folder = os.path.realpath(shown)
        if not stat.S_ISDIR(os.stat(shown).st_mode):
            raise UsageError(f"{shown} is not a folder; to protect one file, use protect")
        if store is None:
            return cls(
                Place(
                    folder,
                    shown,
                    os.path.join(folder, GUARD_FOLDER),
                    os.path.join(shown, GUARD_FOLDER),
                )
            )
        place = Place(folder, shown, os.path.realpath(store), store)
        if Place(place.path, "", "", "").inside(os.path.join(folder, "")) is not None:
            raise UsageError(f"{shown} lies inside the store {store}; name a store of its own")
        return cls(place)

    def path(self, name: str) -> str:
        return os.path.join(self.folder, name)

    def part_place(self, name: str) -> Place:
        return Place(
            self.place.folder,
            self.place.shown,
            self.path(name),
            os.path.join(self.place.shown_set, name),
        )

    def part_names(self) -> list[str]:
        """The oldest first."""
        names = filter(is_part_name, os.listdir(self.folder) if self.exists else ())
        return sorted(names, key=lambda name: (number_of(name), name))

    def refuse_if_absent(self, *, may_begin: bool, afresh: bool = False) -> None:
        """A disk that is not mounted looks like a store that is yet to be begun."""
        if self.exists:
            return
        shown, inside = self.place.shown, self.place.full(GUARD_FOLDER)
        noted = system.folder_note(self.place.folder)
        known = inside if is_guard_store(inside) else system.decode_name(noted) if noted else None
        if known and not afresh:
            cause = f"no parity is in {self.place.shown_set}; that of {shown} was kept in {known}"
            raise because(Reason.STORE_ELSEWHERE, EccError(cause))
        if self.is_inside and not afresh and (outer := _guard_above(self.place.folder)):
            raise EccError(f"{shown} lies in the guarded folder {outer}; name that")
        if not may_begin:
            raise because(Reason.NOT_GUARDED, EccError(f"{shown} is not guarded"))

    def has_other_tree(self) -> bool:
        """Whether it was last used for another path. That may be where the folder used to be."""
        top = None if self.is_inside else recorded_top(self.folder)
        if top and top != self.place.folder and os.path.isdir(top):
            raise EccError(
                f"{self.place.shown_set} is the store of {top}; give each folder its own, "
                f"or if that folder is now {self.place.folder}, remove {self.path(STORE_MARKER)}"
            )
        return top not in (None, self.place.folder)

    @property
    def is_marked(self) -> bool:
        return os.path.lexists(self.path(STORE_MARKER))

    def has_other_parity(self) -> bool:
        """Whether it is also a store of sidecars or sets."""
        names = set(os.listdir(self.folder) if self.exists else ()).difference(_OURS)
        return not all(
            is_part_name(name) or name.startswith((LEDGER, "lost+found")) for name in names
        )

    def begin(self, listing: Listing) -> None:
        os.makedirs(self.folder, 0o755 if listing.public else 0o700, exist_ok=True)
        self.exists = True

    def prepare(self, listing: Listing) -> None:
        """Put back what is missing here, and keep it as private as the most private file."""
        status = os.stat(self.folder)
        if not listing.public and status.st_mode & 0o077:
            system.is_accepted(lambda: os.chmod(self.folder, stat.S_IRWXU))
        top = recorded_top(self.folder)
        if top is None or not (self.is_inside or top == self.place.folder):
            record_top(self.folder, self.place.folder)
        note = None if self.is_inside else system.encode_name(self.folder)
        if system.folder_note(self.place.folder) != note:
            system.set_folder_note(self.place.folder, note)
        if not os.path.lexists(self.path(_README)):
            with open(os.path.join(os.path.dirname(__file__), _README), "rb") as text:
                self._write(_README, text.read())
        if not os.path.lexists(self.path(_GITIGNORE)):
            self._write(_GITIGNORE, b"*\n")
        for name in filter(is_working_file, os.listdir(self.folder)):
            if name.endswith(TEMPORARY_SUFFIX):  # what a killed run left
                self.remove(name)

    def give_away(self, listing: Listing) -> None:
        """What root has made goes to the owner of all the files, whose own runs need it."""
        top = os.stat(self.place.folder)
        if system.is_root() and listing.owners == {top.st_uid}:
            for path in (self.folder, *map(self.path, _OURS)):
                with suppress(OSError):
                    if (status := os.lstat(path)).st_uid != top.st_uid and (
                        path == self.folder or status.st_nlink == 1
                    ):
                        system.give_away(path, top)

    @contextmanager
    def locked(self, *, writing: bool) -> Iterator[None]:
        if writing and not os.path.lexists(self.path(_LOCK)):
            with suppress(FileExistsError), AtomicFile(self.path(_LOCK)) as lock:
                lock.commit()
        if not os.path.lexists(self.path(_LOCK)):
            yield
            return
        with open_locked(self.path(_LOCK), exclusive=writing):
            yield

    def read_settings(self) -> Settings | None:
        """None if there are none."""
        try:
            return settings_in(self._read(GUARD_SETTINGS))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write_settings(self, settings: Settings) -> None:
        self._write(GUARD_SETTINGS, (_HEADING + settings.as_text()).encode())

    def tell_progress(self, running: Running) -> None:
        """It is not synced, and a failure is not worth stopping for."""
        with suppress(OSError), AtomicFile(self.path(_PROGRESS), overwrite=True) as file:
            file.write(json.dumps(list(vars(running).values())).encode())
            file.publish()

    def end_progress(self) -> None:
        with suppress(OSError):
            self.remove(_PROGRESS)

    def running(self) -> Running | None:
        """A run that was killed leaves its progress, but not its lock."""
        with (
            suppress(OSError, ValueError, TypeError, OverflowError, RecursionError, EccError),
            open_regular(self.path(_LOCK)) as lock,
        ):
            started, phase, done, total = json.loads(self._read(_PROGRESS))
            try:
                system.lock(lock.descriptor, exclusive=False)
            except OSError as error:
                if error.errno == errno.EAGAIN:
                    return Running(float(started), str(phase), int(done), int(total))
        return None

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            system.remove(self.path(name))

    def _read(self, name: str) -> bytes:
        with open_regular(self.path(name)) as file:
            if file.size > LONGEST_TEXT:
                raise UsageError("is over 1 MiB")
            return bytes(read_bytes(file.descriptor, file.size, 0))

    def _write(self, name: str, data: bytes) -> None:
        with AtomicFile(self.path(name), overwrite=True) as file:
            file.write(data)
            file.commit()


def _guard_above(folder: str) -> str | None:
    """The nearest guarded folder that does not leave this one out."""
    for above in folders_above(folder):
        with suppress(EccError, OSError):
            if (store := GuardStore.of(above, None)).exists:
                patterns = Patterns.as_typed((store.read_settings() or Settings()).exclude)
                inside = store.place.inside(folder) or ""
                if Selection(excludes=patterns.below(above)).covers(inside):
                    return above
    return None


def number_of(name: str) -> int:
    return int(name.split("-")[1])


def part_name(number: int) -> str:
    """No name is used twice, even if all that knew of an earlier part of this number is lost."""
    return f"part-{number:06}-{os.urandom(4).hex()}.eccs"
