"""Protect small files in groups, whose sidecars reach the disk together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from eccstream.disk.commit_group import CommitGroup, group_size
from eccstream.disk.reading import Progress
from eccstream.outcome import Outcome
from eccstream.scrub.steps import Result, WriteSidecar
from eccstream.scrub.workers import Workers

_GROUP_BYTES = 16 << 20
"""By then the reading has taken longer than the syncs will, and results should not wait more."""
_GROUPS_TO_SHARE = 32
"""Workers get at least this many groups, so that a short list does not end up on one."""


def run_in_groups(
    steps: Sequence[WriteSidecar], workers: Workers, progress: Progress
) -> Iterator[Result]:
    """The results in order, each only once its sidecar is on disk."""
    most = group_size()
    if workers.are_several:
        most = min(most, max(1, len(steps) // _GROUPS_TO_SHARE))
    for results in workers.map(_run, _groups(steps, most), _size, progress):
        yield from results


def _groups(steps: Sequence[WriteSidecar], most: int) -> list[list[WriteSidecar]]:
    groups: list[list[WriteSidecar]] = []
    size = 0
    for step in steps:
        size += step.size
        if not groups or len(groups[-1]) == most or size > _GROUP_BYTES:
            groups.append([])
            size = step.size
        groups[-1].append(step)
    return groups


def _size(group: list[WriteSidecar]) -> int:
    return sum(step.size for step in group)


def _run(steps: list[WriteSidecar], progress: Progress) -> list[Result]:
    if len(steps) == 1:
        return [steps[0].run(progress)]
    with CommitGroup() as group:
        results = [step.run(progress, group) for step in steps]
        failures = group.commit()
    for number, step in enumerate(steps):
        if error := failures.get(step.target.file.path):
            results[number] = Result([Outcome.of_error(step.target.file.shown, error)])
    return results
