"""`guard` and `status`: a folder that is looked after as a whole, for years."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

from eccstream.archive.arguments import name_of
from eccstream.disk.output import StrPath, open_sink
from eccstream.errors import UsageError
from eccstream.outcome import FILE_ERRORS, Outcome
from eccstream.scrub.meter import Meter
from eccstream.scrub.workers import start_workers
from eccstream.text import parse_size

if TYPE_CHECKING:
    from eccstream.guard.state import GuardStatus
    from eccstream.guard.store import GuardStore

_TELL_SECONDS = 1.0
"""How often a run writes down how far it has got, for `status`."""


def guard(
    folder: StrPath,
    *,
    store: StrPath | None = None,
    redundancy: float | str | None = None,
    exclude: str | Iterable[str] | None = None,
    keep: float | str | None = None,
    cycle: float | str | None = None,
    frozen: bool | None = None,
    check: float | str | None = None,
    duration: float | str | None = None,
    rate: int | str | None = None,
    no_repair: bool = False,
    prune: bool = False,
    against: StrPath | Iterable[StrPath] = (),
    dry_run: bool = False,
    notify: str | None = None,
    webhook: str | None = None,
    metrics_file: StrPath | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int | None], object] | None = None,
    on_outcome: Callable[[Outcome], object] | None = None,
) -> list[Outcome]:
    """Take in what has changed in a folder, check what is due, and mend what has rotted.

    The result has what is news, and last the folder's own outcome. Times are seconds, or text such
    as ``30d``.

    Args:
        redundancy, exclude, keep, cycle, frozen: Remembered; None leaves each as it was.
        check: The percentage to read, in place of this run's share of the cycle.
        duration, rate: Start nothing new after this time; read at most so many bytes a second.
        no_repair: Only report damage.
        prune: Get rid of all that is kept of deleted and edited files.
        against: Lists of checksums that new files must match.
        notify, webhook: A command and a URL that are given the news as JSON, if there is any.
    """
    from eccstream.archive.notices import Notices
    from eccstream.guard import run
    from eccstream.guard.settings import seconds_of
    from eccstream.guard.store import GuardStore

    patterns = exclude if exclude is None or isinstance(exclude, str) else list(exclude)
    settings = {
        "redundancy": redundancy,
        "exclude": patterns,
        "keep": keep,
        "cycle": cycle,
        "frozen": frozen,
    }
    lists = [against] if isinstance(against, str | os.PathLike) else against
    options = run.Options(
        settings,
        _percentage(check),
        math.inf if duration is None else seconds_of(duration),
        _rate(rate),
        not no_repair,
        prune,
        [name_of(path) or "" for path in lists],
        dry_run,
    )
    shown, outcomes = os.fsdecode(folder), list[Outcome]()
    notices = Notices(None, None) if dry_run else Notices(notify, webhook)

    def tell(outcome: Outcome) -> None:
        outcomes.append(outcome)
        if on_outcome:
            on_outcome(outcome)

    with ExitStack() as stack:
        # Opened now, so that a wrong path shows before hours of work and not after.
        metrics = (
            None
            if dry_run or not metrics_file
            else open_sink(name_of(metrics_file) or "", overwrite=True)
        )
        stack.callback(metrics.discard if metrics else lambda: None)
        failure = None
        try:
            kept = GuardStore.of(shown, name_of(store))
            # Only one process can keep to a rate.
            with start_workers(*((1, None) if options.rate else (jobs, scheduler))) as workers:
                run.guard(
                    kept, options, workers, _Pace(kept, options.rate, progress, dry_run), tell
                )
        except FILE_ERRORS as error:
            failure = error
        if metrics:
            metrics.write(_metrics(shown, store, failed=failure is not None))
            metrics.commit()
    news = [*outcomes, *([Outcome.of_error(shown, failure)] if failure else [])]
    for undelivered in notices.send(shown, news):
        tell(undelivered)
    if failure:
        raise failure
    return outcomes


def status(
    folder: StrPath, *, store: StrPath | None = None, html: StrPath | None = None
) -> GuardStatus:
    """Say how a guarded folder is, without reading its files. `html` names a page to write."""
    from eccstream.guard.status import status_of
    from eccstream.guard.store import GuardStore

    found = status_of(GuardStore.of(os.fsdecode(folder), name_of(store)))
    if (path := name_of(html)) is not None:
        from eccstream.page import render

        with ExitStack() as stack:
            # It names files, so it is no more readable than the parity.
            page = open_sink(path, overwrite=True, mode=os.stat(found.store).st_mode & 0o644)
            stack.callback(page.discard)
            page.write(render([found]).encode())
            page.commit()
    return found


class _Pace(Meter):
    """Keeps a run to its rate, and lets `status` see how far it has got."""

    def __init__(
        self,
        store: GuardStore,
        rate: float | None,
        tell: Callable[[int, int | None], object] | None,
        dry_run: bool,
    ) -> None:
        super().__init__(tell)
        self._store, self._rate, self._started = store, rate, time.time()
        self._due, self._told = time.monotonic(), math.inf if dry_run else -math.inf

    def advance(self, count: int) -> None:
        from eccstream.guard.state import Running

        super().advance(count)
        if (now := time.monotonic()) - self._told >= _TELL_SECONDS:
            self._told = now
            self._store.tell_progress(
                Running(self._started, self.name, min(self.done, self.total or 0), self.total or 0)
            )
        if self._rate:
            self._due = max(self._due, now - _TELL_SECONDS / 10) + count / self._rate
            time.sleep(max(0.0, self._due - now))


def _percentage(value: float | str | None) -> float | None:
    with suppress(ValueError):
        if value is None or 0 <= (percent := float(str(value).removesuffix("%"))) <= 100:
            return None if value is None else percent
    raise UsageError(f"the share to check is a percentage from 0 to 100, not '{value}'")


def _rate(value: int | str | None) -> int | None:
    rate = parse_size(value.removesuffix("/s")) if isinstance(value, str) else value
    if rate is not None and rate <= 0:
        raise UsageError("the rate must be over 0; write it like 20MB")
    return rate


def _metrics(folder: str, store: StrPath | None, *, failed: bool) -> bytes:
    """A run that could not start must show as failed, not as the last one that could."""
    from eccstream.guard.metrics import GuardMetrics

    statuses = []
    with suppress(*FILE_ERRORS):
        statuses.append(status(folder, store=store))
    return GuardMetrics(statuses, [os.path.realpath(folder)] * failed).as_text()
