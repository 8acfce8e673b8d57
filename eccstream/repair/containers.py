"""Mend a container in place."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from eccstream.container.check import Condition, joined_source, parity_among_data, survey
from eccstream.container.damage_map import DamageMap
from eccstream.disk.copies import Copies
from eccstream.disk.reading import DiskFile, Progress, RandomAccess, no_progress, read_around
from eccstream.lazy import np
from eccstream.outcome import Status
from eccstream.repair.driver import Finding
from eccstream.repair.journal import Journal, Patches
from eccstream.report import Report
from eccstream.stream.mending import Frame, Health


@dataclass(frozen=True)
class ContainerExaminer:
    """With `force`, a container among other data is mended, and that data dropped.

    A `sidecar` or set never is: a user's `force` is about the files that it guards.
    """

    progress: Progress = no_progress
    force: bool = False
    damage_map: DamageMap | None = None
    sidecar: bool = False
    deep: bool = False
    copies: Copies | None = None

    def vouch_for(self, file: DiskFile, mended: Journal) -> Report | None:
        end = survey(mended, self.progress, sidecar=self.sidecar).end
        return None if end.loss else end.report

    def examine(self, file: DiskFile, patches: Patches | None = None) -> Finding:
        restore = partial(_patch, patches) if patches else None
        found = survey(
            file, self.progress, restore, self.damage_map, sidecar=self.sidecar, deep=self.deep
        )
        if found.end.loss and self.copies:
            joined = joined_source(file, file.path, self.copies, sidecar=self.sidecar)
            if joined is not file:
                found = self._with_copies(file, joined, found, patches)
        if self.sidecar and found.embedded:
            raise parity_among_data(file.path)
        if not self.force:
            found.refuse_if_embedded()
        outcome = found.outcome(file.path, Status.REPAIRABLE)
        size = found.size if outcome.status == Status.REPAIRABLE else None
        # No edit leaves a container's digests standing, but what lies around it may be anybody's.
        return Finding(outcome, size, certain=found.outside <= found.worthless)

    def _with_copies(
        self, file: DiskFile, joined: RandomAccess, own: Condition, patches: Patches | None
    ) -> Condition:
        """The frames before the first loss have had their patches."""
        rebuilt = 0

        def restore(frame: Frame, offset: int) -> None:
            nonlocal rebuilt
            assert frame.sectors is not None
            held = np.zeros_like(frame.sectors)
            read_around(file, held.reshape(-1).data, offset, [])
            wrong = (held != frame.sectors).any(axis=1)  # a sector is never all zeros
            rebuilt += int(wrong.sum())
            if patches and offset >= own.size:
                patches.add_sectors(offset, frame.sectors.reshape(-1), wrong, held.shape[1])

        found = survey(joined, no_progress, restore, sidecar=self.sidecar)
        if found.end.loss:
            return replace(own, end=found.end)
        found.end.report.rebuilt_sectors, found.end.report.corrected_bits = rebuilt, 0
        embedded = own.embedded and file.size > found.size  # or else it is damage to its frames
        return replace(own, end=found.end, size=found.size, embedded=embedded)


def _patch(patches: Patches, frame: Frame, offset: int) -> None:
    assert frame.sectors is not None
    wrong = np.ones(len(frame.sectors), bool)
    if frame.start == offset and not frame.resyncs:
        wrong &= frame.health is not None and frame.health != Health.CLEAN
    patches.add_sectors(offset, frame.sectors.reshape(-1), wrong, frame.sectors.shape[1])
