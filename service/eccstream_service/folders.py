"""Guards the folders, one at a time, each when it is due."""

from __future__ import annotations

import asyncio
import contextlib
import math
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from eccstream.errors import EccError
from eccstream_service.config import FolderConfig
from eccstream_service.folder import SILENCE_SECONDS, GuardedFolder
from eccstream_service.guard_run import GuardRun
from eccstream_service.log import Log

_LONGEST_SLEEP = 60.0  # timers stand still while a machine sleeps, and clocks are set


class Folders:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._by_place: dict[tuple[Path, Path | None], GuardedFolder] = {}
        self._changed = asyncio.Event()
        self._stopping = False
        self._run: GuardRun | None = None
        self._task = asyncio.create_task(self._keep_guarding())
        self._task.add_done_callback(lambda task: task.cancelled() or task.result())  # logs a bug

    def __iter__(self) -> Iterator[GuardedFolder]:
        return iter(self._by_place.values())

    def apply(self, configs: Iterable[FolderConfig]) -> None:
        """A run in progress ends as it began."""
        before, self._by_place = self._by_place, {}
        for config in configs:
            place = config.dir, config.store
            self._by_place[place] = folder = before.get(place) or GuardedFolder(config)
            folder.config = config
        self._changed.set()

    async def look(self, max_age: float, patience: float) -> None:
        await asyncio.gather(*(folder.look(max_age, patience) for folder in self))

    def stop(self) -> None:
        """Start no more, and have the run in progress keep what it has finished."""
        self._stopping = True
        if self._run:
            self._run.stop()
        else:
            self._task.cancel()

    def abort(self) -> None:
        if self._run:
            self._run.kill()

    async def ended(self) -> None:
        await asyncio.wait([self._task])

    async def _keep_guarding(self) -> None:
        while not self._stopping:
            self._changed.clear()
            await self.look(math.inf, SILENCE_SECONDS / 10)
            folder = min(self, key=lambda folder: folder.due, default=None)
            wait = folder.due - time.time() if folder else math.inf
            if folder and wait <= 0:
                await folder.look_afresh()
                if folder in self and folder.due <= time.time():
                    await self._guard(folder)
            else:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._changed.wait(), min(wait, _LONGEST_SLEEP))

    async def _guard(self, folder: GuardedFolder) -> None:
        config, began = folder.config, time.time()
        try:
            await folder.check_access()
            self._run = run = GuardRun(config, self._log)
        except (EccError, OSError) as error:
            return self._fail(folder, str(error) or folder.trouble)
        self._log.write("info", "run_started", folder=config.dir)
        folder.is_running = True
        status = await asyncio.to_thread(run.follow)
        self._run, folder.is_running = None, False
        facts = {"folder": config.dir, "exit_status": status, "seconds": round(time.time() - began)}
        if self._stopping:
            return self._log.write("info", "run_stopped", **facts)
        await folder.look_afresh()
        recorded = folder.finished_since(began)
        if not recorded or recorded.exit_status != status:
            return self._fail(folder, run.failure if status else folder.trouble or run.failure)
        level = "warning" if status else "info"
        return self._log.write(level, "run_ended", **facts, next_run=_moment(folder.due))

    def _fail(self, folder: GuardedFolder, cause: str) -> None:
        folder.note_failure(cause)
        where, retry = folder.config.dir, _moment(folder.due)
        self._log.write("error", "run_failed", folder=where, error=cause, next_run=retry)


def _moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
