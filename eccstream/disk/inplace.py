"""Write into a user's file, and leave all but its bytes as they were."""

from __future__ import annotations

import errno
import fcntl
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from eccstream.disk.metadata import extended_attribute, is_accepted
from eccstream.disk.output import sync_file
from eccstream.disk.reading import DiskFile, changed_while_read
from eccstream.reasons import Reason, because

_CAPABILITY = "security.capability"
_MODE_BITS_WE_DISTURB = stat.S_IWUSR | stat.S_ISUID | stat.S_ISGID  # a write clears the last two


@contextmanager
def open_to_write(file: DiskFile, journal: int | None = None) -> Iterator[int]:
    """A descriptor that writes to the same file, also if its owner has made it read-only.

    Linux takes a program's capabilities away at the first write. They are given back on leaving,
    and until then the `journal` holds a copy, for the run that finishes a killed one.
    """
    descriptor = _open_again(file)
    try:
        if not os.path.samestat(os.fstat(descriptor), file.stat):
            raise changed_while_read()
        if file.locked:
            _hand_over_lock(file, descriptor)
        capability = _save_capability(file, journal)
        try:
            yield descriptor
        finally:
            if capability:
                os.setxattr(descriptor, _CAPABILITY, capability)
                sync_file(descriptor)
    finally:
        os.close(descriptor)


def restore_metadata(file: DiskFile, descriptor: int, mode: int, times: tuple[int, int]) -> None:
    """Undo what our writes did to the mode and the times, as far as the filesystem lets us."""
    if file.is_device:
        return
    difference = stat.S_IMODE(os.fstat(descriptor).st_mode) ^ mode
    is_ours = difference and not difference & ~_MODE_BITS_WE_DISTURB
    if is_ours and not is_accepted(lambda: os.fchmod(descriptor, mode)):
        file.warnings.append(f"{file.path} is mended, but could not get its permissions back")
    if not is_accepted(lambda: os.utime(descriptor, ns=times)):
        file.warnings.append(f"{file.path} is mended, but could not get its time back")


def _open_again(file: DiskFile) -> int:
    flags, mode = os.O_RDWR | os.O_NOFOLLOW | os.O_NONBLOCK, stat.S_IMODE(file.stat.st_mode)
    if file.is_device:
        return os.open(file.path, os.O_RDWR | os.O_EXCL)  # which Linux refuses while it is mounted
    try:
        return os.open(file.path, flags)
    except PermissionError:
        if not is_accepted(lambda: os.fchmod(file.descriptor, mode | stat.S_IWUSR)):
            raise
    try:
        return os.open(file.path, flags)
    finally:
        with suppress(OSError):
            os.fchmod(file.descriptor, mode)


def _hand_over_lock(file: DiskFile, writer: int) -> None:
    """On SMB a lock shuts out every other descriptor, so the one that writes has to hold it."""
    before = file.reopened()
    fcntl.flock(file.descriptor, fcntl.LOCK_UN)
    try:
        fcntl.flock(writer, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise changed_while_read() from None
    os.dup2(writer, file.descriptor, inheritable=False)
    if before.changed():
        raise changed_while_read()


def _save_capability(file: DiskFile, journal: int | None) -> bytes | None:
    capability = extended_attribute(file.descriptor, _CAPABILITY)
    if capability is None:
        return None if journal is None else extended_attribute(journal, _CAPABILITY)
    # Setting them now also shows, while nothing is written yet, that we can set them afterwards.
    holder = file.descriptor if journal is None else journal
    if not is_accepted(lambda: os.setxattr(holder, _CAPABILITY, capability)):
        cause = "has capabilities, which only root can keep through a repair in place"
        raise because(Reason.CANNOT_MEND_IN_PLACE, OSError(errno.EPERM, cause, file.path))
    return capability
