"""Make members anew: folders, links and whole files, each below one folder and nowhere else."""

from __future__ import annotations

import errno
import os
import stat
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress

from eccstream import system
from eccstream.disk.folder import Folder
from eccstream.disk.names import GUARD_FOLDER, is_ours, unfinished_mark
from eccstream.disk.output import AtomicFile, already_exists
from eccstream.disk.reading import DiskFile, changed_while_read, open_regular
from eccstream.report import Report
from eccstream.sets.manifest import TOP, Kind, Manifest
from eccstream.sets.member import Member

_FILE_MODE_BITS = 0o777


class Restorer:
    """Nothing that exists is replaced unless that is asked for. Call `finish` at the end.

    A set records no owners. What root makes goes to the owner of the folder that it is made in.
    """

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self._folder, self._manifest = folder, manifest
        self._present = {""}
        self._unfinished: dict[str, int] = {}
        """The folders to give a mode and a time, each with the member that has those."""
        self.resume(TOP, "")

    @classmethod
    def making(cls, stack: ExitStack, top: str, manifest: Manifest) -> Restorer:
        """For a folder that is itself yet to be made."""
        _make_folder(top, manifest.modes[TOP])
        return cls(stack.enter_context(Folder(top)), manifest)

    def restore(
        self, member: Member, inside: str, *, replace: bool = False, salvage: bool = False
    ) -> tuple[Report, bool]:
        """As `Member.read`. A file appears whole and verified, or not at all."""
        number, kind = member.number, self._manifest.kinds[member.number]
        # A journal or a sidecar would steer later repairs.
        if GUARD_FOLDER in inside.split("/") or (
            kind != Kind.FOLDER and is_ours(inside.rpartition("/")[2])
        ):
            raise OSError(errno.EINVAL, "has a name that eccstream keeps for its own files")
        if kind == Kind.FOLDER:
            self._make_folders(number, inside)
            return member.report(), True
        self._make_folders(self._manifest.parents[number], inside.rpartition("/")[0])
        with self._folder.pinned(inside) as path:
            if kind == Kind.LINK:
                self._make_link(number, path, replace)
                return member.report(), True
            return place_member(member, path, replace=replace, salvage=salvage)

    def resume(self, member: int, inside: str) -> None:
        """Have `finish` see to a folder, if this run or an earlier one has made it."""
        with self._pinned(inside) as path, suppress(FileNotFoundError, PermissionError):
            if system.is_trusted(unfinished_mark(path), path):
                self._unfinished[inside] = member

    def finish(self) -> None:
        """Give the new folders their modes and times, which would have been in the way so far."""
        for inside, member in sorted(self._unfinished.items(), reverse=True):
            mode, times = self._manifest.modes[member], (self._manifest.mtime_ns(member),) * 2
            self._folder.at(inside).set_metadata(mode, times)
            with self._pinned(inside) as path:
                system.remove(unfinished_mark(path))

    def _pinned(self, inside: str) -> AbstractContextManager[str]:
        return self._folder.pinned(inside) if inside else nullcontext(self._folder.path)

    def _make_folders(self, member: int, inside: str) -> None:
        """A member may belong in other folders now. Each is made like the one it stands for."""
        missing = []
        while inside not in self._present:
            missing.append((member, inside))
            member, inside = self._manifest.parents[member], inside.rpartition("/")[0]
        for member, inside in reversed(missing):
            with self._folder.pinned(inside) as path:
                if not os.path.lexists(path):  # if it is a link, it fails when it is opened
                    _make_folder(path, self._manifest.modes[member])
                    system.give_away(path, os.stat(os.path.dirname(path)))
            self.resume(member, inside)
            self._present.add(inside)

    def _make_link(self, member: int, path: str, replace: bool) -> None:
        target = self._manifest.targets[member]
        if os.path.islink(path) and os.readlink(path) == target:
            return
        if replace and os.path.islink(path):
            system.remove(path)
        os.symlink(target, path)
        system.give_away(path, os.stat(os.path.dirname(path)))
        system.set_times(path, (self._manifest.mtime_ns(member),) * 2)


def _make_folder(path: str, mode: int) -> None:
    """Nobody else can write to it yet. The mark comes first, so no kill leaves it unmarked."""
    with suppress(FileExistsError), AtomicFile(unfinished_mark(path), mode=0o600) as mark:
        mark.commit()
    os.mkdir(path, mode & 0o755 | stat.S_IRWXU)
    system.sync_folder(os.path.dirname(path))


def place_member(
    member: Member, path: str, *, replace: bool, salvage: bool = False
) -> tuple[Report, bool]:
    if not os.path.lexists(path):
        return write_member(member, path, salvage=salvage)
    with open_regular(path) as file:
        if member.is_right(file):  # as a run that was interrupted leaves it
            return member.report(), True
        if not replace:
            raise already_exists(path)
        return write_member(member, path, replaces=file, salvage=salvage)


def write_member(
    member: Member, path: str, replaces: DiskFile | None = None, *, salvage: bool = False
) -> tuple[Report, bool]:
    """Write a file with its recorded mode and time: if it is right, or else only as `salvage`."""
    mode = member.recovery.manifest.modes[member.number] & _FILE_MODE_BITS
    with AtomicFile(path, replaces is not None, 0o644 if mode & stat.S_IROTH else 0o600) as output:
        output.sparse = True
        report, whole = member.read(lambda part: output.write(part.data.data))
        if whole or salvage:
            made, above = os.fstat(output.fileno()), os.stat(os.path.dirname(path) or ".")
            owner = replaces.stat if replaces else above if system.is_root() else made
            output.set_metadata(
                owner, mode, (member.recovery.manifest.mtime_ns(member.number),) * 2
            )
            if replaces and replaces.changed():
                raise changed_while_read()
            output.commit()
    return report, whole
