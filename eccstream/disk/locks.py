"""Keep two runs from working on one file at once."""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

from eccstream import system
from eccstream.disk.reading import DiskFile, Ranges, changed_while_read, open_regular
from eccstream.reasons import Reason, because

PATIENCE_SECONDS = 20.0
_SLOW_BYTES_A_SECOND = 10e6
_POLL_SECONDS = 0.02


@contextmanager
def open_locked(
    path: str,
    *,
    exclusive: bool = False,
    known_bad: Ranges = (),
    cached: bool = True,
    or_device: bool = False,
) -> Iterator[DiskFile]:
    """Wait about as long as another run could need. Other programs may hold a lock forever."""
    with open_regular(path, known_bad=known_bad, cached=cached, or_device=or_device) as file:
        deadline = time.monotonic() + PATIENCE_SECONDS + file.size / _SLOW_BYTES_A_SECOND
        while not _try_lock(file, exclusive=exclusive):
            if time.monotonic() > deadline:
                busy = OSError(errno.EBUSY, "is locked by another process", path)
                raise because(Reason.LOCKED, busy)
            time.sleep(_POLL_SECONDS)
        yield file.reopened() if file.changed() else file


def _try_lock(file: DiskFile, *, exclusive: bool, can_write: bool = False) -> bool:
    """False while another holds it. A filesystem without locks lets everyone pass."""
    try:
        system.lock(file.descriptor, exclusive=exclusive)
    except OSError as error:
        if error.errno == errno.EBADF and exclusive and not can_write:
            return _try_lock_for_writers(file)
        return error.errno != errno.EAGAIN
    file.locked = True
    return True


def _try_lock_for_writers(file: DiskFile) -> bool:
    """NFS gives an exclusive lock only to a descriptor that is open for writing.

    Elsewhere we open none without need: that wakes file watchers, and makes overlayfs copy.
    """
    try:
        writer = system.open_to_update(file.path)
    except OSError:
        return _try_lock(file, exclusive=False)  # which still keeps out whoever can write
    try:
        if not os.path.samestat(os.fstat(writer), file.stat):
            raise changed_while_read()
        os.dup2(writer, file.descriptor, inheritable=False)
    finally:
        system.close(writer)
    return _try_lock(file, exclusive=True, can_write=True)
