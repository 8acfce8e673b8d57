"""Give a file another's owner, permissions and times, on filesystems that may have none."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Callable
from contextlib import suppress

_ACL = "system.posix_acl_access"
_REFUSALS = (errno.EPERM, errno.EACCES, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)
"""How exFAT, FUSE and another user's mount decline. Any other error is a failing disk's."""


def is_accepted(change: Callable[[], object]) -> bool:
    """Make a change to a file's metadata; False if its filesystem does not do such things."""
    try:
        change()
    except OSError as error:
        if error.errno not in _REFUSALS:
            raise
        return False
    return True


def extended_attribute(file: int | str, name: str) -> bytes | None:
    try:
        return os.getxattr(file, name)
    except (OSError, AttributeError):
        return None


def mode_without_acl(path: str) -> int:
    """Permission bits that by themselves let nobody in whom the file at `path` keeps out."""
    mode = stat.S_IMODE(os.stat(path).st_mode)
    return mode & stat.S_IRWXU if extended_attribute(path, _ACL) else mode


def copy_permissions(target: int, source: int | None, status: os.stat_result, mode: int) -> bool:
    """Give `target` the owner and ACL of `source`, and `mode`; False if it got less.

    It never ends up open to anyone whom the source keeps out.
    """
    wanted = mode
    owned, grouped = _copy_owner(target, status)
    if not owned:
        wanted = mode = mode & ~(stat.S_ISUID | stat.S_ISGID)
    if acl := source is not None and extended_attribute(source, _ACL):
        # With an ACL the group's bits are only its mask, and may grant more than the ACL does.
        if not (grouped and is_accepted(lambda: os.setxattr(target, _ACL, acl))):
            mode &= ~(stat.S_IRWXG | stat.S_IRWXO)
    else:
        if extended_attribute(target, _ACL):  # inherited from its folder
            is_accepted(lambda: os.removexattr(target, _ACL))
        if not grouped:  # it is another group's, which gets what everyone gets
            wanted = mode = mode & (~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3)
    return is_accepted(lambda: os.fchmod(target, mode)) and mode == wanted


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
