"""Owners, permissions and times.

A file is either private, with an ACL of its own, or open to whoever its folder's ACL lets in. As a
mode those are 600 and 644. The owner's write bit is the read-only attribute.
"""

import ctypes
import os
import stat
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from eccstream.system.refusals import is_accepted
from eccstream.system.windows import api

assert sys.platform == "win32"

File = int | str

_OWNER, _DACL = 1, 4
_DACL_PROTECTED = 0x1000
_ACL_HEADER, _ACCESS_DENIED = 8, 1
_LARGEST_SECURITY = 66_000  # an ACL has under 64 KiB
_OUR_TOKEN, _TOKEN_USER = -4, 1
_SYSTEM, _ADMINISTRATORS = "S-1-5-18", "S-1-5-32-544"
_TICKS_BEFORE_1970 = 116_444_736 * 10**9
_NOTE = ":eccstream"


class _Security(NamedTuple):
    """Attributes:
    acl: As a whole security descriptor. FAT has none, and no owner.
    """

    owner: str | None = None
    acl: bytes | None = None
    is_private: bool = False


def is_trusted(file: File, beside: File) -> bool:
    return _security(file).owner in (_SYSTEM, _ADMINISTRATORS, _user(), _security(beside).owner)


def may_set_times(status: os.stat_result) -> bool:
    """Whoever may write a file may."""
    return True


def is_root() -> bool:
    return False


def give_away(file: File, like: os.stat_result) -> None:
    """Rights come from the folder, whoever owns a file."""


def set_mode(descriptor: int, mode: int) -> bool:
    read_only = 0 if mode & stat.S_IWUSR else stat.FILE_ATTRIBUTE_READONLY
    old = os.fstat(descriptor).st_file_attributes
    new = old & ~(stat.FILE_ATTRIBUTE_READONLY | stat.FILE_ATTRIBUTE_NORMAL) | read_only
    is_so = old & stat.FILE_ATTRIBUTE_READONLY == read_only
    return is_so or _set_basic(descriptor, 0, 0, new or stat.FILE_ATTRIBUTE_NORMAL)


def set_times(file: File, times: tuple[int, int]) -> bool:
    accessed, modified = (time // 100 + _TICKS_BEFORE_1970 for time in times)
    fits = all(0 < ticks < 1 << 63 for ticks in (accessed, modified))
    return fits and _set_basic(file, accessed, modified, 0)


def _set_basic(file: File, accessed: int, modified: int, attributes: int) -> bool:
    """What is 0 stays as it is."""
    data = struct.pack("4qI4x", 0, accessed, modified, 0, attributes)

    def with_the_right() -> None:
        with api.opened(file, api.WRITE_ATTRIBUTES) as descriptor:
            api.set_information(descriptor, api.BASIC_INFO, data)

    if isinstance(file, int) and is_accepted(
        lambda: api.set_information(file, api.BASIC_INFO, data)
    ):
        return True
    return is_accepted(with_the_right)


def plain_mode(status: os.stat_result, path: Callable[[], str]) -> int:
    mode = 0o755 if stat.S_ISDIR(status.st_mode) else status.st_mode & 0o644
    with suppress(OSError):
        if not _security(path()).is_private:
            return mode
    return mode & stat.S_IRWXU


def mode_without_acl(path: str) -> int:
    return plain_mode(os.stat(path), lambda: path)


def copy_permissions(target: int, source: int | None, owner: os.stat_result, mode: int) -> bool:
    """Without a source, the target stays as private as it was made."""
    # SetSecurityInfo would mix in what the target's folder grants, or else end all inheriting.
    acl = None if source is None else _security(source).acl
    arguments = api.advapi32.SetKernelObjectSecurity, api.handle(target), _DACL, acl
    copied = acl is None or is_accepted(lambda: api.call(*arguments))
    return set_mode(target, mode) and copied


def capabilities(descriptor: int) -> bytes | None:
    return None


def set_capabilities(descriptor: int, value: bytes) -> None:
    """There are none."""


def folder_note(path: str) -> bytes | None:
    with suppress(OSError), open(os.path.abspath(path) + _NOTE, "rb") as stream:
        return stream.read(1 << 16)
    return None


def set_folder_note(path: str, note: bytes | None) -> None:
    with suppress(OSError):
        if note is None:
            os.unlink(os.path.abspath(path) + _NOTE)
        else:
            with open(os.path.abspath(path) + _NOTE, "wb") as stream:
                stream.write(note)


@cache
def private_attributes() -> bytes:
    """The SECURITY_ATTRIBUTES of a new file for us, the system and its administrators alone."""
    text = "D:P" + "".join(f"(A;;FA;;;{who})" for who in (_SYSTEM, _ADMINISTRATORS, _user()))
    convert = api.advapi32.ConvertStringSecurityDescriptorToSecurityDescriptorW
    api.call(convert, text, 1, ctypes.byref(security := ctypes.c_void_p()), None)
    return struct.pack("IPi0P", struct.calcsize("IPi0P"), security.value, False)


def _security(file: File) -> _Security:
    if not isinstance(file, int):
        with api.opened(file, api.READ_CONTROL) as descriptor:
            return _security(descriptor)
    buffer, size = ctypes.create_string_buffer(_LARGEST_SECURITY), ctypes.c_uint32()
    arguments = api.handle(file), _OWNER | _DACL, buffer, len(buffer), ctypes.byref(size)
    if not is_accepted(lambda: api.call(api.advapi32.GetKernelObjectSecurity, *arguments)):
        return _Security()
    data = buffer.raw
    control, owner, acl = struct.unpack_from("<2xHI8xI", data)
    # Entries that deny come first.
    is_private = bool(
        control & _DACL_PROTECTED or (acl and data[acl + _ACL_HEADER] == _ACCESS_DENIED)
    )
    return _Security(_sid(data, owner) if owner else None, data if acl else None, is_private)


@cache
def _user() -> str:
    buffer, size = ctypes.create_string_buffer(256), ctypes.c_uint32()
    arguments = ctypes.c_void_p(_OUR_TOKEN), _TOKEN_USER, buffer, len(buffer), ctypes.byref(size)
    api.call(api.advapi32.GetTokenInformation, *arguments)
    return _sid(buffer.raw, struct.unpack_from("P", buffer)[0] - ctypes.addressof(buffer))


def _sid(data: bytes, at: int) -> str:
    authority = int.from_bytes(data[at + 2 : at + 8])
    parts = struct.unpack_from(f"<{data[at + 1]}I", data, at + 8)
    return "-".join(map(str, ("S", data[at], authority, *parts)))
