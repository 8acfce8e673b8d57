"""Write into a user's file, and leave all but its bytes as they were."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from eccstream import system
from eccstream.disk.reading import DiskFile, changed_while_read
from eccstream.reasons import Reason, because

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
                system.set_capabilities(descriptor, capability)
                system.sync_file(descriptor)
    finally:
        system.close(descriptor)


def restore_metadata(file: DiskFile, descriptor: int, mode: int, times: tuple[int, int]) -> None:
    """Undo what our writes did to the mode and the times, as far as the filesystem lets us."""
    if file.is_device:
        return
    difference = stat.S_IMODE(os.fstat(descriptor).st_mode) ^ mode
    is_ours = difference and not difference & ~_MODE_BITS_WE_DISTURB
    if is_ours and not system.set_mode(descriptor, mode):
        file.warnings.append(f"{file.path} is mended, but could not get its permissions back")
    if not system.set_times(descriptor, times):
        file.warnings.append(f"{file.path} is mended, but could not get its time back")


def _open_again(file: DiskFile) -> int:
    mode = stat.S_IMODE(file.stat.st_mode)
    try:
        return system.open_to_update(file.path, device=file.is_device)
    except PermissionError:
        if file.is_device or not system.set_mode(file.descriptor, mode | stat.S_IWUSR):
            raise
    try:
        return system.open_to_update(file.path)
    finally:
        with suppress(OSError):
            system.set_mode(file.descriptor, mode)


def _hand_over_lock(file: DiskFile, writer: int) -> None:
    """On SMB a lock shuts out every other descriptor, so the one that writes has to hold it."""
    before = file.reopened()
    system.unlock(file.descriptor)
    try:
        system.lock(writer, exclusive=True)
    except BlockingIOError:
        raise changed_while_read() from None
    os.dup2(writer, file.descriptor, inheritable=False)
    if before.changed():
        raise changed_while_read()


def _save_capability(file: DiskFile, journal: int | None) -> bytes | None:
    capability = system.capabilities(file.descriptor)
    if capability is None:
        return None if journal is None else system.capabilities(journal)
    # Setting them now also shows, while nothing is written yet, that we can set them afterwards.
    holder = file.descriptor if journal is None else journal
    if not system.is_accepted(lambda: system.set_capabilities(holder, capability)):
        cause = "has capabilities, which only root can keep through a repair in place"
        raise because(Reason.CANNOT_MEND_IN_PLACE, OSError(errno.EPERM, cause, file.path))
    return capability
