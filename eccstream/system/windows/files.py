"""Open, read, write, sync and lock."""

import ctypes
import errno
import os
import stat
import struct
import sys
from collections.abc import Callable

from eccstream.system.windows import api

assert sys.platform == "win32"

_IN_THE_CLOUD = stat.FILE_ATTRIBUTE_OFFLINE | 0x4_0000 | 0x40_0000  # recalled on open, on access
_NAME_SURROGATE = 1 << 29  # in a reparse tag: it stands for another file
_END_OF_DATA = (38, 109)  # of a file, of a pipe
_AT_THE_END = -1
_LOCKED_BYTE = 1 << 62
"""Locks are mandatory. One that lies past the end of every file stops only other runs."""
_FAIL_AT_ONCE, _EXCLUSIVE = 1, 2
_FILE_TYPE_DISK = 1
_LONGEST_TRANSFER = 16 << 20  # shares and pipes refuse much more

close = api.close


def open_to_read(path: str, *, follow: bool = False) -> int:
    if follow:
        return open_stream(path)
    return _open_itself(path, api.GENERIC_READ, api.SHARE_ALL)


def open_to_update(path: str, *, device: bool = False) -> int:
    """Beside no other writer: until that closes the file, its edits may not show in the time."""
    access = api.GENERIC_READ | api.GENERIC_WRITE
    return _open_itself(path, access, api.SHARE_READ | api.SHARE_DELETE)


def _open_itself(path: str, access: int, share: int) -> int:
    """Not with FILE_FLAG_OPEN_REPARSE_POINT, which would read the stub of a deduplicated file."""
    status = os.lstat(path)
    if kind_of(status) != stat.S_IFREG:
        raise OSError(errno.EINVAL, "not a regular file", path)
    if status.st_file_attributes & _IN_THE_CLOUD:
        raise OSError(errno.EREMOTE, "is only in the cloud; keep it on this device first", path)
    descriptor = api.patiently(lambda: api.create(path, access, share))
    if not os.path.samestat(status, os.fstat(descriptor)):
        close(descriptor)
        raise OSError(errno.EAGAIN, "was replaced while it was opened; try again", path)
    return descriptor


def open_stream(path: str, *, write: bool = False, device: bool = False) -> int:
    access = api.GENERIC_WRITE if write else api.GENERIC_READ
    flags = api.ANY_ENTRY if os.path.isdir(path) else 0
    return api.patiently(lambda: api.create(path, access, flags=flags))


def remove(path: str) -> None:
    _replacing(path, lambda: os.unlink(path))


def rename(path: str, new_path: str) -> None:
    with api.opened(path, api.DELETE) as descriptor:
        rename_open(descriptor, new_path, overwrite=True)


def rename_open(descriptor: int, path: str, *, overwrite: bool) -> None:
    name = os.path.abspath(path).encode("utf-16-le", "surrogatepass")
    request = struct.pack("?PI", overwrite, 0, len(name)) + name + bytes(4)

    def attempt() -> None:
        api.set_information(descriptor, api.RENAME_INFO, request)

    if overwrite and os.path.lexists(path):
        _replacing(path, attempt, but=descriptor)
    else:
        api.patiently(attempt)


def _replacing(path: str, action: Callable[[], None], but: int = -1) -> None:
    """Neither a read-only file nor an open one can lose its name. Both say "access denied"."""

    def attempt() -> None:
        try:
            action()
        except PermissionError:
            api.close(api.create(path, api.DELETE, 0, api.ANY_ENTRY))  # says which it is
            action()

    status = os.lstat(path)
    api.let_go(path, but)
    if is_read_only := stat.S_ISREG(status.st_mode) and not status.st_mode & stat.S_IWUSR:
        os.chmod(path, stat.S_IWUSR)
    try:
        api.patiently(attempt)
    except OSError:
        if is_read_only:
            os.chmod(path, stat.S_IRUSR)
        raise


def read_at(descriptor: int, buffer: memoryview, offset: int) -> int:
    done = 0
    while count := _transfer(api.kernel32.ReadFile, descriptor, buffer[done:], offset + done):
        done += count
        if count < _LONGEST_TRANSFER:
            break
    return done


def read_next(descriptor: int, buffer: memoryview) -> int:
    return _transfer(api.kernel32.ReadFile, descriptor, buffer, None)


def write_some(descriptor: int, data: memoryview, offset: int | None) -> int:
    if offset is None and api.kernel32.GetFileType(api.handle(descriptor)) == _FILE_TYPE_DISK:
        offset = _AT_THE_END  # a read may have moved the position
    return _transfer(api.kernel32.WriteFile, descriptor, data, offset)


def _transfer(
    function: Callable[..., int], descriptor: int, buffer: memoryview, offset: int | None
) -> int:
    if not (part := buffer[:_LONGEST_TRANSFER]):
        return 0
    memory = bytes(part) if part.readonly else ctypes.byref(ctypes.c_char.from_buffer(part))
    count, where = ctypes.c_uint32(), None if offset is None else api.position(offset)

    def attempt() -> int:
        if not function(api.handle(descriptor), memory, part.nbytes, ctypes.byref(count), where):
            code = ctypes.get_last_error()
            if code not in _END_OF_DATA or function is api.kernel32.WriteFile:
                raise api.failure(code)
        return count.value

    return api.patiently(attempt)


def resize(descriptor: int, size: int) -> None:
    """`os.ftruncate` grows a file by writing zeros, a little at a time."""
    api.set_information(descriptor, api.END_OF_FILE_INFO, struct.pack("q", size))


def sync_file(descriptor: int) -> None:
    api.call(api.kernel32.FlushFileBuffers, api.handle(descriptor))


def lock(descriptor: int, *, exclusive: bool) -> None:
    flags, where = _FAIL_AT_ONCE | exclusive * _EXCLUSIVE, api.position(_LOCKED_BYTE)
    try:
        api.call(api.kernel32.LockFileEx, api.handle(descriptor), flags, 0, 1, 0, where)
    except OSError as error:
        if error.errno == errno.EBUSY:
            raise BlockingIOError(errno.EAGAIN, error.strerror) from None
        raise


def unlock(descriptor: int) -> None:
    api.call(api.kernel32.UnlockFileEx, api.handle(descriptor), 0, 1, 0, api.position(_LOCKED_BYTE))


def is_open_for_writing(descriptor: int) -> bool:
    share = api.SHARE_READ | api.SHARE_DELETE
    try:
        again = api.call(
            api.kernel32.ReOpenFile, api.handle(descriptor), api.GENERIC_READ, share, 0
        )
    except OSError as error:
        return error.errno == errno.EBUSY
    api.kernel32.CloseHandle(ctypes.c_void_p(again))
    return False


def widen_pipe(descriptor: int) -> None:
    """Whoever makes a pipe sets its size."""


def kind_of(status: os.stat_result) -> int:
    return stat.S_IFLNK if status.st_reparse_tag & _NAME_SURROGATE else stat.S_IFMT(status.st_mode)


def entry_status(entry: os.DirEntry[str]) -> os.stat_result:
    """What a folder lists has no inode, and may be stale for a file with several names."""
    return os.lstat(entry.path)


def inode_of(status: os.stat_result) -> int:
    """ReFS has 128 bits: those of the first folder, and those within it."""
    return (status.st_ino ^ status.st_ino >> 64 << 32) & (1 << 64) - 1


def was_written(then: os.stat_result, now: os.stat_result) -> bool:
    """Python's `st_ctime` is one thing for a path and another for a descriptor."""
    return (then.st_size, then.st_mtime_ns) != (now.st_size, now.st_mtime_ns)


def has_holes(status: os.stat_result) -> bool:
    """Our copies would have none."""
    return False


def is_same_file(one: os.stat_result, other: os.stat_result) -> bool:
    """Pipes and consoles all have the inode 0."""
    return bool(one.st_ino) and os.path.samestat(one, other)
