"""Call Win32, with its handles kept as descriptors and its errors in Unix's terms."""

import ctypes
import errno
import os
import struct
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from eccstream.reasons import Reason, because

assert sys.platform == "win32"
import msvcrt  # noqa: E402

T = TypeVar("T")

GENERIC_READ, GENERIC_WRITE, WRITE_ATTRIBUTES = 0x8000_0000, 0x4000_0000, 0x100
DELETE, READ_CONTROL, WRITE_DAC = 0x1_0000, 0x2_0000, 0x4_0000
SHARE_READ, SHARE_WRITE, SHARE_DELETE, SHARE_ALL = 1, 2, 4, 7
CREATE_NEW, OPEN_EXISTING = 1, 3
ANY_ENTRY = 0x0220_0000
"""FILE_FLAG_BACKUP_SEMANTICS opens a folder too, and FILE_FLAG_OPEN_REPARSE_POINT a link itself."""
BASIC_INFO, RENAME_INFO, DISPOSITION_INFO, END_OF_FILE_INFO = 0, 3, 4, 6

_HELD = (32, 33, 1224)  # a sharing violation, a lock violation, a mapped file
_BAD_MEDIUM = (23, 25, 27, 30, 323, 483, 1117, 1392)
"""CRC, seek, sector not found, read fault, ReFS's checksum, hardware, I/O device, file corrupt."""
_PAUSES = (0.01, 0.04, 0.15, 0.3, 0.5)
"""Virus scanners and indexers let go of a file within a second. An editor may keep it all day."""

kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
advapi32 = ctypes.WinDLL("advapi32", use_last_error=True)
for _opens in (kernel32.CreateFileW, kernel32.ReOpenFile, kernel32.FindFirstFileW):
    _opens.restype = ctypes.c_ssize_t

ours: set[int] = set()
"""The descriptors that `create` has opened and `close` has yet to close."""


def handle(descriptor: int) -> ctypes.c_void_p:
    return ctypes.c_void_p(msvcrt.get_osfhandle(descriptor))


def failure(code: int, path: str | None = None) -> OSError:
    if code in _HELD:
        return held(path)
    words = ctypes.FormatError(code).strip(". ")
    if code in _BAD_MEDIUM:
        return OSError(errno.EIO, words, path)
    return OSError(0, words, path, code)  # which works out the errno


def held(path: str | None) -> OSError:
    return because(Reason.LOCKED, OSError(errno.EBUSY, "is held open by another program", path))


def call(function: Callable[..., int], *arguments: object, path: str | None = None) -> int:
    """Any function that fails with FALSE or INVALID_HANDLE_VALUE."""
    if (result := function(*arguments)) in (0, -1):
        raise failure(ctypes.get_last_error(), path)
    return result


def patiently(action: Callable[[], T]) -> T:
    for pause in _PAUSES:
        try:
            return action()
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
        time.sleep(pause)
    return action()


def create(
    path: str,
    access: int,
    share: int = SHARE_ALL,
    flags: int = 0,
    disposition: int = OPEN_EXISTING,
    security: bytes | None = None,
) -> int:
    arguments = os.fspath(path), access, share, security, disposition, flags, None
    opened = call(kernel32.CreateFileW, *arguments, path=path)
    ours.add(descriptor := msvcrt.open_osfhandle(opened, os.O_NOINHERIT))
    return descriptor


def close(descriptor: int) -> None:
    ours.discard(descriptor)
    os.close(descriptor)


@contextmanager
def opened(file: int | str, access: int, flags: int = ANY_ENTRY) -> Iterator[int]:
    """Another descriptor for an open file, or one for an entry whose link is not followed."""
    if isinstance(file, int):
        again = call(kernel32.ReOpenFile, handle(file), access, SHARE_ALL, flags)
        descriptor = msvcrt.open_osfhandle(again, os.O_NOINHERIT)
    else:
        descriptor = patiently(lambda: create(file, access, flags=flags))
    try:
        yield descriptor
    finally:
        close(descriptor)


def set_information(descriptor: int, kind: int, data: bytes) -> None:
    call(kernel32.SetFileInformationByHandle, handle(descriptor), kind, data, len(data))


def position(offset: int) -> ctypes.Array[ctypes.c_char]:
    """An OVERLAPPED."""
    return ctypes.create_string_buffer(struct.pack("PPqP", 0, 0, offset, 0))


def let_go(path: str, but: int = -1) -> None:
    """Nothing that is open can lose its name. So make our descriptors for it lead nowhere."""
    status = os.lstat(path)
    for descriptor in ours - {but}:
        with suppress(OSError):  # another thread has closed it
            if os.path.samestat(os.fstat(descriptor), status):
                with opened(os.devnull, GENERIC_WRITE, 0) as nowhere:
                    os.dup2(nowhere, descriptor, inheritable=False)
