"""Pair files with their sidecars. A walk follows no symbolic link."""

from __future__ import annotations

import errno
import os
import stat
from contextlib import suppress
from functools import cache
from pathlib import PurePath

from eccstream import system
from eccstream.disk.marker import is_store
from eccstream.disk.names import (
    CONTAINER_SUFFIX,
    GUARD_FOLDER,
    JOURNAL_SUFFIX,
    SET_NAME,
    SET_SUFFIX,
    SIDECAR_SUFFIX,
    STORE_MARKER,
    UNDO_SUFFIX,
    guarded_name,
    has_suffix,
    is_apple_double,
    is_ours,
    is_part_name,
    match_names,
    sidecar_name,
    strip_suffix,
    undo_path,
)
from eccstream.disk.patterns import Patterns
from eccstream.disk.reading import stamp_of
from eccstream.errors import UsageError
from eccstream.match.terms import Seen
from eccstream.outcome import Outcome
from eccstream.reasons import Reason, because
from eccstream.repair.journal import has_journal
from eccstream.repair.judgement import Rule
from eccstream.repair.undo.stored import is_undo_file
from eccstream.scrub.commands import Accept, Command, Protect, Scope, Undo, rule_of
from eccstream.scrub.entries import (
    Entries,
    folders_in,
    is_container,
    is_foreign,
    is_set_link,
    is_undo_entry,
    list_entries,
    match_sidecars,
    sidecars_in,
    users_files,
    was_ours,
)
from eccstream.scrub.reach import Reach, Target
from eccstream.scrub.set_finder import SetFinder, is_guard_store
from eccstream.scrub.store import Store
from eccstream.sets.place import Place, is_set_file


def find_reach(command: Command, scope: Scope) -> Reach:
    """Nothing is written, and few files are opened."""
    store = None
    if scope.store is not None and scope.paths:
        store = Store(scope.store, scope.paths, writing=isinstance(command, Protect))
    walker = Walker(command, Reach(store, Patterns.as_typed(scope.excludes)), len(scope.paths) == 1)
    for path in scope.paths:
        if scope.set_file and not (isinstance(command, Protect) or os.path.isdir(path)):
            walker.add_as_member(path, scope.set_file)
        elif scope.set_file or (scope.whole and os.path.isdir(path)):
            walker.add_as_set(path, scope.set_file)
        else:
            walker.add(path)
    return walker.finish()


class Walker:
    """Below a set or a guard, only files with sidecars or named as containers become targets."""

    def __init__(self, command: Command, reach: Reach, alone: bool = False) -> None:
        """`alone` says that only one path will be added, and not all that `*` stands for."""
        self._protecting = isinstance(command, Protect)
        self._adding = isinstance(command, Protect) and not command.update
        # These are about one file in all the parity that has it.
        self._asks_all = isinstance(command, Accept | Undo)
        self._accepting = isinstance(command, Accept)
        self._is_forced = rule_of(command) == Rule.FORCED
        self._alone = alone and not self._protecting
        self._reach, self._store, self._sets = reach, reach.store, SetFinder(reach)
        self._seen: set[str] = set()
        self._matched: dict[str, dict[str, str]] = {}
        self._renamed_folders: dict[str, dict[str, str]] = {}
        self._unmirrored: list[tuple[str, str]] = []
        self._is_foreign = cache(is_foreign)

    def add(self, shown: str) -> None:
        """Add what the user named. A link is followed here, and nowhere else."""
        real = os.path.realpath(shown)
        try:
            if os.path.isdir(real) or self._is_given_up_folder(real):
                _refuse_store(real)
                self._walk(shown, real)
            elif any(
                has_suffix(path, SET_SUFFIX) for path in (shown, real)
            ) and not self._only_named_as_parity(real):
                _refuse_store(os.path.dirname(real))
                self._add_undo_file(self._sets.add_set(shown).place)
            elif self._is_renamed_set(real):
                self._add_undo_file(self._sets.add_set(shown).place)
            else:
                self._add_file(shown, real)
        except OSError as error:
            self._fail(shown, real, error)

    def finish(self) -> Reach:
        reach = self._reach
        for folder in self._sets.follow_renamed(self._unmirrored) if reach.sets else ():
            below = os.path.join(folder, "")
            reach.files = [t for t in reach.files if t.stamp or not t.file.path.startswith(below)]
        return reach

    def add_as_set(self, shown: str, set_file: str | None) -> None:
        """Add a folder for its set alone, which need not be there yet."""
        real = os.path.realpath(shown)
        try:
            if os.path.isfile(real):
                raise UsageError(
                    f"a set belongs to one folder, and {shown} is not in that of {set_file}"
                )
            _refuse_store(real)
            if set_file:
                target = self._sets.add_set(set_file, shown)
            else:
                has_set = os.path.lexists(os.path.join(self._mirror(real), SET_NAME))
                if not self._protecting and self._add_to_guard(shown, real) and not has_set:
                    return
                target = self._sets.add_folder(shown, real)
            target.sure = target.whole = True
            self._add_undo_file(target.place)
        except OSError as error:
            self._fail(shown, real, error)

    def add_as_member(self, shown: str, set_file: str) -> None:
        """Add a member of a set that lies elsewhere, or else its folder, which is gone."""
        if not self._sets.add_to_set(shown, os.path.realpath(shown), set_file):
            self.add_as_set(shown, set_file)

    def _is_given_up_folder(self, real: str) -> bool:
        """One that is gone and is to be accepted as that, while its parity lives on in a store."""
        is_gone = self._accepting and not os.path.lexists(real)
        return is_gone and os.path.isdir(self._mirror(real))

    def _is_renamed_set(self, real: str) -> bool:
        """Among all that `*` stands for, an old copy of a set must not bring files back."""
        folder, name = os.path.split(real)
        may_be = self._alone and not (self._asks_all or self._store or is_ours(name))
        has_sidecar = os.path.lexists(os.path.join(folder, sidecar_name(name)))
        return may_be and not has_sidecar and is_set_file(real)

    def _add_to_guard(self, shown: str, real: str) -> bool:
        return self._sets.add_guard(shown, real) or self._sets.add_to_guard_above(shown, real)

    def _add_undo_file(self, place: Place) -> None:
        if (path := undo_path(place.path)) not in self._seen and is_undo_file(path):
            self._seen.add(path)
            self._reach.undo_files.append(_bare(path, undo_path(place.shown_set)))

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
        files, sidecars = users_files(entries), sidecars_in(stored)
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
        if real in self._seen or self._is_excluded(name, name, shown, real):
            return
        if not self._alone and has_suffix(name, UNDO_SUFFIX) and is_undo_file(real):
            self._reach.undo_files.append(_bare(real, shown))
            return
        self._seen.add(real)
        sidecar = os.path.join(self._mirror(folder), sidecar_name(name))
        if not os.path.lexists(sidecar) and name in self._sidecar_names(folder):
            sidecar = os.path.join(self._mirror(folder), self._sidecar_names(folder)[name])
        if is_apple_double(sidecar):
            return
        stamp = stamp_of(os.lstat(sidecar)) if os.path.lexists(sidecar) else None
        is_there = os.path.lexists(real)
        covered = False
        if self._asks_all or not (
            self._protecting or (not stamp and self._sets.covers(real) and is_container(real))
        ):
            covered = self._sets.add_to_guard_above(shown, real)
            # The advice to name a file, or to force its repair, may come from any of its sets.
            every = self._asks_all or self._is_forced or not is_there
            if self._asks_all or not (covered or (stamp and not every)):
                covered |= self._sets.add_to_sets_above(shown, real, every=every)
        if stamp and not is_there:
            self._reach.orphans.append(_bare(real, shown, sidecar, stamp)._replace(named=True))
            self._reach.mirrors.add(os.path.dirname(sidecar))
        elif (
            stamp
            or not covered
            or (self._asks_all and is_there and is_undo_file(undo_path(sidecar)))
        ):
            if not stat.S_ISREG((status := os.lstat(real)).st_mode):
                raise OSError(errno.EINVAL, "not a regular file", real)
            file = Seen.of(real, shown, status, has_journal(real))
            self._reach.files.append(Target(file, sidecar, stamp, named=True))

    def _sidecar_names(self, folder: str) -> dict[str, str]:
        """For each file of a folder that has a sidecar, the name that it goes by there."""
        if folder not in self._matched:
            try:
                entries, mirror = list_entries(folder), self._mirror(folder)
                stored = entries if mirror == folder else list_entries(mirror, may_be_absent=True)
                self._matched[folder] = match_sidecars(*self._sort_out(entries, stored))
            except OSError:  # a folder that cannot be listed may still be entered
                self._matched[folder] = {}
        return self._matched[folder]

    def _walk(self, shown_top: str, top: str) -> None:
        own_set = os.path.lexists(os.path.join(self._mirror(top), SET_NAME))
        covered = False
        if not self._adding and not is_guard_store(os.path.join(top, GUARD_FOLDER)):
            covered = self._sets.add_to_guard_above(shown_top, top)
        if self._asks_all or not (covered or own_set or self._protecting):
            covered |= self._sets.add_to_sets_above(shown_top, top, every=self._asks_all)
        waiting = [("", os.path.isdir(top), covered)]
        while waiting:
            inside, exists, covered = waiting.pop()
            shown = os.path.join(shown_top, inside)
            folder = os.path.normpath(os.path.join(top, inside))
            if folder in self._seen or (self._store and inside and folder == self._store.folder):
                continue
            self._seen.add(folder)
            mirror = self._mirror(folder)
            try:
                entries = list_entries(folder) if exists else {}
                if STORE_MARKER in entries and is_store(folder):
                    continue
                stored = entries if mirror == folder else list_entries(mirror, may_be_absent=True)
                if mirror != folder and not stored:
                    self._unmirrored.append((folder, shown))
                if GUARD_FOLDER in entries or (self._store and folder == self._store.top):
                    covered |= self._sets.add_guard(shown, folder, inside)
                covered |= self._add_sets(shown, folder, inside, stored)
                self._pair(shown, folder, inside, entries, stored, covered)
            except OSError as error:
                self._fail(shown, folder, error)
                continue
            present = folders_in(entries)
            gone = folders_in(stored).difference(match_names(present, folders_in(stored)).values())
            for name in sorted((present | gone) - {GUARD_FOLDER}, reverse=True):
                if not self._is_excluded(
                    name, *(os.path.join(at, name) for at in (inside, shown, folder))
                ):
                    waiting.append((os.path.join(inside, name), name in present, covered))

    def _add_sets(self, shown: str, folder: str, inside: str, stored: Entries) -> bool:
        """Whether the files from here down are left to the folder's set."""
        covered = False
        for name, entry in stored.items():
            # A link is not followed, but in the place of the folder's set it must not go unsaid.
            is_file = entry.is_file(follow_symlinks=False)
            if not (has_suffix(name, SET_SUFFIX) if is_file else is_set_link(entry)):
                continue
            spellings = name, *(os.path.join(at, name) for at in (inside, shown, folder))
            no_set = (
                is_part_name(name)
                or is_apple_double(entry.path)
                or self._only_named_as_parity(entry.path)
            )
            if not (no_set or self._is_excluded(*spellings)):
                self._sets.add_folder(shown, folder, name, walked=inside)
                covered |= name.lower() == SET_NAME
        # Whoever asks for sidecars in the very folder of a set wants both.
        return covered and (bool(inside) or not self._adding)

    def _pair(
        self, shown: str, folder: str, inside: str, entries: Entries, stored: Entries, covered: bool
    ) -> None:
        mirror = self._mirror(folder)
        if mirror != folder:
            self._reach.mirrors.add(mirror)
        if covered and CONTAINER_SUFFIX not in "/".join([*entries, *stored]).lower():
            return  # all our suffixes begin with that one
        files, sidecars = self._sort_out(entries, stored)
        matched = match_sidecars(files, sidecars)
        # Each ends in a slash, or is empty: to add a name takes a tenth of the time of a join.
        at, shown_at, inside_at, mirror_at = (
            os.path.join(path, "") for path in (folder, shown, inside, mirror)
        )

        has_journals = any(name.endswith(JOURNAL_SUFFIX) for name in entries)

        def add(to: list[Target], name: str, file: os.DirEntry[str] | None, own: str) -> None:
            sidecar = sidecars.pop(own, None)
            path, display = at + name, shown_at + name
            if path in self._seen or self._is_excluded(name, inside_at + name, display, path):
                return
            self._seen.add(path)
            try:
                stamp = stamp_of(system.entry_status(sidecar)) if sidecar else None
                target = _bare(path, display, mirror_at + own, stamp)
                if file:
                    journalled = has_journals and has_journal(path)
                    target = target._replace(
                        file=Seen.of(path, display, system.entry_status(file), journalled)
                    )
                to.append(target)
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
                add(self._reach.files, name, entries[name], own)
        for own in list(sidecars):
            if not was_ours(name := strip_suffix(own, SIDECAR_SUFFIX), entries, stored):
                add(self._reach.orphans, name, None, own)
        for name, entry in stored.items():
            display = shown_at + name
            if is_undo_entry(entry) and not self._is_excluded(name, inside_at + name, display):
                shown_as = display if mirror == folder else entry.path
                self._reach.undo_files.append(_bare(entry.path, shown_as))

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

    def _is_excluded(self, name: str, inside: str, *others: str) -> bool:
        excludes = self._reach.excludes
        return bool(excludes) and excludes.match(name, system.with_slashes(inside), *others)

    def _fail(self, shown: str, path: str, error: OSError) -> None:
        outcome = Outcome.of_error(path, error)
        outcome.path = shown
        self._reach.errors[path] = outcome


def _bare(path: str, shown: str, sidecar: str = "", stamp: tuple[int, int] | None = None) -> Target:
    """For a file that is gone, or of which only the path matters."""
    return Target(Seen(path, shown, 0, 0), sidecar, stamp)


def _refuse_store(folder: str) -> None:
    for above in map(str, (folder, *PurePath(folder).parents)):
        if os.path.lexists(os.path.join(above, STORE_MARKER)) and is_store(above):
            cause = f"is part of a store, {above}"
            raise because(Reason.INSIDE_STORE, OSError(errno.EINVAL, cause))
