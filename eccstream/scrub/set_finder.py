"""Find the sets and the guarded folders that a command is about."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import filterfalse, takewhile

from eccstream import system
from eccstream.disk.names import (
    CONTAINER_SUFFIX,
    GUARD_FOLDER,
    GUARD_SETTINGS,
    SET_NAME,
    has_suffix,
    is_part_name,
)
from eccstream.errors import EccError
from eccstream.match.terms import folders_above
from eccstream.scrub.commands import Command, Protect
from eccstream.scrub.reach import FolderTarget, Reach, Target
from eccstream.sets.home import find_home, has_moved_to
from eccstream.sets.look import SetLook
from eccstream.sets.place import Place, open_set
from eccstream.sets.selection import Selection


class SetFinder:
    """Gathers targets, one for each set or guard however often it is met."""

    def __init__(self, reach: Reach) -> None:
        self._reach, self._store = reach, reach.store

    def add_folder(
        self, shown: str, folder: str, name: str = SET_NAME, walked: str = "", only: str = ""
    ) -> FolderTarget:
        """The set in a folder or its mirror. `walked` is the way there from what was named."""
        path = os.path.join(self._store.mirror(folder) if self._store else folder, name)
        place = Place(folder, shown, path, path if self._store else os.path.join(shown, name))
        return self._add(self._reach.sets, place, walked, only, sure=self._store is not None)

    def add_set(self, shown_set: str, shown: str | None = None) -> FolderTarget:
        """A set that was named, with its folder or without."""
        path = os.path.realpath(shown_set)
        beside = os.path.dirname(path if os.path.islink(shown_set) else shown_set)
        folder = os.path.dirname(path) if shown is None else os.path.realpath(shown)
        place = Place(folder, shown or beside, path, shown_set)
        target = self._add(self._reach.sets, place, "", "", sure=shown is not None)
        target.named = True
        return target

    def add_guard(self, shown: str, folder: str, walked: str = "", only: str = "") -> bool:
        """False if the folder is not guarded."""
        own = self._store and folder == self._store.top and is_guard_store(self._store.folder)
        store = self._store.folder if self._store and own else os.path.join(folder, GUARD_FOLDER)
        if not (own or is_guard_store(store)):
            return False
        place = Place(folder, shown, store, store if own else os.path.join(shown, GUARD_FOLDER))
        self._add(self._reach.guards, place, walked, only, sure=True)
        return True

    def covers(self, real: str) -> bool:
        """Whether there may be a set or a guard above a file."""
        inner = (os.path.join(folder, GUARD_FOLDER) for folder in folders_above(real))
        return (
            bool(self._store)
            or any(map(os.path.lexists, inner))
            or any(self._folders_with_sets(real))
        )

    def add_to_guard_above(self, shown: str, real: str) -> bool:
        """Leave a file or folder, which may be gone, to the guard of a folder above it."""
        for folder in folders_above(real):
            inner = os.path.join(folder, GUARD_FOLDER)
            above = _shown_above(shown, real, folder)
            trusted = not os.path.lexists(inner) or _has_a_say(inner, real)
            if trusted and self.add_guard(above, folder, only=_way(real, folder)):
                return True
        return False

    def add_to_sets_above(self, shown: str, real: str, *, every: bool) -> bool:
        """The same for the nearest set, or for `every` one."""
        found = False
        for folder in self._folders_with_sets(real):
            above, found = _shown_above(shown, real, folder), True
            self.add_folder(above, folder, only=_way(real, folder)).sure = True
            if not every:
                break
        return found

    def add_to_set(self, shown: str, real: str, set_file: str) -> bool:
        """The same for a set that was named. False if its folder is not above the file."""
        path = os.path.realpath(set_file)
        with suppress(EccError, OSError), open_set(path) as (_, stored):
            beside = Place(os.path.dirname(path), "", path, "")
            folder = find_home(beside, stored.manifest)[0].folder
            if folder in folders_above(real):
                place = Place(folder, _shown_above(shown, real, folder), path, set_file)
                self._add(self._reach.sets, place, "", _way(real, folder), sure=True)
                return True
        return False

    def follow_renamed(self, new_folders: Iterable[tuple[str, str]]) -> Iterator[str]:
        """Give the sets of a store whose folders are gone those of these that hold their files."""
        free = dict(new_folders)
        for target in self._reach.sets.values() if self._store and free else ():
            if os.path.lexists(target.place.folder) or not self._store:
                continue
            with suppress(EccError, OSError), open_set(target.place.path) as (_, stored):
                if found := next((f for f in free if has_moved_to(f, stored.manifest)), None):
                    name = os.path.basename(target.place.path)
                    target.place = replace(target.place, folder=found, shown=free.pop(found))
                    target.belongs_at = os.path.join(self._store.mirror(found), name)
                    yield found

    def _folders_with_sets(self, real: str) -> Iterator[str]:
        folders = folders_above(real)
        for folder in takewhile(self._store.covers, folders) if self._store else folders:
            path = os.path.join(self._store.mirror(folder) if self._store else folder, SET_NAME)
            if os.path.isfile(path) and _has_a_say(path, real):
                yield folder

    def _add(
        self, targets: dict[str, FolderTarget], place: Place, walked: str, only: str, *, sure: bool
    ) -> FolderTarget:
        if known := targets.get(place.path):
            if known.only and only:
                known.only.add(only)
            else:
                known.only = set()
            return known
        excludes = self._reach.excludes.below(place.folder, place.shown, walked, f"/{walked}")
        exists = os.path.lexists(place.path)
        targets[place.path] = FolderTarget(place, {only} - {""}, excludes, exists, sure)
        return targets[place.path]


def leave_to_set(command: Command, reach: Reach, look: SetLook) -> None:
    """The walk knew neither what a set leaves out, nor the folder of one that was given a name."""
    place, kept = look.place, Selection(excludes=look.listing.patterns)
    is_protecting = isinstance(command, Protect)
    is_named = os.path.basename(place.path).lower() != SET_NAME
    is_adding = isinstance(command, Protect) and not command.update
    is_news = place.folder != reach.sets[place.path].place.folder or (is_named and not is_adding)

    def is_left_out(path: str) -> bool:
        return (inside := place.inside(path)) is not None and not kept.covers(inside)

    def is_the_sets(target: Target) -> bool:
        path = target.file.path
        if target.stamp or target.named or place.inside(path) is None:
            return False
        if is_left_out(path):
            return is_news or not is_protecting
        return is_news and (is_protecting or not has_suffix(path, CONTAINER_SUFFIX))

    reach.errors = {path: error for path, error in reach.errors.items() if not is_left_out(path)}
    if is_news or kept.excludes:
        reach.files = list(filterfalse(is_the_sets, reach.files))


def is_guard_store(folder: str) -> bool:
    """Its parts are enough to know it by."""
    with suppress(OSError):
        names = [] if os.path.islink(folder) else os.listdir(folder)
        return GUARD_SETTINGS in names or any(map(is_part_name, names))
    return False


def _has_a_say(parity: str, real: str) -> bool:
    """In a folder that others can write to, parity of theirs has no say over our files."""
    return system.is_trusted(parity, next(filter(os.path.lexists, [real, *folders_above(real)])))


def _way(real: str, folder: str) -> str:
    return system.with_slashes(os.path.relpath(real, folder))


def _shown_above(shown: str, real: str, folder: str) -> str:
    inside, plain = os.path.relpath(real, folder), os.path.normpath(shown)
    return plain.removesuffix(inside) if (os.sep + plain).endswith(os.sep + inside) else folder
