"""Mend a container in place."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from eccstream.container.check import parity_among_data, survey
from eccstream.container.damage_map import DamageMap
from eccstream.disk.reading import DiskFile, Progress, no_progress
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

    def vouch_for(self, file: DiskFile, mended: Journal) -> Report | None:
        end = survey(mended, self.progress, sidecar=self.sidecar).end
        return None if end.loss else end.report

    def examine(self, file: DiskFile, patches: Patches | None = None) -> Finding:
        restore = partial(_patch, patches) if patches else None
        found = survey(
            file, self.progress, restore, self.damage_map, sidecar=self.sidecar, deep=self.deep
        )
        if self.sidecar and found.embedded:
            raise parity_among_data(file.path)
        if not self.force:
            found.refuse_if_embedded()
        outcome = found.outcome(file.path, Status.REPAIRABLE)
        size = found.size if outcome.status == Status.REPAIRABLE else None
        # No edit leaves a container's digests standing, but what lies around it may be anybody's.
        return Finding(outcome, size, certain=found.outside <= found.worthless)


def _patch(patches: Patches, frame: Frame, offset: int) -> None:
    assert frame.sectors is not None
    wrong = np.ones(len(frame.sectors), bool)
    if frame.start == offset and not frame.resyncs:
        wrong &= frame.health is not None and frame.health != Health.CLEAN
    patches.add_sectors(offset, frame.sectors.reshape(-1), wrong, frame.sectors.shape[1])
