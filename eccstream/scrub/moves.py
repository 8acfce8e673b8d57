"""Recognise a file without a sidecar as one that has gone missing elsewhere."""

from __future__ import annotations

import os
from collections import defaultdict
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from eccstream.errors import EccError
from eccstream.files.locks import open_locked
from eccstream.files.names import sidecar_name
from eccstream.files.outcome import Outcome, Status, explain
from eccstream.files.reading import Progress, open_regular
from eccstream.reasons import Reason
from eccstream.scrub.walk import Target
from eccstream.scrub.workers import Workers
from eccstream.sidecar.examiner import SidecarExaminer
from eccstream.sidecar.fingerprint import fingerprint, recorded_fingerprint
from eccstream.sidecar.layout import Header, Layout
from eccstream.sidecar.reader import SidecarReader
from eccstream.sidecar.spread import Spread

_MOST_TRIES = 4
_SOUND = (Status.CLEAN, Status.REPAIRABLE)


class Orphan(NamedTuple):
    """A sidecar whose file is gone."""

    target: Target
    header: Header
    fingerprint: bytes | None


class Move(NamedTuple):
    """Where a file came from. Unless `exact`, it is that file with damage, or one much like it."""

    origin: Orphan
    exact: bool


def read_orphan(target: Target, progress: Progress) -> Orphan | Outcome:
    try:
        with open_regular(target.sidecar) as stored:
            sidecar = SidecarReader(stored)
            recorded = recorded_fingerprint(sidecar)
    except (EccError, OSError) as error:
        outcome = Outcome.of_error(target.sidecar, error)
        outcome.path = target.shown
        cause = (
            explain(error, target.sidecar) if isinstance(error, OSError) else "no usable sidecar"
        )
        outcome.message = f"is gone, and left {target.sidecar} ({cause})"
        outcome.reason = Reason.STRAY_SIDECAR
        return outcome
    name = os.fsdecode(sidecar.header.name)
    if "/" not in name and sidecar_name(name) == os.path.basename(target.sidecar):
        shown, path = (
            os.path.join(os.path.dirname(at), name) for at in (target.shown, target.path)
        )
        target = target._replace(shown=shown, path=path)
    return Orphan(target, sidecar.header, recorded)


class _Unclaimed:
    """Orphans by what a file may have in common with them, the closest likeness first."""

    def __init__(self, orphans: list[Orphan]) -> None:
        self._groups: dict[tuple[object, ...], dict[str, Orphan]] = defaultdict(dict)
        for orphan in orphans:
            for key in self._keys_of(orphan):
                self._groups[key][orphan.target.sidecar] = orphan

    def like(self, target: Target, clue: bytes | int) -> list[Orphan]:
        """A few orphans with this fingerprint, or this modification time."""
        groups = (
            self._groups.get(key, {}).items() for key in self._keys(target, target.size, clue)
        )
        found = dict(chain.from_iterable(islice(group, _MOST_TRIES) for group in groups))
        return list(found.values())[:_MOST_TRIES]

    def claim(self, orphan: Orphan) -> None:
        for key in self._keys_of(orphan):
            del self._groups[key][orphan.target.sidecar]

    def _keys_of(self, orphan: Orphan) -> list[tuple[object, ...]]:
        clues, size = (orphan.fingerprint, orphan.header.mtime_ns), orphan.header.layout.size
        return [key for clue in clues for key in self._keys(orphan.target, size, clue)]

    @staticmethod
    def _keys(target: Target, size: int, clue: bytes | int | None) -> list[tuple[object, ...]]:
        keys: list[tuple[object, ...]] = [(clue, os.path.basename(target.path)), (clue, size)]
        return [*keys, (clue,)] if isinstance(clue, int) else keys  # rot can change a size


def find_moves(new: list[Target], orphans: list[Orphan], workers: Workers) -> dict[str, Move]:
    """Map paths of new files to their origins. An orphan is the exact origin of one at most."""
    if not orphans:
        return {}
    layouts: dict[int, set[Layout | Spread]] = defaultdict(set)
    for orphan in orphans:
        layouts[orphan.header.layout.size].add(orphan.header.layout)
    suspects = [(target, layouts[target.size]) for target in new if target.size in layouts]

    unclaimed, trials = _Unclaimed(orphans), {}
    for (target, _), prints in zip(suspects, workers.map(_prints, suspects, _size), strict=True):
        if found := [orphan for clue in prints for orphan in unclaimed.like(target, clue)]:
            origin = max(found, key=lambda orphan: orphan.header.mtime_ns == target.mtime_ns)
            unclaimed.claim(origin)
            trials[target] = [origin]
    # Damage changes the fingerprint, but neither it nor a move changes the time.
    for target in new:
        if target not in trials and (found := unclaimed.like(target, target.mtime_ns)):
            trials[target] = found

    moves = zip(trials, workers.map(_confirm, list(trials.items()), _size), strict=True)
    confirmed = {target.path: move for target, move in moves if move}
    heirs = {move.origin.target.sidecar: path for path, move in confirmed.items() if move.exact}
    return {
        path: move
        for path, move in confirmed.items()
        if heirs.get(move.origin.target.sidecar, path) == path
    }


def _size(item: tuple[Target, object]) -> int:
    return item[0].size


def _prints(item: tuple[Target, set[Layout | Spread]], progress: Progress) -> list[bytes]:
    """The file's fingerprint under each layout."""
    target, layouts = item
    try:
        with open_locked(target.path) as file:
            return [fingerprint(file, layout) for layout in layouts]
    except OSError:
        return []  # the file's own task will report this


def _confirm(item: tuple[Target, list[Orphan]], progress: Progress) -> Move | None:
    target, candidates = item
    for orphan in candidates:
        if not orphan.header.layout.size / 2 <= target.size <= 2 * orphan.header.layout.size:
            continue
        with suppress(EccError, OSError), open_locked(target.path) as file:
            finding = SidecarExaminer(orphan.target.sidecar, force=True).examine(file)
            if finding.size is None and finding.outcome.status in _SOUND:
                return Move(orphan, exact=True)
            if finding.evidence.intact > 0.5 and orphan.header.mtime_ns == file.stat.st_mtime_ns:
                return Move(orphan, exact=False)
    return None
