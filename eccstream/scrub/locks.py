"""Keep two runs from working on one file at once."""

from __future__ import annotations

import errno
import fcntl
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from eccstream.files.reading import DiskFile, open_regular

PATIENCE_SECONDS = 20.0
_SLOW_BYTES_A_SECOND = 10e6
_POLL_SECONDS = 0.02


@contextmanager
def open_locked(
    path: str, *, exclusive: bool = False, known_bad: Sequence[tuple[int, int]] = ()
) -> Iterator[DiskFile]:
    """Wait about as long as another run could need. Other programs may hold a lock forever."""
    with open_regular(path, known_bad=known_bad) as file:
        deadline = time.monotonic() + PATIENCE_SECONDS + file.size / _SLOW_BYTES_A_SECOND
        while not _try_lock(file, fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH):
            if time.monotonic() > deadline:
                advice = "is locked by another process; try again, or skip it with --exclude"
                raise OSError(errno.EBUSY, advice, path)
            time.sleep(_POLL_SECONDS)
        yield file.reopened()


def _try_lock(file: DiskFile, kind: int) -> bool:
    try:
        fcntl.flock(file.descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)  # not every filesystem has locks
    return True
