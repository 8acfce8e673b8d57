"""Commit many small files together, so that they share the wait for the disk.

Each is still synced before it gets its name, and its folder before anyone is told of it.
"""

from __future__ import annotations

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from math import inf
from typing import NamedTuple

from eccstream import system
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import DiskFile, changed_while_read

_MOST_FILES = 256
_FEW_SYNCS, _MANY_SYNCS = 4, 32
"""Syncs that wait at the same time share one journal commit and one flush of the drive."""
_SYNCS_FOR_A_THREAD = 16
"""On a fast disk, fewer take less time than starting it."""
_PATIENT_SECONDS = 0.1
"""A fast disk syncs a group in this time with a few threads. A slow one needs many."""


class _Waiting(NamedTuple):
    output: AtomicFile
    source: DiskFile


def group_size() -> int:
    """A waiting file holds two descriptors. Between them they get a quarter of what there are."""
    return max(1, min(_MOST_FILES, system.descriptor_limit() // 8))


class CommitGroup(ExitStack):
    """Whatever is not committed on leaving is discarded."""

    def __init__(self) -> None:
        super().__init__()
        self.waiting: list[_Waiting] = []

    def add(self, output: AtomicFile, source: DiskFile, owner: ExitStack) -> None:
        """Take over what was made of `source` from its `owner`, who would discard it."""
        if system.is_in_memory(output.fileno()):
            output.commit()
        else:
            self.push(owner.pop_all())
            self.waiting.append(_Waiting(output, source))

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
            system.advise(entry.output.fileno(), "DONTNEED")  # Linux starts to write it
        sync_all(lambda entry: system.sync_file(entry.output.fileno()), self.waiting)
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
