"""Act on moves: check a file by the sidecar that it left, and keep that for as long as needed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

from eccstream.errors import EccError
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.report import Report
from eccstream.scrub.moves import Move
from eccstream.scrub.tasks import Job
from eccstream.scrub.upkeep import Orphan, drop_sidecar
from eccstream.scrub.walk import Former, Target


class Following:
    def __init__(self, job: Job, moves: dict[str, Move], orphans: list[Orphan]) -> None:
        self._job, self._moves = job, moves
        self._overruled = job.force and job.action == "protect"
        self._orphans = {orphan.target.sidecar: orphan.target for orphan in orphans}
        self._used: set[str] = set()
        self._needed: set[str] = set()
        self._replaced: set[str] = set()

    def outcomes(
        self, targets: list[Target], run: Callable[[list[Target]], Iterator[Outcome]]
    ) -> Iterator[Outcome]:
        """One for each target, in order."""
        self._find_needed(targets)
        work = [self._redirected(target) for target in targets]
        done = run([item for item in work if isinstance(item, Target)])
        for item in work:
            yield self._noted(item, next(done)) if isinstance(item, Target) else item

    def drop_replaced(self) -> None:
        """Once all is done, drop what was left behind by files that have a new sidecar."""
        for sidecar in self._replaced:
            if sidecar in self._orphans and sidecar not in self._needed:
                with suppress(EccError, OSError):  # if it stays, the next run reports it
                    drop_sidecar(self._job, self._orphans[sidecar], undo_too=True)

    def explains(self, orphan: Orphan) -> bool:
        """Whether its file has been reported under its new name."""
        return orphan.target.sidecar in self._used

    def needs(self, orphan: Orphan) -> bool:
        return orphan.target.sidecar in self._needed

    def _find_needed(self, targets: list[Target]) -> None:
        """A damaged file needs its old sidecar, and so does one that has to wait for that."""
        moves = self._moves
        heirs = {t.sidecar: moves[t.path] for t in targets if t.path in moves}
        waiting = [move for move in moves.values() if not move.exact]
        while waiting:
            move = waiting.pop()
            sidecars = {move.origin.target.sidecar, *move.rivals} - self._needed
            self._needed |= sidecars
            waiting += (heirs[sidecar] for sidecar in sidecars if sidecar in heirs)

    def _redirected(self, target: Target) -> Target | Outcome:
        job, move = self._job, self._moves.get(target.path)
        target = target._replace(sidecar_needed=target.sidecar in self._needed)
        if move is None or (move.copied and job.force) or (self._overruled and not move.exact):
            return target
        if move.second and job.action != "protect":
            return target
        origin, report = move.origin, Report(payload_bytes=target.size)
        if move.copied:
            nearly = "" if move.exact else "nearly "
            message = f"now holds {nearly}what {origin.target.shown} was protected with"
            return Outcome(
                target.shown, Status.MODIFIED, report, message, reason=Reason.COPIED_OVER
            )
        if move.rivals:
            message = (
                f"seems to be {origin.target.shown}, or a file much like it, moved and damaged"
            )
            return Outcome(
                target.shown, Status.MODIFIED, report, message, reason=Reason.ORIGIN_UNSURE
            )
        return target._replace(
            former=Former(
                origin.target.sidecar, origin.header.layout.spec, move.exact, move.undo_files
            )
        )

    def _noted(self, target: Target, outcome: Outcome) -> Outcome:
        if not target.former or self._moves[target.path].second:  # which only takes the undo file
            return outcome
        sidecar = target.former.sidecar
        self._used.add(sidecar)
        shown = self._orphans.get(sidecar, self._moves[target.path].origin.target).shown
        outcome.extras["moved_from"] = shown
        outcome.message = "; ".join(filter(None, [outcome.message, f"moved from {shown}"]))
        if outcome.status == Status.REPAIRABLE:
            outcome.reason = outcome.reason or Reason.MOVED_AND_DAMAGED
        if outcome.status == Status.PROTECTED or outcome.reason == Reason.UNDONE:
            self._replaced.add(sidecar)
        return outcome
