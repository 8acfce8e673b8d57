"""Pair files with their sidecars. A walk follows no symbolic link and opens no file."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import NamedTuple

from eccstream.codes.spec import CodeSpec
from eccstream.files.names import (
    SIDECAR_SUFFIX,
    STORE_MARKER,
    guarded_name,
    is_working_file,
    sidecar_name,
)
from eccstream.files.outcome import Outcome
from eccstream.reasons import Reason, because
from eccstream.scrub.store import Store, is_store

Entries = dict[str, os.DirEntry[str]]


class Target(NamedTuple):
    """A file to work on.

    Attributes:
        shown: Its path as the user would write it.
        path, sidecar: Absolute, since a worker may be in another folder.
        stamp: What tells the sidecar that the walk saw from any later one; None without one.
        named: Whether the user named this very file.
        former_spec: If it was moved, the code of the sidecar that it left behind.
    """

    shown: str
    path: str
    sidecar: str
    size: int = 0
    stamp: tuple[int, int] | None = None
    named: bool = False
    mtime_ns: int = 0
    former_spec: CodeSpec | None = None


@dataclass
class Plan:
    """The files there are, the sidecars whose files are gone, and what could not be listed."""

    files: list[Target] = field(default_factory=list)
    orphans: list[Target] = field(default_factory=list)
    errors: list[Outcome] = field(default_factory=list)


def stamp_of(status: os.stat_result) -> tuple[int, int]:
    return status.st_ino, status.st_mtime_ns


class Walker:
    def __init__(self, store: Store | None, excludes: Sequence[str] = ()) -> None:
        self.plan = Plan()
        self._store, self._excludes = store, [pattern.rstrip("/") for pattern in excludes]
        self._seen: set[str] = set()

    def add(self, shown: str) -> None:
        """Add what the user named. A link is followed here, and nowhere else."""
        real = os.path.realpath(shown)
        try:
            if os.path.isdir(real):
                _refuse_store(real)
                self._walk(shown, real)
            else:
                self._add_file(shown, real)
        except OSError as error:
            self._fail(shown, real, error)

    def _add_file(self, shown: str, real: str) -> None:
        folder, name = os.path.split(real)
        # A sidecar stands for its file, so that `verify *` does the right thing.
        if real.endswith(SIDECAR_SUFFIX) and shown.endswith(SIDECAR_SUFFIX) and not self._store:
            _refuse_store(folder)
            name = guarded_name(real)
            shown, real = os.path.join(os.path.dirname(shown), name), os.path.join(folder, name)
        if real in self._seen or self._is_excluded(name, shown):
            return
        self._seen.add(real)
        sidecar = os.path.join(self._mirror(folder), sidecar_name(name))
        stamp = stamp_of(os.lstat(sidecar)) if os.path.lexists(sidecar) else None
        if stamp and not os.path.lexists(real):
            self.plan.orphans.append(Target(shown, real, sidecar, 0, stamp, named=True))
            return
        status = os.lstat(real)
        if not stat.S_ISREG(status.st_mode):
            raise OSError(errno.EINVAL, "not a regular file", real)
        size, mtime_ns = status.st_size, status.st_mtime_ns
        self.plan.files.append(Target(shown, real, sidecar, size, stamp, True, mtime_ns))

    def _walk(self, shown_top: str, top: str) -> None:
        waiting = [("", True)]
        while waiting:
            inside, exists = waiting.pop()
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
                self._pair(shown, folder, inside, entries, stored)
            except OSError as error:
                self._fail(shown, folder, error)
                continue
            present = _folders(entries)
            for name in sorted(present | _folders(stored), reverse=True):
                if not self._is_excluded(
                    name, os.path.join(inside, name), os.path.join(shown, name)
                ):
                    waiting.append((os.path.join(inside, name), name in present))

    def _pair(
        self, shown: str, folder: str, inside: str, entries: Entries, stored: Entries
    ) -> None:
        mirror = self._mirror(folder)
        sidecars = {
            name: entry
            for name, entry in stored.items()
            if name.endswith(SIDECAR_SUFFIX) and not entry.is_dir(follow_symlinks=False)
        }

        def add(to: list[Target], name: str, file: os.DirEntry[str] | None, own: str) -> None:
            sidecar = sidecars.pop(own, None)
            path, display = os.path.join(folder, name), os.path.join(shown, name)
            if path in self._seen or self._is_excluded(name, os.path.join(inside, name), display):
                return
            self._seen.add(path)
            try:
                status = file.stat(follow_symlinks=False) if file else None
                size, mtime_ns = (status.st_size, status.st_mtime_ns) if status else (0, 0)
                stamp = stamp_of(sidecar.stat(follow_symlinks=False)) if sidecar else None
                stored_at = os.path.join(mirror, own)
                to.append(Target(display, path, stored_at, size, stamp, mtime_ns=mtime_ns))
            except FileNotFoundError:
                pass  # removed since it was listed, perhaps by another run
            except OSError as error:
                self._fail(display, path, error)

        for name, entry in entries.items():
            ours = name.endswith(SIDECAR_SUFFIX) or is_working_file(name)
            if entry.is_file(follow_symlinks=False) and not ours:
                add(self.plan.files, name, entry, sidecar_name(name))
        for name in list(sidecars):
            add(self.plan.orphans, name.removesuffix(SIDECAR_SUFFIX), None, name)

    def _mirror(self, folder: str) -> str:
        return self._store.mirror(folder) if self._store else folder

    def _is_excluded(self, *spellings: str) -> bool:
        return any(fnmatchcase(text, pattern) for pattern in self._excludes for text in spellings)

    def _fail(self, shown: str, path: str, error: OSError) -> None:
        outcome = Outcome.of_error(path, error)
        outcome.path = shown
        self.plan.errors.append(outcome)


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
