"""Commit many small files together, so that they share the wait for the disk.

Each is still synced before it gets its name, and its folder before anyone is told of it.
"""

from __future__ import annotations

import os
import resource
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from queue import SimpleQueue

from eccstream.files.medium import advise, is_in_memory
from eccstream.files.output import AtomicFile, sync_file
from eccstream.files.reading import DiskFile, changed_while_read

_MOST_FILES = 256
_SYNCS_AT_ONCE = 16
"""Syncs that wait at the same time share one journal commit and one flush of the drive."""

_open_group: ContextVar[CommitGroup | None] = ContextVar("commit_group", default=None)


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
        group.add(output.handed_over(), source)


class _Sync:
    """One sync, for another thread to run."""

    def __init__(self, work: Callable[[], None]) -> None:
        self._work, self._running = work, threading.Lock()
        self._error: BaseException | None = None
        self._running.acquire()

    @property
    def is_over(self) -> bool:
        return not self._running.locked()

    def run(self) -> None:
        try:
            self._work()
        except BaseException as error:
            self._error = error
        self._running.release()

    def wait(self) -> None:
        with self._running:
            if self._error:
                raise self._error


class CommitGroup:
    """Files are synced on other threads while the next ones are made."""

    def __init__(self) -> None:
        self._waiting: list[tuple[AtomicFile, DiskFile, _Sync]] = []
        self._queue: SimpleQueue[_Sync | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []

    def add(self, output: AtomicFile, source: DiskFile) -> None:
        self._waiting.append((output, source, self._start(partial(sync_file, output.fileno()))))

    def commit(self) -> dict[str, OSError]:
        """Publish what waits, and return what failed, by the path of its source."""
        for output, _, sync in self._waiting:
            if not sync.is_over:  # a slow disk does better with all of its writes at once
                advise(output.fileno(), "DONTNEED")
        failures: dict[str, OSError] = {}
        published = []
        for output, source, sync in self._waiting:
            try:
                sync.wait()
                if _has_changed(source):
                    failures[source.path] = changed_while_read()
                    continue
                output.publish()
                published.append((output, source))
            except OSError as error:
                failures[source.path] = output.named(error)
        one_in_each = {output.folder: output for output, _ in published}
        syncs = {folder: self._start(output.sync_name) for folder, output in one_in_each.items()}
        for output, source in published:
            try:
                syncs[output.folder].wait()
            except OSError as error:
                failures[source.path] = output.named(error)
        return failures

    def close(self) -> None:
        for _ in self._threads:
            self._queue.put(None)
        for thread in self._threads:
            thread.join()
        for output, _, _ in self._waiting:
            output.discard()

    def _start(self, work: Callable[[], None]) -> _Sync:
        if len(self._threads) < _SYNCS_AT_ONCE:
            with suppress(RuntimeError):  # there may be no more threads to be had
                thread = threading.Thread(target=self._serve, daemon=True)
                thread.start()
                self._threads.append(thread)
        sync = _Sync(work)
        if self._threads:
            self._queue.put(sync)
        else:
            sync.run()
        return sync

    def _serve(self) -> None:
        while sync := self._queue.get():
            sync.run()


@contextmanager
def commit_group() -> Iterator[CommitGroup]:
    """Gather what `commit_soon` is given. Whatever is not committed on leaving is discarded."""
    group = CommitGroup()
    token = _open_group.set(group)
    try:
        yield group
    finally:
        _open_group.reset(token)
        group.close()


def _has_changed(source: DiskFile) -> bool:
    """The source was not locked while its output waited, so another run may have changed it."""
    try:
        return source.changed(os.lstat(source.path))
    except OSError:
        return True
