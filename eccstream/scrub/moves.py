"""Recognise a file that has no sidecar, or is unlike its own, as one protected elsewhere."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

from eccstream.disk.locks import open_locked
from eccstream.disk.names import undo_path
from eccstream.disk.reading import DiskFile, Progress, no_progress
from eccstream.errors import EccError
from eccstream.outcome import Status
from eccstream.parity.spread import Spread
from eccstream.repair.differences import is_blank
from eccstream.repair.driver import interrupted
from eccstream.repair.judgement import Verdict, same_time
from eccstream.repair.undo.stored import is_undo_file
from eccstream.scrub.walk import Target
from eccstream.scrub.workers import Workers
from eccstream.sidecar.examiner import SidecarExaminer, SidecarFinding, open_sidecar
from eccstream.sidecar.fingerprint import fingerprint, recorded_fingerprint
from eccstream.sidecar.layout import Header, Layout
from eccstream.sidecar.marks import MarkIndex, Marks, marks_in, recorded_marks

_MOST_TRIES = 16
"""Each try reads the file. If more sidecars than this fit equally well, none is taken for sure."""
_MOST_GUESSES = 4
"""For a file that no mark points to, sidecars of the same time, name or size are tried."""
_CHEAP_TO_TRY = 64 << 10
"""For many files larger than this, one likeness alone is too little to read them all again."""
_MARKS_FOR_A_VOTE = 4
"""Files that share fewer than a quarter of their marks have only a header in common."""


class Origin(NamedTuple):
    """A sidecar, and the file that it was made for."""

    target: Target
    header: Header
    fingerprint: bytes | None
    marks: Marks

    @property
    def content(self) -> tuple[object, ...]:
        """Equal for copies of one file."""
        return self.fingerprint or self.target.sidecar, self.marks


class Move(NamedTuple):
    """Where a file came from.

    Attributes:
        exact: Whether it is just as it was. If not, it is damaged, or looks so.
        copied: Whether the origin's own file is still there, and this lies over a protected one.
        second: Whether another exact copy has been taken for the origin's file.
        rivals: Other sidecars that may be the one, if that cannot be told.
        undo_files: The origin's, and those of its exact copies, any of which it may have been.
    """

    origin: Origin
    exact: bool
    copied: bool = False
    second: bool = False
    rivals: tuple[str, ...] = ()
    undo_files: tuple[str, ...] = ()


def find_moves(
    strangers: list[Target], vacant: list[Target], occupied: list[Target], workers: Workers
) -> dict[str, Move]:
    """Map the paths of `strangers` to their origins.

    Args:
        vacant: Sidecars whose own files are gone, or differ. Each is left to one exact heir.
        occupied: Other sidecars, whose content may have been copied over a protected file.
    """
    sidecars = {target.sidecar for target in (*vacant, *occupied)}
    strangers = [t for t in strangers if len(sidecars) > (t.sidecar in sidecars)]
    if not strangers:
        return {}
    free, taken = (
        list(filter(None, workers.map(_read_origin, targets, lambda _: 0)))
        for targets in (vacant, occupied)
    )
    # Under a new time, a copy over a protected file is a plain edit, which no repair touches.
    times = {origin.target.sidecar: origin.header.mtime_ns for origin in free}
    at_risk = {
        t.path for t in strangers if t.sidecar in times and same_time(times[t.sidecar], t.mtime_ns)
    }
    moves = _confirmed(
        _by_fingerprint(strangers, at_risk, free, taken, workers), workers, exact=True
    )
    claimed = {move.origin.target.sidecar for move in moves.values() if not move.copied}
    free.sort(key=lambda origin: origin.target.sidecar not in claimed)
    rest = [target for target in strangers if target.path not in moves]
    trials = _by_marks([t for t in rest if t.path in at_risk], free + taken, workers)
    trials += _by_marks([t for t in rest if t.path not in at_risk], free, workers)
    for path, move in _confirmed(trials, workers, exact=False).items():
        sidecar = move.origin.target.sidecar
        moves[path] = move._replace(
            copied=sidecar not in times, second=move.exact and sidecar in claimed
        )
    undo_files = defaultdict(list)
    for origin in free:
        if is_undo_file(path := undo_path(origin.target.sidecar)):
            undo_files[origin.content].append(path)
    return {
        path: move._replace(undo_files=tuple(undo_files[move.origin.content]))
        for path, move in moves.items()
    }


def _read_origin(target: Target, progress: Progress) -> Origin | None:
    with suppress(EccError, OSError):  # its own outcome says what is wrong with it
        with open_sidecar(target.sidecar) as (sidecar, _):
            recorded = recorded_fingerprint(sidecar)
        with open_sidecar(target.sidecar) as (sidecar, _):
            return Origin(target, sidecar.header, recorded, recorded_marks(sidecar))
    return None


class _Trial(NamedTuple):
    target: Target
    origins: list[Origin]
    copied: bool = False


class _Shelves:
    """Origins under the keys that a file may have in common with them."""

    def __init__(self) -> None:
        self._shelves: dict[object, dict[str, Origin]] = defaultdict(dict)

    def put(self, origin: Origin, keys: Iterable[object]) -> None:
        for key in keys:
            self._shelves[key][origin.target.sidecar] = origin

    def remove(self, origin: Origin, keys: Iterable[object]) -> None:
        for key in keys:
            del self._shelves[key][origin.target.sidecar]

    def first(self, count: int, target: Target, keys: Iterable[object]) -> list[Origin]:
        """In the order of the keys, and never the file's own."""
        tops = (islice(self._shelves.get(key, {}).items(), count + 1) for key in keys)
        found = dict(chain.from_iterable(tops))
        found.pop(target.sidecar, None)
        return list(found.values())[:count]


def _by_fingerprint(
    strangers: list[Target],
    at_risk: set[str],
    free: list[Origin],
    taken: list[Origin],
    workers: Workers,
) -> list[_Trial]:
    def keys(path: str, time: int, *content: object) -> list[object]:
        return [(*content, os.path.basename(path)), (*content, time), content]

    def keys_of(origin: Origin) -> list[object]:
        header = origin.header
        return keys(origin.target.path, header.mtime_ns, origin.fingerprint, header.layout.size)

    layouts: dict[int, set[Layout | Spread]] = defaultdict(set)
    unclaimed, every, trials = _Shelves(), _Shelves(), []
    for origin in (*free, *taken):
        layouts[origin.header.layout.size].add(origin.header.layout)
        every.put(origin, keys_of(origin))
    for origin in free:
        unclaimed.put(origin, keys_of(origin))
    suspects = [(target, layouts[target.size]) for target in strangers if target.size in layouts]
    # Of several copies, the one that a repair could overwrite has the first claim.
    suspects.sort(key=lambda suspect: suspect[0].path not in at_risk)
    for (target, _), prints in zip(suspects, workers.map(_prints, suspects, _size), strict=True):
        wanted = [
            key for one in prints for key in keys(target.path, target.mtime_ns, one, target.size)
        ]
        if found := unclaimed.first(1, target, wanted):
            unclaimed.remove(found[0], keys_of(found[0]))
            trials.append(_Trial(target, found))
        elif target.path in at_risk:
            trials.append(_Trial(target, every.first(1, target, wanted), copied=True))
    return trials


def _by_marks(strangers: list[Target], free: list[Origin], workers: Workers) -> list[_Trial]:
    if not (strangers and free):
        return []
    copies: dict[object, list[Origin]] = defaultdict(list)
    guesses = _Shelves()
    for origin in free:
        copies[origin.content].append(origin)
        guesses.put(origin, _likenesses(origin.target, origin.header.mtime_ns, origin.marks.size))
    groups = list(copies.values())
    index, trials = MarkIndex([group[0].marks for group in groups]), []
    asked = [(target, index.reach(target.size)) for target in strangers]
    for target, keys in zip(strangers, workers.map(_marks, asked, lambda _: 0), strict=True):
        votes = index.votes(keys)
        most = max(votes.values(), default=0)
        best = [groups[number] for number, count in votes.items() if count == most]
        origins = [
            # Of several copies that have moved, each file gets another while they last.
            group.pop() if len(group) > 1 and not target.stamp else group[0]
            for group in best
            if group[0].marks.size == target.size or _is_telling(most, group[0].marks, target.size)
        ]
        if not (origins or (target.stamp and votes)):
            likenesses = _likenesses(target, target.mtime_ns, target.size)
            cheap = target.size <= _CHEAP_TO_TRY or len(strangers) <= _MOST_TRIES or not keys
            likenesses = likenesses if cheap else likenesses[:3]
            found = guesses.first(_MOST_GUESSES, target, likenesses)
            origins = [
                one for one in found if one.marks.size / 2 <= target.size <= 2 * one.marks.size
            ]
        trials.append(
            _Trial(target, [one for one in origins if one.target.sidecar != target.sidecar])
        )
    return trials


def _is_telling(votes: int, marks: Marks, size: int) -> bool:
    return votes * _MARKS_FOR_A_VOTE >= len(marks.keys) * min(1, size / max(1, marks.size))


def _likenesses(target: Target, time: int, size: int) -> list[object]:
    name = os.path.basename(target.path)
    return [(time, size), (time, name), (name, size), ("time", time), ("size", size)]


def _size(item: tuple[Target, *tuple[object, ...]]) -> int:
    return item[0].size


def _prints(item: tuple[Target, set[Layout | Spread]], progress: Progress) -> list[bytes]:
    """The file's fingerprint under each layout."""
    target, layouts = item
    with suppress(OSError), open_locked(target.path) as file:  # its own task reports an error
        # Damage can make a protected file blank, and one blank file is like any other.
        if not (target.stamp and is_blank(file)):
            return [fingerprint(file, layout) for layout in layouts]
    return []


def _marks(item: tuple[Target, dict[int, bool]], progress: Progress) -> list[int]:
    with suppress(OSError), open_locked(item[0].path) as file:
        return marks_in(file, item[1])
    return []


def _confirmed(trials: list[_Trial], workers: Workers, *, exact: bool) -> dict[str, Move]:
    trials = [trial for trial in trials if trial.origins]
    moves = workers.map(partial(_confirm, exact), trials, _size)
    return {trial.target.path: move for trial, move in zip(trials, moves, strict=True) if move}


def _confirm(only_exact: bool, trial: _Trial, progress: Progress) -> Move | None:
    """The origin that the file is nearest to, if that is nearer than its own sidecar."""
    target, found = trial.target, []
    with suppress(OSError), open_locked(target.path) as file:
        if not only_exact and is_blank(file):
            return _wiped(file, trial)
        for origin in trial.origins[:_MOST_TRIES]:
            examiner = SidecarExaminer(origin.target.sidecar, moved=True)
            # Half mended, it has a new time and may look like an edit. Its journal knows better.
            with suppress(EccError):
                if interrupted(file, examiner):
                    return Move(origin, exact=False)
            finding = _examined(file, examiner)
            if finding and finding.verdict == Verdict.SAME:
                sound = finding.outcome.status != Status.BEYOND_REPAIR
                return Move(origin, sound, trial.copied and sound)
            if (
                finding
                and not only_exact
                and (finding.verdict == Verdict.ROT or finding.verdict.suspect)
            ):
                found.append((finding.distance, origin))
        if not found:
            return None
        least, nearest = min(found, key=lambda pair: pair[0])
        own = target.stamp and _examined(file, SidecarExaminer(target.sidecar, force=True))
        if own and own.distance <= least:
            return None
        rivals = [origin for distance, origin in found if distance == least] + trial.origins[
            _MOST_TRIES:
        ]
        others = (one.target.sidecar for one in rivals if one.content != nearest.content)
        return Move(nearest, exact=False, rivals=tuple(others))
    return None


def _wiped(file: DiskFile, trial: _Trial) -> Move | None:
    """Nothing is left to know a blank file by but its size."""
    own = trial.target.stamp and _read_origin(trial.target, no_progress)
    alike = [one for one in trial.origins if one.marks.size == file.size and one.marks.keys]
    if not alike or (own and own.marks.size == file.size):
        return None
    return Move(alike[0], exact=False, rivals=tuple(one.target.sidecar for one in alike))


def _examined(file: DiskFile, examiner: SidecarExaminer) -> SidecarFinding | None:
    with suppress(EccError, OSError):
        return examiner.examine(file)
    return None
