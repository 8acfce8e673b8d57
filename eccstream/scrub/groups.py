"""Protect small files in groups, whose sidecars reach the disk together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from eccstream.disk.commit_group import commit_group, group_size
from eccstream.disk.reading import Progress
from eccstream.outcome import Outcome
from eccstream.scrub.walk import Target
from eccstream.scrub.workers import Workers

_Task = Callable[[Target, Progress], Outcome]

_GROUP_BYTES = 16 << 20
"""By then the reading has taken longer than the syncs will, and results should not wait more."""
_GROUPS_TO_SHARE = 32
"""Workers get at least this many groups, so that a short list does not end up on one."""


def map_in_groups(
    task: _Task, targets: Sequence[Target], workers: Workers, progress: Progress
) -> Iterator[Outcome]:
    """The outcomes in order, each only once its sidecar is on disk."""
    most = group_size()
    if workers.are_several:
        most = min(most, max(1, len(targets) // _GROUPS_TO_SHARE))
    for outcomes in workers.map(partial(_run, task), _groups(targets, most), _size, progress):
        yield from outcomes


def _groups(targets: Sequence[Target], most: int) -> list[list[Target]]:
    groups: list[list[Target]] = []
    size = 0
    for target in targets:
        size += target.size
        if not groups or len(groups[-1]) == most or size > _GROUP_BYTES:
            groups.append([])
            size = target.size
        groups[-1].append(target)
    return groups


def _size(group: list[Target]) -> int:
    return sum(target.size for target in group)


def _run(task: _Task, targets: list[Target], progress: Progress) -> list[Outcome]:
    if len(targets) == 1:
        return [task(targets[0], progress)]
    with commit_group() as group:
        outcomes = [task(target, progress) for target in targets]
        failures = group.commit()
    for number, target in enumerate(targets):
        if error := failures.get(target.path):
            outcomes[number] = Outcome.of_error(target.shown, error)
    return outcomes
