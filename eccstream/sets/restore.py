"""Make members anew: folders, links and whole files, each below one folder and nowhere else."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from eccstream.disk.folder import Folder
from eccstream.disk.metadata import is_accepted
from eccstream.disk.names import is_ours
from eccstream.disk.output import AtomicFile, already_exists, sync_folder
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
        status = os.fstat(self._folder.descriptor(self._path_of(member)))
        if status.st_mode & MODE_BITS == UNFINISHED:
            self._unfinished.add(member)

    def begin(self, member: int) -> None:
        """Take a folder that has just been made. Not every mkdir sets the sticky bit."""
        is_accepted(partial(os.fchmod, self._folder.descriptor(self._path_of(member)), UNFINISHED))
        self._unfinished.add(member)

    def finish(self) -> None:
        """Give the new folders their modes and times, which would have been in the way so far."""
        for member in sorted(self._unfinished, reverse=True):
            descriptor = self._folder.descriptor(self._path_of(member))
            mode, times = self._manifest.modes[member], (self._manifest.mtime_ns(member),) * 2
            is_accepted(partial(os.utime, descriptor, ns=times))
            is_accepted(partial(os.fchmod, descriptor, mode))
            sync_folder(descriptor)

    def _make_folders(self, member: int) -> None:
        missing = []
        while member not in self._present:
            missing.append(member)
            member = self._manifest.parents[member]
        for member in reversed(missing):
            above, _, name = (path := self._path_of(member)).rpartition("/")
            parent = self._folder.descriptor(above)
            with suppress(FileExistsError):  # if it is a link, it fails when it is opened
                os.mkdir(name, UNFINISHED, dir_fd=parent)
                sync_folder(parent)
                owner = _owner_for(os.fstat(parent))
                self.begin(member)
                is_accepted(partial(os.fchown, self._folder.descriptor(path), *owner))
            self.resume(member)
            self._present.add(member)

    def _make_link(self, member: int, path: str, replace: bool) -> None:
        target = self._manifest.targets[member]
        if os.path.islink(path) and os.readlink(path) == target:
            return
        if replace and os.path.islink(path):
            os.unlink(path)
        os.symlink(target, path)
        times = (self._manifest.mtime_ns(member),) * 2
        is_accepted(partial(os.lchown, path, *_owner_for(os.stat(os.path.dirname(path)))))
        is_accepted(partial(os.utime, path, ns=times, follow_symlinks=False))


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
    with AtomicFile(path, replaces is not None, 0o600) as output:
        output.sparse = True
        report, whole = member.read(lambda part: output.write(part.data.data))
        if whole or salvage:
            mode = member.survey.manifest.modes[member.number] & _FILE_MODE_BITS
            made, above = os.fstat(output.fileno()), os.stat(os.path.dirname(path) or ".")
            owner = replaces.stat if replaces else above if os.geteuid() == 0 else made
            times = dict.fromkeys(("st_atime_ns", "st_mtime_ns"), member.mtime_ns)
            fields = mode, 0, 0, 0, owner.st_uid, owner.st_gid, 0, 0, 0, 0
            output.copy_metadata(os.stat_result(fields, times))
            if replaces and replaces.changed():
                raise changed_while_read()
            output.commit()
    return report, whole


def _owner_for(folder: os.stat_result) -> tuple[int, int]:
    return (folder.st_uid, folder.st_gid) if os.geteuid() == 0 else (-1, -1)
