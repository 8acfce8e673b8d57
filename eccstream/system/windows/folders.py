"""Folders that are held open, and new files that get their name in one step."""

from __future__ import annotations

import ctypes
import errno
import os
import stat
import sys
from collections.abc import Callable
from contextlib import suppress
from ctypes.wintypes import WIN32_FIND_DATAW

from eccstream.system.refusals import is_accepted
from eccstream.system.windows import api, files, owners
from eccstream.system.windows.names import name_fault

assert sys.platform == "win32"


class OpenFolder:
    """Held without sharing the right to delete, so neither it nor a folder above can be renamed."""

    def __init__(self, path: str) -> None:
        self.path, share = path, api.SHARE_READ | api.SHARE_WRITE
        self.descriptor = api.patiently(
            lambda: api.create(path, api.GENERIC_READ, share, api.ANY_ENTRY)
        )
        if files.kind_of(self.status()) != stat.S_IFDIR:
            self.close()
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), path)

    @classmethod
    def at(cls, path: str) -> OpenFolder:
        return cls(path)

    def below(self, name: str) -> OpenFolder:
        return OpenFolder(self.pinned(name))

    def copy(self) -> OpenFolder:
        return OpenFolder(self.path)

    def pinned(self, name: str) -> str:
        """Never a path that Windows would take for another: by its case, or as a short name."""
        path, found = self._path_of(name), WIN32_FIND_DATAW()
        if name and (search := api.kernel32.FindFirstFileW(path, ctypes.byref(found))) != -1:
            api.kernel32.FindClose(ctypes.c_void_p(search))
            if found.cFileName != name:
                raise OSError(
                    errno.EINVAL, f"Windows takes this name for '{found.cFileName}'", path
                )
        return path

    def _path_of(self, name: str) -> str:
        if fault := name_fault(name):
            raise OSError(errno.EINVAL, fault, f"{self.path}\\{name}")
        return os.path.join(self.path, name)

    def names(self) -> list[str]:
        return os.listdir(self.path)

    def status(self, name: str = "") -> os.stat_result:
        if not name_fault(name):
            return os.lstat(os.path.join(self.path, name) if name else self.path)
        # Another system has made it. It is listed if it can be, and reported when it is opened.
        top = os.path.abspath(self.path).removeprefix("\\\\?\\").rstrip("\\")
        top = "UNC" + top[1:] if top.startswith("\\\\") else top
        if "\\" not in name and ":" not in name:
            with suppress(OSError):
                return os.lstat(f"\\\\?\\{top}\\{name}")
        raise FileNotFoundError(errno.ENOENT, name_fault(name), name)

    def open_to_read(self, name: str) -> int:
        return files.open_to_read(self._path_of(name))

    def read_link(self, name: str) -> str:
        return os.readlink(self._path_of(name))

    def set_metadata(self, mode: int, times: tuple[int, int]) -> None:
        owners.set_times(self.path, times)
        sync_folder(self.path)

    def close(self) -> None:
        api.close(self.descriptor)


def sync_folder(path: str) -> None:
    def sync() -> None:
        with api.opened(os.path.realpath(path), api.GENERIC_WRITE) as folder:
            files.sync_file(folder)

    is_accepted(sync)  # a share may not do it for folders


class NewFile:
    """Until it is published it is marked for deletion, which Windows sees to however we end."""

    def __init__(self, path: str, mode: int, hide: Callable[[str], str]) -> None:
        self._folder, name = os.path.split(path)
        if fault := name_fault(name):
            raise OSError(errno.EINVAL, fault)
        try:  # the same name on every run, so that what a kill left in `publish` goes now
            self._create(hide(name), mode)
        except OSError:
            self._create(hide(os.urandom(16).hex()), mode)
        self._is_published = False
        is_accepted(lambda: self._mark(delete=True))

    def _create(self, name: str, mode: int) -> None:
        self._temporary = os.path.join(self._folder, name)
        with suppress(FileNotFoundError):  # one that is being written is not shared for this
            os.chmod(self._temporary, stat.S_IWUSR)
            os.unlink(self._temporary)
        access = api.GENERIC_READ | api.GENERIC_WRITE | api.DELETE | api.WRITE_DAC
        security = None if mode & stat.S_IROTH else owners.private_attributes()
        self.descriptor = api.create(
            self._temporary, access, api.SHARE_READ, 0, api.CREATE_NEW, security
        )

    def _mark(self, *, delete: bool) -> None:
        api.set_information(self.descriptor, api.DISPOSITION_INFO, bytes([delete]))

    def move_to(self, folder: str) -> None:
        self._folder = folder

    def publish(self, name: str, *, overwrite: bool) -> None:
        self._mark(delete=False)
        files.rename_open(self.descriptor, os.path.join(self._folder, name), overwrite=overwrite)
        self._is_published = True

    def sync_name(self) -> None:
        files.sync_file(self.descriptor)
        sync_folder(self._folder)

    def close(self) -> None:
        if not self._is_published:
            with suppress(OSError):
                owners.set_mode(self.descriptor, stat.S_IWUSR)
                self._mark(delete=True)
        api.close(self.descriptor)
