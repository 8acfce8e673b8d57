"""A sidecar, as one that is asked about files: what it records, and how they compare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from eccstream.disk.locks import open_locked
from eccstream.disk.reading import DiskFile, Progress, no_progress
from eccstream.match.marks import Marks, recorded_marks
from eccstream.match.terms import Content, Pair, Record, Source, Trial
from eccstream.outcome import FILE_ERRORS, Outcome
from eccstream.repair.assess import Checking
from eccstream.repair.driver import Finding, find
from eccstream.repair.judgement import Rule
from eccstream.sidecar.examiner import SidecarExaminer, open_sidecar
from eccstream.sidecar.formats import format_of


@dataclass(frozen=True)
class SidecarParity:
    """Each call opens the sidecar anew, so it can be made in any process."""

    path: str
    checking: Checking

    def contents(self, records: Sequence[Record]) -> Sequence[Content | None]:
        with open_sidecar(self.path) as (sidecar, _):
            layout = sidecar.header.layout
            digest = format_of(layout).recorded_fingerprint(sidecar)
        return [None if digest is None else Content(layout.size, digest, layout)] * len(records)

    def marks(self, records: Sequence[Record]) -> Sequence[Marks | None]:
        with open_sidecar(self.path) as (sidecar, _):
            layout = sidecar.header.layout
            marks = recorded_marks(layout.size, layout.sector_size, sidecar.sector_crcs)
        return [marks] * len(records)

    def compare(self, trials: Sequence[Trial], sources: Mapping[Record, Source]) -> list[Finding]:
        return [self._finding(trial) for trial in trials]

    def examiner(self, pair: Pair, progress: Progress = no_progress) -> SidecarExaminer:
        force = pair.rule == Rule.FORCED
        return SidecarExaminer(self.path, progress, force, self.checking, pair.by_likeness)

    def _finding(self, trial: Trial) -> Finding:
        pair, checking = trial.pair, self.checking
        try:
            with open_locked(
                pair.seen.path, known_bad=checking.known_bad, cached=checking.cached
            ) as file:
                finding = pair.finding or find(file, self.examiner(pair))
                return self._with_distance(pair, file, finding) if trial.thorough else finding
        except FILE_ERRORS as error:
            return Finding(Outcome.of_error(pair.seen.path, error))

    def _with_distance(self, pair: Pair, file: DiskFile, finding: Finding) -> Finding:
        """Under a new time the check stops at the first difference."""
        if pair.has_old_time or pair.rule == Rule.FORCED:
            return finding
        forced = self.examiner(pair._replace(rule=Rule.FORCED))
        return replace(finding, distance=forced.examine(file).distance)
