"""Find the sets that a command is about. No file is opened."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import PurePath

from eccstream.disk.names import SET_NAME
from eccstream.disk.reading import stamp_of
from eccstream.scrub.store import Store


@dataclass
class SetTarget:
    """A set to work on.

    Attributes:
        shown, folder: Its folder as the user would write it, and the real path.
        shown_set, path: The same for its own file.
        stamp: What tells the set that was seen from any later one; None without one.
        sure: Whether the user or a store says which folder it is. If not, the set may know better.
        named: Whether the user named the set itself.
        only: The paths in the folder that were named; none if all of it is meant.
        excludes: The command's patterns, as they apply from the folder down.
    """

    shown: str
    folder: str
    shown_set: str
    path: str
    stamp: tuple[int, int] | None = None
    sure: bool = True
    named: bool = False
    only: set[str] = field(default_factory=set)
    excludes: tuple[str, ...] = ()


class SetFinder:
    """Gathers targets, one for each set however often it is met."""

    def __init__(self, store: Store | None, excludes: Sequence[str]) -> None:
        self._store, self._excludes = store, excludes
        self.targets: dict[str, SetTarget] = {}

    def add_folder(
        self, shown: str, folder: str, name: str = SET_NAME, walked: str = "", only: str = ""
    ) -> SetTarget:
        """The set in a folder or its mirror. `walked` is the way there from what was named."""
        path = os.path.join(self._store.mirror(folder) if self._store else folder, name)
        shown_set = path if self._store else os.path.join(shown, name)
        target = SetTarget(shown, folder, shown_set, path, sure=self._store is not None)
        return self._add(target, walked, only)

    def add_set(self, shown_set: str, shown: str | None = None) -> SetTarget:
        """A set that was named, with its folder or without."""
        path = os.path.realpath(shown_set)
        beside = os.path.dirname(path if os.path.islink(shown_set) else shown_set)
        folder = os.path.dirname(path) if shown is None else os.path.realpath(shown)
        target = SetTarget(shown or beside, folder, shown_set, path, sure=shown is not None)
        target = self._add(target, "", "")
        target.named = True
        return target

    def folder_above(self, real: str) -> str | None:
        """The nearest folder with a set, above a file or folder that may be gone."""
        folders = [*map(str, PurePath(real).parents)]
        existing = next(filter(os.path.lexists, [real, *folders]))
        # In a folder that others can write to, a set of theirs has no say over our files.
        trusted = (0, os.geteuid(), os.lstat(existing).st_uid)
        for folder in takewhile(self._store.covers, folders) if self._store else folders:
            path = os.path.join(self._store.mirror(folder) if self._store else folder, SET_NAME)
            if os.path.isfile(path) and os.lstat(path).st_uid in trusted:
                return folder
        return None

    def add_member(self, shown: str, real: str, folder: str) -> None:
        """Leave a file or folder to the set of a folder above it."""
        inside, plain = os.path.relpath(real, folder), os.path.normpath(shown)
        above = plain.removesuffix(inside) if f"/{plain}".endswith(f"/{inside}") else folder
        self.add_folder(above, folder, only=inside).sure = True

    def _add(self, target: SetTarget, walked: str, only: str) -> SetTarget:
        if known := self.targets.get(target.path):
            known.only = known.only | {only} if known.only and only else set()
            return known
        target.only = {only} if only else set()
        target.stamp = stamp_of(os.lstat(target.path)) if os.path.lexists(target.path) else None
        ways = [os.path.join(way, "") for way in (target.shown, walked) if way]
        target.excludes = tuple(
            next((pattern.removeprefix(way) for way in ways if pattern.startswith(way)), pattern)
            for pattern in self._excludes
        )
        self.targets[target.path] = target
        return target
