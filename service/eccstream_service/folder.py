"""One guarded folder: how it was when last looked at, and when its next run is due."""

from __future__ import annotations

import asyncio
import dataclasses
import math
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from eccstream import archive, page
from eccstream.guard.state import GuardStatus, Run
from eccstream.outcome import explain
from eccstream_service import schedule
from eccstream_service.config import FolderConfig
from eccstream_service.guard_run import check_access

T = TypeVar("T")
SILENCE_SECONDS = 60.0  # a disk spins up in less, and a dead mount never answers


class GuardedFolder:
    def __init__(self, config: FolderConfig) -> None:
        self.config = config
        self.is_running = False
        self._status: GuardStatus | None = None
        self._unreadable = self._failure = ""
        self._failures, self._failed_at = 0, 0.0
        self._thread = ThreadPoolExecutor(1)  # so that a dead mount holds up nothing else
        self._look: asyncio.Task[None] | None = None
        self._looked_at = -math.inf

    async def look(self, max_age: float, patience: float) -> None:
        """Read the folder's state if ours is older than `max_age`. The read outlasts `patience`."""
        is_old = time.monotonic() - self._looked_at >= max_age
        if not self._look or (self._look.done() and is_old):
            self._looked_at, self._look = time.monotonic(), asyncio.create_task(self._read())
        await asyncio.wait([self._look], timeout=patience)

    async def look_afresh(self) -> None:
        await self.look(math.inf, SILENCE_SECONDS)  # one that is under way may be too early
        await self.look(0, 0 if self._is_silent else SILENCE_SECONDS)

    async def check_access(self) -> None:
        check = self._on_its_thread(lambda: check_access(self.config))
        await asyncio.wait_for(check, SILENCE_SECONDS)

    def _on_its_thread(self, work: Callable[[], T]) -> Awaitable[T]:
        return asyncio.wrap_future(self._thread.submit(work))

    async def _read(self) -> None:
        try:
            status = await self._on_its_thread(
                lambda: archive.status(self.config.dir, store=self.config.store)
            )
        except Exception as error:  # whatever it is, the other folders must go on
            self._unreadable = explain(error) or repr(error)
            return
        self._status, self._unreadable = (
            dataclasses.replace(status, folder=str(self.config.dir)),
            "",
        )
        if self.finished_since(self._failed_at):
            self._failure, self._failures = "", 0

    @property
    def _is_silent(self) -> bool:
        is_looking = self._look is not None and not self._look.done()
        return is_looking and time.monotonic() - self._looked_at >= SILENCE_SECONDS

    @property
    def trouble(self) -> str:
        """Why its state is not known."""
        return "the folder does not answer" if self._is_silent else self._unreadable

    def finished_since(self, moment: float) -> Run | None:
        run = self._status.last_run if self._status else None
        is_finished = run and run.exit_status is not None and moment <= run.started <= time.time()
        return run if is_finished else None

    def note_failure(self, cause: str) -> None:
        self._failure, self._failed_at = cause, time.time()
        self._failures += 1

    @property
    def due(self) -> float:
        config, status, now = self.config, self._status, time.time()
        if self._failure:
            due = min(self._failed_at, now) + schedule.retry_after(self._failures, config.every)
        else:
            due = schedule.next_run(
                status.last_run if status else None, config.every, config.at, now
            )
        if status and status.running and not self.trouble:  # by hand, and it may count as ours
            looked = now - (time.monotonic() - self._looked_at)
            due = max(due, looked + schedule.retry_after(1, config.every))
        return due

    def as_shown(self) -> page.Folder:
        problem = ""
        if self._failure:
            problem = f"The last run failed: {self._failure}"
        elif self._is_silent or (self._status and self._unreadable):
            problem = f"Its state cannot be read: {self.trouble}"
        next_run = None if self.is_running else max(self.due, time.time())
        return page.Folder(str(self.config.dir), self._status, problem, next_run)
