"""Commit many small files together, so that they share the wait for the disk.

Each is still synced before it gets its name, and its folder before anyone is told of it.
"""

from __future__ import annotations

import os
import resource
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from math import inf
from typing import NamedTuple

from eccstream.disk.medium import advise, is_in_memory
from eccstream.disk.output import AtomicFile, sync_file
from eccstream.disk.reading import DiskFile, changed_while_read

_MOST_FILES = 256
_FEW_SYNCS, _MANY_SYNCS = 4, 32
"""Syncs that wait at the same time share one journal commit and one flush of the drive."""
_SYNCS_FOR_A_THREAD = 16
"""On a fast disk, fewer take less time than starting it."""
_PATIENT_SECONDS = 0.1
"""A fast disk syncs a group in this time with a few threads. A slow one needs many."""

_open_group: ContextVar[CommitGroup | None] = ContextVar("commit_group", default=None)


class _Waiting(NamedTuple):
    output: AtomicFile
    source: DiskFile


def group_size() -> int:
    """A waiting file holds two descriptors. Between them they get a quarter of what there are."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return _MOST_FILES if limit < 0 else max(1, min(_MOST_FILES, limit // 8))


def commit_soon(output: AtomicFile, source: DiskFile) -> None:
    """Commit what was made of `source`: with the group that is open, or else now."""
    group = _open_group.get()
    if group is None or is_in_memory(output.fileno()):
        output.commit()
    else:
        group.waiting.append(_Waiting(output.handed_over(), source))


class CommitGroup:
    def __init__(self) -> None:
        self.waiting: list[_Waiting] = []

    def commit(self) -> dict[str, OSError]:
        """Publish what waits, and return what failed, by the path of its source."""
        failures: dict[str, OSError] = {}

        def attempt(step: Callable[[_Waiting], None], entries: Sequence[_Waiting]) -> None:
            for entry in entries:
                try:
                    if entry.source.path not in failures:
                        step(entry)
                except OSError as error:
                    named = error.errno == changed_while_read().errno
                    failures[entry.source.path] = error if named else entry.output.named(error)

        def sync_all(step: Callable[[_Waiting], None], entries: Sequence[_Waiting]) -> None:
            _side_by_side(lambda entry: attempt(step, [entry]), entries)

        for entry in self.waiting:
            advise(entry.output.fileno(), "DONTNEED")  # Linux starts to write it
        sync_all(lambda entry: sync_file(entry.output.fileno()), self.waiting)
        attempt(_publish, self.waiting)
        folders: dict[str, list[_Waiting]] = {}
        for entry in self.waiting:
            if entry.source.path not in failures:
                folders.setdefault(entry.output.folder, []).append(entry)
        sync_all(lambda entry: entry.output.sync_name(), [first for first, *_ in folders.values()])
        for first, *others in folders.values():
            if error := failures.get(first.source.path):
                failures |= {entry.source.path: error for entry in others}
        return failures


@contextmanager
def commit_group() -> Iterator[CommitGroup]:
    """Gather what `commit_soon` is given. Whatever is not committed on leaving is discarded."""
    group = CommitGroup()
    token = _open_group.set(group)
    try:
        yield group
    finally:
        _open_group.reset(token)
        for entry in group.waiting:
            entry.output.discard()


def _publish(entry: _Waiting) -> None:
    """The source was not locked while this waited, so another run may have changed it."""
    try:
        changed = entry.source.changed(os.lstat(entry.source.path))
    except OSError:
        changed = True
    if changed:
        raise changed_while_read()
    entry.output.publish()


def _side_by_side(sync: Callable[[_Waiting], None], entries: Sequence[_Waiting]) -> None:
    left, deadline = deque(entries), time.monotonic() + _PATIENT_SECONDS
    threads: list[threading.Thread] = []

    def work(until: float = inf) -> None:
        while time.monotonic() < until:
            try:
                entry = left.popleft()
            except IndexError:
                return
            sync(entry)

    def start_threads(count: int) -> None:
        with suppress(RuntimeError):  # there may be no more threads to be had
            while len(threads) < count - 1:
                thread = threading.Thread(target=work)
                thread.start()
                threads.append(thread)

    try:
        start_threads(min(_FEW_SYNCS, len(left) // _SYNCS_FOR_A_THREAD))
        work(until=deadline)
        start_threads(min(_MANY_SYNCS, len(left)))
        work()
    finally:
        left.clear()  # after an interrupt, the rest are to be discarded
        for thread in threads:
            thread.join()
