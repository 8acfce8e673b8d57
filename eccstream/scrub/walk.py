"""Pair files with their sidecars. A walk follows no symbolic link."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import PurePath
from typing import NamedTuple

from eccstream.codes.spec import CodeSpec
from eccstream.container.check import survey
from eccstream.disk.names import (
    CONTAINER_SUFFIX,
    SET_NAME,
    SET_SUFFIX,
    SIDECAR_SUFFIX,
    STORE_MARKER,
    UNDO_SUFFIX,
    guarded_name,
    has_suffix,
    is_apple_double,
    is_ours,
    match_names,
    sidecar_name,
    strip_suffix,
    undo_path,
)
from eccstream.disk.reading import DiskFile, open_regular, read_around, stamp_of
from eccstream.errors import EccError
from eccstream.outcome import Outcome
from eccstream.reasons import Reason, because
from eccstream.repair.differences import is_blank
from eccstream.repair.undo.stored import is_undo_file
from eccstream.scrub.set_plan import SetFinder, SetTarget
from eccstream.scrub.store import Store, is_store
from eccstream.sets.selection import is_excluded
from eccstream.stream.losses import NotOursError
from eccstream.stream.sector import LABEL_SIZE, FrameId, could_begin_stream, read_label

Entries = dict[str, os.DirEntry[str]]


class Former(NamedTuple):
    """The sidecar that a moved file left behind, and whether the file is still as that has it."""

    sidecar: str
    spec: CodeSpec
    exact: bool
    undo_files: tuple[str, ...]


class Target(NamedTuple):
    """A file to work on.

    Attributes:
        shown: Its path as the user would write it.
        path, sidecar: Absolute, since a worker may be in another folder.
        stamp: What tells the sidecar that the walk saw from any later one; None without one.
        named: Whether the user named this very file.
        wary_up_to: It may be another file if it differs, with at most this share of it intact.
        reread: It may be another file even if its size and time are as recorded.
        sidecar_needed: Its sidecar is the only one of a file that has moved, and has to stay.
        inode: Its device and number, if it has other names too.
        half_repaired: A repair of it was killed, perhaps under another of its names.
    """

    shown: str
    path: str
    sidecar: str
    size: int = 0
    stamp: tuple[int, int] | None = None
    named: bool = False
    mtime_ns: int = 0
    is_device: bool = False
    former: Former | None = None
    wary_up_to: float | None = None
    reread: bool = False
    sidecar_needed: bool = False
    inode: tuple[int, int] | None = None
    half_repaired: bool = False


@dataclass
class Plan:
    """The files there are, the sidecars whose files are gone, the sets, and what failed.

    Attributes:
        mirrors: The folders of the `store` that were met.
    """

    files: list[Target] = field(default_factory=list)
    orphans: list[Target] = field(default_factory=list)
    sets: dict[str, SetTarget] = field(default_factory=dict)
    errors: list[Outcome] = field(default_factory=list)
    undo_files: list[Target] = field(default_factory=list)
    store: Store | None = None
    mirrors: set[str] = field(default_factory=set)


class Walker:
    """Below a set, only files that have a sidecar or are named as containers become targets."""

    def __init__(
        self,
        store: Store | None,
        excludes: Sequence[str] = (),
        *,
        protecting: bool = False,
        updating: bool = False,
        alone: bool = False,
    ) -> None:
        """`alone` says that only one path will be added, and not all that `*` stands for."""
        self._alone = alone and not protecting
        self._store, self._excludes = store, [pattern.rstrip("/") for pattern in excludes]
        self._protecting, self._updating = protecting, updating
        self.sets = SetFinder(store, self._excludes)
        self.plan = Plan(sets=self.sets.targets, store=store)
        self._seen: set[str] = set()
        self._matched: dict[str, dict[str, str]] = {}
        self._renamed_folders: dict[str, dict[str, str]] = {}
        self._is_foreign = cache(_is_foreign)

    def add(self, shown: str) -> None:
        """Add what the user named. A link is followed here, and nowhere else."""
        real = os.path.realpath(shown)
        try:
            if os.path.isdir(real):
                _refuse_store(real)
                self._walk(shown, real)
            elif any(
                has_suffix(path, SET_SUFFIX) for path in (shown, real)
            ) and not self._only_named_as_parity(real):
                _refuse_store(os.path.dirname(real))
                self._add_undo_file(self.sets.add_set(shown))
            else:
                self._add_file(shown, real)
        except OSError as error:
            self._fail(shown, real, error)

    def add_as_set(self, shown: str, set_file: str | None) -> None:
        """Add a folder for its set alone, which need not be there yet."""
        real = os.path.realpath(shown)
        try:
            _refuse_store(real)
            if set_file:
                target = self.sets.add_set(set_file, shown)
            else:
                target = self.sets.add_folder(shown, real)
            target.sure = True
            self._add_undo_file(target)
        except OSError as error:
            self._fail(shown, real, error)

    def _add_undo_file(self, target: SetTarget) -> None:
        if (path := undo_path(target.path)) not in self._seen and is_undo_file(path):
            self._seen.add(path)
            self.plan.undo_files.append(Target(undo_path(target.shown_set), path, ""))

    def _only_named_as_parity(self, path: str) -> bool:
        """A file of the user's may have such a name too, and may have had its sidecar for years.

        Without one, a name that we would choose ourselves is taken for parity that is ruined.
        """
        if not path.lower().endswith((SET_SUFFIX, SIDECAR_SUFFIX)):
            return False
        folder, name = os.path.split(path)
        chosen_by_user = has_suffix(name, SET_SUFFIX) and name.lower() != SET_NAME
        sidecar = os.path.join(self._mirror(folder), sidecar_name(name))
        return (chosen_by_user or os.path.lexists(sidecar)) and self._is_foreign(path)

    def _sort_out(self, entries: Entries, stored: Entries) -> tuple[list[str], Entries]:
        """The user's files in a folder, and the sidecars in its mirror."""
        # Most names with our suffixes are plain sidecars, and cost no call to the system here.
        doubted = [
            entry
            for name, entry in entries.items()
            if has_suffix(name, SET_SUFFIX)
            or (has_suffix(name, SIDECAR_SUFFIX) and sidecar_name(name) in stored)
        ]
        files, sidecars = _users_files(entries), _sidecars(stored)
        for entry in doubted:
            if self._only_named_as_parity(entry.path):
                files.append(entry.name)
                if sidecars.get(entry.name) is entry:
                    del sidecars[entry.name]
        return files, sidecars

    def _add_file(self, shown: str, real: str) -> None:
        folder, name = os.path.split(real)
        # A sidecar stands for its file, so that `verify *` does the right thing.
        is_sidecar = all(has_suffix(path, SIDECAR_SUFFIX) for path in (real, shown))
        if is_sidecar and not (self._store or self._only_named_as_parity(real)):
            _refuse_store(folder)
            if is_apple_double(real):
                return
            own, name = name, guarded_name(real)
            if not os.path.lexists(os.path.join(folder, name)):
                name = next((f for f, s in self._sidecar_names(folder).items() if s == own), name)
            shown, real = os.path.join(os.path.dirname(shown), name), os.path.join(folder, name)
        if real in self._seen or self._is_excluded(name, shown):
            return
        if not self._alone and has_suffix(name, UNDO_SUFFIX) and is_undo_file(real):
            self.plan.undo_files.append(Target(shown, real, ""))
            return
        self._seen.add(real)
        sidecar = os.path.join(self._mirror(folder), sidecar_name(name))
        if not os.path.lexists(sidecar) and name in self._sidecar_names(folder):
            sidecar = os.path.join(self._mirror(folder), self._sidecar_names(folder)[name])
        if is_apple_double(sidecar):
            return
        stamp = stamp_of(os.lstat(sidecar)) if os.path.lexists(sidecar) else None
        if stamp and not os.path.lexists(real):
            self.plan.orphans.append(Target(shown, real, sidecar, 0, stamp, named=True))
            self.plan.mirrors.add(os.path.dirname(sidecar))
            return
        above = None if stamp or self._protecting else self.sets.folder_above(real)
        if above and not _is_container(real):
            self.sets.add_member(shown, real, above)
            return
        status = os.lstat(real)
        if not stat.S_ISREG(status.st_mode):
            raise OSError(errno.EINVAL, "not a regular file", real)
        size, mtime_ns = status.st_size, status.st_mtime_ns
        target = Target(shown, real, sidecar, size, stamp, True, mtime_ns, inode=_shared(status))
        self.plan.files.append(target)

    def _sidecar_names(self, folder: str) -> dict[str, str]:
        """For each file of a folder that has a sidecar, the name that it goes by there."""
        if folder not in self._matched:
            try:
                entries, mirror = _list(folder), self._mirror(folder)
                stored = entries if mirror == folder else _list(mirror, may_be_absent=True)
                self._matched[folder] = _match(*self._sort_out(entries, stored))
            except OSError:  # a folder that cannot be listed may still be entered
                self._matched[folder] = {}
        return self._matched[folder]

    def _walk(self, shown_top: str, top: str) -> None:
        own_set = os.path.lexists(os.path.join(self._mirror(top), SET_NAME))
        if above := None if own_set or self._protecting else self.sets.folder_above(top):
            self.sets.add_member(shown_top, top, above)
        waiting = [("", True, above is not None)]
        while waiting:
            inside, exists, covered = waiting.pop()
            shown, folder = (
                os.path.join(shown_top, inside),
                os.path.normpath(os.path.join(top, inside)),
            )
            if folder in self._seen or (self._store and inside and folder == self._store.folder):
                continue
            self._seen.add(folder)
            mirror = self._mirror(folder)
            try:
                entries = _list(folder) if exists else {}
                if STORE_MARKER in entries and is_store(folder):
                    continue
                stored = entries if mirror == folder else _list(mirror, may_be_absent=True)
                covered |= self._add_sets(shown, folder, inside, stored)
                self._pair(shown, folder, inside, entries, stored, covered)
            except OSError as error:
                self._fail(shown, folder, error)
                continue
            present = _folders(entries)
            gone = _folders(stored).difference(match_names(present, _folders(stored)).values())
            for name in sorted(present | gone, reverse=True):
                if not self._is_excluded(
                    name, os.path.join(inside, name), os.path.join(shown, name)
                ):
                    waiting.append((os.path.join(inside, name), name in present, covered))

    def _add_sets(self, shown: str, folder: str, inside: str, stored: Entries) -> bool:
        """Whether the files from here down are left to the folder's set."""
        covered = False
        for name, entry in stored.items():
            # A link is not followed, but in the place of the folder's set it must not go unsaid.
            is_file = entry.is_file(follow_symlinks=False)
            if not (has_suffix(name, SET_SUFFIX) if is_file else _is_set_link(entry)):
                continue
            spellings = name, os.path.join(inside, name), os.path.join(shown, name)
            no_set = is_apple_double(entry.path) or self._only_named_as_parity(entry.path)
            if not (no_set or self._is_excluded(*spellings)):
                self.sets.add_folder(shown, folder, name, walked=inside)
                covered |= name.lower() == SET_NAME
        # Whoever asks for sidecars in the very folder of a set wants both.
        return covered and (bool(inside) or self._updating or not self._protecting)

    def _pair(
        self, shown: str, folder: str, inside: str, entries: Entries, stored: Entries, covered: bool
    ) -> None:
        mirror = self._mirror(folder)
        files, sidecars = self._sort_out(entries, stored)
        matched = _match(files, sidecars)
        # Each ends in a slash, or is empty: to add a name takes a tenth of the time of a join.
        at, shown_at, inside_at, mirror_at = (
            os.path.join(path, "") for path in (folder, shown, inside, mirror)
        )

        def add(to: list[Target], name: str, file: os.DirEntry[str] | None, own: str) -> None:
            sidecar = sidecars.pop(own, None)
            path, display = at + name, shown_at + name
            if path in self._seen or self._is_excluded(name, inside_at + name, display):
                return
            self._seen.add(path)
            try:
                status = file.stat(follow_symlinks=False) if file else None
                size, mtime_ns = (status.st_size, status.st_mtime_ns) if status else (0, 0)
                stamp = stamp_of(sidecar.stat(follow_symlinks=False)) if sidecar else None
                stored_at, inode = mirror_at + own, _shared(status) if status else None
                to.append(
                    Target(display, path, stored_at, size, stamp, mtime_ns=mtime_ns, inode=inode)
                )
            except FileNotFoundError:
                pass  # removed since it was listed, perhaps by another run
            except OSError as error:
                self._fail(display, path, error)

        for name in files:
            is_container = not self._protecting and has_suffix(name, CONTAINER_SUFFIX)
            # A set takes in no file that has a name like ours.
            if covered and not (is_container or name in matched or is_ours(name)):
                continue
            own = matched.get(name) or sidecar_name(name)
            # macOS keeps a sidecar's attributes in the very name that one for `._NAME` would have.
            if name in matched or own not in stored or not is_apple_double(stored[own].path):
                add(self.plan.files, name, entries[name], own)
        for own in list(sidecars):
            if not _was_ours(name := strip_suffix(own, SIDECAR_SUFFIX), entries, stored):
                add(self.plan.orphans, name, None, own)
        for name, entry in stored.items():
            display = shown_at + name
            if _is_undo_file(entry) and not self._is_excluded(name, inside_at + name, display):
                self.plan.undo_files.append(
                    Target(display if mirror == folder else entry.path, entry.path, "")
                )
        if mirror != folder:
            self.plan.mirrors.add(mirror)

    def _mirror(self, folder: str) -> str:
        """Where a folder's sidecars are, also if the store spells its name another way."""
        if not self._store:
            return folder
        mirror = self._store.mirror(folder)
        if len(folder) <= len(self._store.top) or os.path.lexists(mirror):
            return mirror
        parent, name = os.path.split(folder)
        above = self._mirror(parent)
        if parent not in self._renamed_folders:
            self._renamed_folders[parent] = {}
            with suppress(OSError):
                self._renamed_folders[parent] = match_names(os.listdir(parent), os.listdir(above))
        return os.path.join(above, self._renamed_folders[parent].get(name, name))

    def _is_excluded(self, *spellings: str) -> bool:
        return is_excluded(self._excludes, *spellings)

    def _fail(self, shown: str, path: str, error: OSError) -> None:
        outcome = Outcome.of_error(path, error)
        outcome.path = shown
        self.plan.errors.append(outcome)


def looks_like_container(file: DiskFile) -> bool:
    """A walk cannot search every file for sectors, so it goes by the name and the first label."""
    label = bytearray(LABEL_SIZE)
    read_around(file, memoryview(label), 0, [])
    labelled = could_begin_stream(label) and FrameId.parse(read_label(label)) is not None
    return labelled or (has_suffix(file.path, CONTAINER_SUFFIX) and not is_apple_double(file.path))


def _shared(status: os.stat_result) -> tuple[int, int] | None:
    return (status.st_dev, status.st_ino) if status.st_nlink > 1 else None


def _is_container(path: str) -> bool:
    try:
        with open_regular(path) as file:
            return looks_like_container(file)
    except OSError:
        return False


def _is_foreign(path: str) -> bool:
    """Whether a file holds something, and none of it is a sector of ours."""
    try:
        with open_regular(path) as file:
            if not (looks_like_container(file) or is_blank(file) or is_apple_double(path)):
                survey(file)
    except NotOursError:
        return True
    except (EccError, OSError):
        pass
    return False


def _was_ours(name: str, entries: Entries, stored: Entries) -> bool:
    """An older release takes our sets and undo files for the user's, and gives them sidecars."""
    if not is_ours(name):
        return False
    if has_suffix(name, UNDO_SUFFIX) and name not in entries:
        served = strip_suffix(name, UNDO_SUFFIX)
        return served in entries or served + SET_SUFFIX in stored
    return name in entries or name.lower() == SET_NAME


def _is_set_link(entry: os.DirEntry[str]) -> bool:
    return entry.name == SET_NAME and entry.is_symlink()


def _users_files(entries: Entries) -> list[str]:
    return [
        name
        for name, entry in entries.items()
        if entry.is_file(follow_symlinks=False)
        and (not _is_undo_file(entry) if has_suffix(name, UNDO_SUFFIX) else not is_ours(name))
    ]


def _is_undo_file(entry: os.DirEntry[str]) -> bool:
    """A file of the user's may have such a name too, and may have had its sidecar for years."""
    return has_suffix(entry.name, UNDO_SUFFIX) and is_undo_file(entry.path)


def _sidecars(stored: Entries) -> Entries:
    return {
        name: entry
        for name, entry in stored.items()
        if has_suffix(name, SIDECAR_SUFFIX)
        and not (entry.is_dir(follow_symlinks=False) or is_apple_double(entry.path))
    }


def _match(files: list[str], sidecars: Entries) -> dict[str, str]:
    """A copy to another disk may have changed the case of a name, or the form of its accents."""
    owners = {sidecar_name(name): name for name in files} if sidecars else {}
    return {owners[own]: found for own, found in match_names(owners, sidecars).items()}


def _refuse_store(folder: str) -> None:
    for above in map(str, (folder, *PurePath(folder).parents)):
        if os.path.lexists(os.path.join(above, STORE_MARKER)) and is_store(above):
            cause = f"is part of a store, {above}"
            raise because(Reason.INSIDE_STORE, OSError(errno.EINVAL, cause))


def _list(folder: str, *, may_be_absent: bool = False) -> Entries:
    if may_be_absent and (os.path.islink(folder) or not os.path.lexists(folder)):
        return {}
    with os.scandir(folder) as entries:
        return {entry.name: entry for entry in sorted(entries, key=lambda entry: entry.name)}


def _folders(entries: Entries) -> set[str]:
    return {name for name, entry in entries.items() if entry.is_dir(follow_symlinks=False)}
