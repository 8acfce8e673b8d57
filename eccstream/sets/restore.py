"""Make members anew: folders, links and whole files, each below one folder and nowhere else."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Callable
from contextlib import suppress

from eccstream import system
from eccstream.disk.folder import Folder
from eccstream.disk.names import is_ours
from eccstream.disk.output import AtomicFile, already_exists
from eccstream.disk.reading import DiskFile, changed_while_read, open_regular
from eccstream.report import Report
from eccstream.sets.manifest import MODE_BITS, TOP, UNFINISHED, Kind, Manifest
from eccstream.sets.member import Member

_FILE_MODE_BITS = 0o777


class Restorer:
    """Nothing that exists is replaced unless that is asked for. Call `finish` at the end.

    A set records no owners. What root makes goes to the owner of the folder that it is made in.
    """

    def __init__(self, folder: Folder, manifest: Manifest, path_of: Callable[[int], str]) -> None:
        self._folder, self._manifest, self._path_of = folder, manifest, path_of
        self._present: set[int] = {TOP}
        self._unfinished: set[int] = set()
        self.resume(TOP)

    def restore(
        self, member: Member, *, replace: bool = False, salvage: bool = False
    ) -> tuple[Report | None, bool]:
        """As `Member.read`. A file appears whole and verified, or not at all."""
        number, is_folder = member.number, member.kind == Kind.FOLDER
        self._make_folders(number if is_folder else self._manifest.parents[number])
        if is_folder:
            return None, True
        with self._folder.pinned(self._path_of(number)) as path:
            if is_ours(os.path.basename(path)):  # a journal or a sidecar would steer later repairs
                raise OSError(errno.EINVAL, "has a name that eccstream keeps for its own files")
            if member.kind == Kind.LINK:
                self._make_link(number, path, replace)
                return None, True
            return place_member(member, path, replace=replace, salvage=salvage)

    def resume(self, member: int) -> None:
        """Have `finish` see to a folder, if this run or an earlier one has made it."""
        status = self._folder.at(self._path_of(member)).status()
        if status.st_mode & MODE_BITS == UNFINISHED:
            self._unfinished.add(member)

    def begin(self, member: int) -> None:
        """Take a folder that has just been made. Not every mkdir sets the sticky bit."""
        system.set_mode(self._folder.at(self._path_of(member)).descriptor, UNFINISHED)
        self._unfinished.add(member)

    def finish(self) -> None:
        """Give the new folders their modes and times, which would have been in the way so far."""
        for member in sorted(self._unfinished, reverse=True):
            mode, times = self._manifest.modes[member], (self._manifest.mtime_ns(member),) * 2
            self._folder.at(self._path_of(member)).set_metadata(mode, times)

    def _make_folders(self, member: int) -> None:
        missing = []
        while member not in self._present:
            missing.append(member)
            member = self._manifest.parents[member]
        for member in reversed(missing):
            # If it is a link, it fails when it is opened.
            with self._folder.pinned(self._path_of(member)) as path, suppress(FileExistsError):
                os.mkdir(path, UNFINISHED)
                system.sync_folder(os.path.dirname(path))
                self.begin(member)
                system.give_away(path, os.stat(os.path.dirname(path)))
            self.resume(member)
            self._present.add(member)

    def _make_link(self, member: int, path: str, replace: bool) -> None:
        target = self._manifest.targets[member]
        if os.path.islink(path) and os.readlink(path) == target:
            return
        if replace and os.path.islink(path):
            system.remove(path)
        os.symlink(target, path)
        system.give_away(path, os.stat(os.path.dirname(path)))
        system.set_times(path, (self._manifest.mtime_ns(member),) * 2)


def place_member(
    member: Member, path: str, *, replace: bool, salvage: bool = False
) -> tuple[Report | None, bool]:
    if not os.path.lexists(path):
        return write_member(member, path, salvage=salvage)
    with open_regular(path) as file:
        if member.is_right(file):  # as a run that was interrupted leaves it
            return None, True
        if not replace:
            raise already_exists(path)
        return write_member(member, path, replaces=file, salvage=salvage)


def write_member(
    member: Member, path: str, replaces: DiskFile | None = None, *, salvage: bool = False
) -> tuple[Report, bool]:
    """Write a file with its recorded mode and time: if it is right, or else only as `salvage`."""
    mode = member.survey.manifest.modes[member.number] & _FILE_MODE_BITS
    with AtomicFile(path, replaces is not None, 0o644 if mode & stat.S_IROTH else 0o600) as output:
        output.sparse = True
        report, whole = member.read(lambda part: output.write(part.data.data))
        if whole or salvage:
            made, above = os.fstat(output.fileno()), os.stat(os.path.dirname(path) or ".")
            owner = replaces.stat if replaces else above if system.is_root() else made
            output.set_metadata(owner, mode, (member.mtime_ns,) * 2)
            if replaces and replaces.changed():
                raise changed_while_read()
            output.commit()
    return report, whole
