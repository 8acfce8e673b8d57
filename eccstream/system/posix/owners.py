"""Owners, permissions and times. A `File` is a descriptor, or a path whose link is not followed."""

import os
import stat
from collections.abc import Callable
from contextlib import suppress

from eccstream.system.refusals import is_accepted

File = int | str

_ACL = "system.posix_acl_access"
_CAPABILITY = "security.capability"
_NOTE = "user.eccstream"


def is_trusted(file: File, beside: File) -> bool:
    """Whether `file` is root's, ours, or of whoever owns `beside`, and so may steer our writes."""
    return _status(file).st_uid in (0, os.geteuid(), _status(beside).st_uid)


def may_set_times(status: os.stat_result) -> bool:
    return os.geteuid() in (0, status.st_uid)


def is_root() -> bool:
    """Whether what we make can be given to another owner."""
    return os.geteuid() == 0


def give_away(file: File, like: os.stat_result) -> None:
    """What root makes for someone becomes theirs. Anyone else keeps what they make."""
    if is_root():
        follow = isinstance(file, int)
        is_accepted(lambda: os.chown(file, like.st_uid, like.st_gid, follow_symlinks=follow))


def set_mode(descriptor: int, mode: int) -> bool:
    """False if that is refused."""
    return is_accepted(lambda: os.fchmod(descriptor, mode))


def set_times(file: File, times: tuple[int, int]) -> bool:
    """Of the last access and the last change, in nanoseconds. False if that is refused."""
    return is_accepted(lambda: os.utime(file, ns=times, follow_symlinks=isinstance(file, int)))


def plain_mode(status: os.stat_result, path: Callable[[], str]) -> int:
    """Permission bits to record: by themselves they let nobody in whom the file keeps out."""
    mode = stat.S_IMODE(status.st_mode)
    # With an ACL the group's bits are only its mask, and may grant more than the ACL does.
    if mode >> 3 & ~mode & stat.S_IRWXO and _attribute(path(), _ACL):
        return mode & stat.S_IRWXU
    return mode


def mode_without_acl(path: str) -> int:
    """Permission bits for something new that is to be no more open than what is at `path`."""
    mode = stat.S_IMODE(os.stat(path).st_mode)
    return mode & stat.S_IRWXU if _attribute(path, _ACL) else mode


def copy_permissions(target: int, source: int | None, owner: os.stat_result, mode: int) -> bool:
    """Give `target` the ACL of `source`, an owner and `mode`; False if it got less.

    It never ends up open to anyone whom the source keeps out.
    """
    wanted = mode
    owned, grouped = _copy_owner(target, owner)
    if not owned:
        wanted = mode = mode & ~(stat.S_ISUID | stat.S_ISGID)
    if acl := source is not None and _attribute(source, _ACL):
        if not (grouped and is_accepted(lambda: os.setxattr(target, _ACL, acl))):
            mode &= ~(stat.S_IRWXG | stat.S_IRWXO)
    else:
        if _attribute(target, _ACL):  # inherited from its folder
            is_accepted(lambda: os.removexattr(target, _ACL))
        if not grouped:  # it is another group's, which gets what everyone gets
            wanted = mode = mode & (~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3)
    return set_mode(target, mode) and mode == wanted


def capabilities(descriptor: int) -> bytes | None:
    """Those of a program, which Linux takes away at the first write to it."""
    return _attribute(descriptor, _CAPABILITY)


def set_capabilities(descriptor: int, value: bytes) -> None:
    os.setxattr(descriptor, _CAPABILITY, value)


def folder_note(path: str) -> bytes | None:
    """A few bytes that a folder carries unseen, if its filesystem lets it."""
    return _attribute(path, _NOTE)


def set_folder_note(path: str, note: bytes | None) -> None:
    with suppress(OSError, AttributeError):
        if note is None:
            os.removexattr(path, _NOTE)
        else:
            os.setxattr(path, _NOTE, note)


def _status(file: File) -> os.stat_result:
    return os.fstat(file) if isinstance(file, int) else os.lstat(file)


def _attribute(file: File, name: str) -> bytes | None:
    try:
        return os.getxattr(file, name)
    except (OSError, AttributeError):
        return None


def _copy_owner(target: int, status: os.stat_result) -> tuple[bool, bool]:
    """Whether `target` now has the owner and the group, and whether it has at least the group."""
    now = os.fstat(target)
    if (now.st_uid, now.st_gid) == (status.st_uid, status.st_gid):
        return True, True
    for owner in (status.st_uid, -1):
        with suppress(OSError):
            os.fchown(target, owner, status.st_gid)
            return owner != -1, True
    return False, now.st_gid == status.st_gid
