"""Tell a filesystem that has no owners, permissions or times from one that is failing."""

import errno
from collections.abc import Callable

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
