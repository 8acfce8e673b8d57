"""Recognise a file without a sidecar as one that has gone missing elsewhere."""

from __future__ import annotations

import fcntl
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from eccstream.errors import EccError
from eccstream.files.names import sidecar_name
from eccstream.files.outcome import Outcome
from eccstream.files.reading import Progress, open_regular
from eccstream.scrub.walk import Target
from eccstream.scrub.workers import Workers
from eccstream.sidecar.bands import BandData
from eccstream.sidecar.guard import Guard
from eccstream.sidecar.layout import Header, Layout
from eccstream.sidecar.reader import SidecarReader

_MOST_TRIES = 4


class Orphan(NamedTuple):
    """A sidecar whose file is gone. Its `fingerprint` is the digest of the first band."""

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
            layout = sidecar.header.layout
            fingerprint = sidecar.record(layout.band(0)).digest if layout.bands else b""
    except (EccError, OSError) as error:
        outcome = Outcome.of_error(target.sidecar, error)
        outcome.path = target.shown
        outcome.message = f"is gone, and {os.path.basename(target.sidecar)} is no usable sidecar"
        return outcome
    name = os.fsdecode(sidecar.header.name)
    if "/" not in name and sidecar_name(name) == os.path.basename(target.sidecar):
        target = target._replace(shown=os.path.join(os.path.dirname(target.shown), name))
    return Orphan(target, sidecar.header, fingerprint)


def find_moves(new: list[Target], orphans: list[Orphan], workers: Workers) -> dict[str, Move]:
    """Map paths of new files to their origins. Each orphan is the origin of one at most."""
    layouts: dict[int, set[Layout]] = defaultdict(set)
    alike: dict[tuple[int, bytes | int | None], dict[str, Orphan]] = defaultdict(dict)
    for orphan in orphans:
        layout = orphan.header.layout
        layouts[layout.size].add(layout)
        for clue in (orphan.fingerprint, orphan.header.mtime_ns):
            alike[layout.size, clue][orphan.target.sidecar] = orphan
    suspects = [(target, layouts[target.size]) for target in new if target.size in layouts]

    trials = []
    for (target, _), clues in zip(suspects, workers.map(_clues, suspects, _size), strict=True):
        candidates = [alike[target.size, clue] for clue in clues]
        if found := next((group for group in candidates[:-1] if group), None):
            trials.append((target, [found.pop(next(iter(found)))]))
        elif candidates:
            trials.append((target, list(_first_few(candidates[-1]))))
    moves = zip(trials, workers.map(_confirm, trials, _size), strict=True)
    confirmed = {target.path: move for (target, _), move in moves if move}
    taken = {move.origin.target.sidecar for move in confirmed.values() if move.exact}
    return {
        path: move
        for path, move in confirmed.items()
        if move.exact or move.origin.target.sidecar not in taken
    }


def _first_few(group: dict[str, Orphan]) -> Iterator[Orphan]:
    return (orphan for _, orphan in zip(range(_MOST_TRIES), group.values(), strict=False))


def _size(item: tuple[Target, object]) -> int:
    return item[0].size


def _clues(item: tuple[Target, set[Layout]], progress: Progress) -> list[bytes | int]:
    """The file's fingerprint under each layout, and last its modification time."""
    target, layouts = item
    try:
        with open_regular(target.path, fcntl.LOCK_SH) as file:
            prints = [BandData(file, x, x.band(0)).digest if x.bands else b"" for x in layouts]
            return [*prints, file.stat.st_mtime_ns]
    except OSError:
        return []  # the file's own task will report this


def _confirm(item: tuple[Target, list[Orphan]], progress: Progress) -> Move | None:
    target, candidates = item
    for orphan in candidates:
        with suppress(EccError, OSError), open_regular(target.path, fcntl.LOCK_SH) as file:
            finding = Guard(file, orphan.target.sidecar).examine(force=True)
            if not (finding.file_damaged or finding.outcome.report.lost_ranges):
                return Move(orphan, exact=True)
            if finding.mostly_intact and orphan.header.mtime_ns == file.stat.st_mtime_ns:
                return Move(orphan, exact=False)
    return None
