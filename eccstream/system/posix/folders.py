"""Folders that are held open, and new files that get their name in one step."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable
from contextlib import suppress

from eccstream.system.posix.files import close, sync_file
from eccstream.system.posix.owners import set_mode, set_times

_FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY
_FILE_FLAGS = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY
_DESCRIPTORS = "/proc/self/fd"
_CAN_NAME_DESCRIPTORS = os.path.isdir(_DESCRIPTORS)


class OpenFolder:
    """A folder that cannot be swapped for a link while it is open. No method follows one."""

    def __init__(self, descriptor: int, path: str) -> None:
        self.descriptor, self.path = descriptor, path

    @classmethod
    def at(cls, path: str) -> OpenFolder:
        return cls(os.open(path, _FOLDER_FLAGS | os.O_NOFOLLOW), path)

    def below(self, name: str) -> OpenFolder:
        below = os.open(name, _FOLDER_FLAGS | os.O_NOFOLLOW, dir_fd=self.descriptor)
        return OpenFolder(below, os.path.join(self.path, name))

    def copy(self) -> OpenFolder:
        return OpenFolder(os.dup(self.descriptor), self.path)

    def pinned(self, name: str) -> str:
        """A path to an entry, good while this is open. Without /proc it is the plain one."""
        folder = f"{_DESCRIPTORS}/{self.descriptor}" if _CAN_NAME_DESCRIPTORS else self.path
        return os.path.join(folder, name)

    def names(self) -> list[str]:
        return os.listdir(self.descriptor)

    def status(self, name: str = "") -> os.stat_result:
        """Of an entry, or of the folder itself."""
        return os.lstat(name, dir_fd=self.descriptor) if name else os.fstat(self.descriptor)

    def open_to_read(self, name: str) -> int:
        return os.open(name, _FILE_FLAGS, dir_fd=self.descriptor)

    def read_link(self, name: str) -> str:
        return os.readlink(name, dir_fd=self.descriptor)

    def set_metadata(self, mode: int, times: tuple[int, int]) -> None:
        """As far as the filesystem has them. They are synced."""
        set_times(self.descriptor, times)
        set_mode(self.descriptor, mode)
        _sync_folder(self.descriptor)

    def close(self) -> None:
        os.close(self.descriptor)


def sync_folder(path: str) -> None:
    """Wait until the names in a folder are on the medium."""
    folder = os.open(path or ".", _FOLDER_FLAGS)
    try:
        _sync_folder(folder)
    finally:
        os.close(folder)


def _sync_folder(folder: int) -> None:
    try:
        sync_file(folder)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EBADF, errno.ENOTSUP):
            raise


class NewFile:
    """A file that is gone on `close` unless it was published.

    On Linux it has no name until then, so not even `kill -9` leaves a trace. Elsewhere, and for an
    instant when it replaces a file, it has one that `hide` makes of another.
    """

    def __init__(self, path: str, mode: int, hide: Callable[[str], str]) -> None:
        self._path, self._hide = os.path.dirname(path), hide
        self._temporary: str | None = None
        self._is_published = False
        self._folder = os.open(self._path or ".", _FOLDER_FLAGS)
        try:
            self.descriptor = self._create(mode)
        except BaseException:
            os.close(self._folder)
            raise

    def _create(self, mode: int) -> int:
        if hasattr(os, "O_TMPFILE") and _CAN_NAME_DESCRIPTORS:
            with suppress(OSError):  # not every filesystem has nameless files
                return os.open(".", os.O_RDWR | os.O_TMPFILE, mode, dir_fd=self._folder)
        self._temporary = self._hide(os.urandom(16).hex())
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL
        return os.open(self._temporary, flags, mode, dir_fd=self._folder)

    def move_to(self, folder: str) -> None:
        """Be published in another folder of the same filesystem."""
        old, self._folder = self._folder, os.open(folder or ".", _FOLDER_FLAGS)
        try:
            if hidden := self._temporary:
                os.rename(hidden, hidden, src_dir_fd=old, dst_dir_fd=self._folder)
            self._path = folder
        except OSError:
            old, self._folder = self._folder, old
            raise
        finally:
            os.close(old)

    def publish(self, name: str, *, overwrite: bool) -> None:
        """If we have the file open that it replaces, do not read that afterwards."""
        folder = self._folder
        source = self._temporary or f"{_DESCRIPTORS}/{self.descriptor}"
        try:
            os.link(source, name, src_dir_fd=folder, dst_dir_fd=folder)
            self._is_published = True
            return
        except FileExistsError:
            if not overwrite:
                raise
        except OSError:
            if self._temporary is None:
                raise
            # This filesystem has no hard links, so the check and the rename are two steps.
            if not overwrite and os.path.lexists(os.path.join(self._path, name)):
                raise FileExistsError from None
        if self._temporary is None:
            self._temporary = self._hide(name)
            with suppress(FileNotFoundError):
                os.unlink(self._temporary, dir_fd=folder)
            os.link(source, self._temporary, src_dir_fd=folder, dst_dir_fd=folder)
        os.replace(self._temporary, name, src_dir_fd=folder, dst_dir_fd=folder)
        self._temporary = None

    def sync_name(self) -> None:
        _sync_folder(self._folder)

    def close(self) -> None:
        # rclone makes a file when it is closed; and an empty one later still, after its removal.
        with suppress(OSError):
            if not (self._is_published or os.fstat(self.descriptor).st_size) and self._temporary:
                os.write(self.descriptor, b"\0")
        close(self.descriptor)
        if self._temporary is not None:
            with suppress(OSError):
                os.unlink(self._temporary, dir_fd=self._folder)
        os.close(self._folder)
