"""Open a guarded folder, and bring its ledger into line with the parts that are there."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import NamedTuple, TypeVar

from eccstream import system
from eccstream.disk.names import GUARD_SETTINGS
from eccstream.disk.reading import is_unreadable
from eccstream.errors import DamageError, EccError, FormatError, UsageError, VersionError
from eccstream.guard.ledger import NO_PART, Fate, Ledger, PartRow, Role, Row, Ruined, ledger_errors
from eccstream.guard.settings import Settings, read_table
from eccstream.guard.state import Concern
from eccstream.guard.store import LEDGER, GuardStore, number_of
from eccstream.outcome import explain
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason
from eccstream.sets.manifest import TOP, Kind, Manifest
from eccstream.sets.place import open_set
from eccstream.stripes.kernels import digest

T = TypeVar("T")

_MOST_LISTED = 256
"""So many numbers fit in a part's text."""


class Label(NamedTuple):
    """What a part says of itself, in the place where a set has its home.

    Attributes:
        kept: All its members were dead when it was written.
        others: The numbers of the current parts that were to stay beside it.
    """

    settings: Settings
    kept: bool = False
    others: Sequence[int] = ()

    def as_text(self) -> str:
        own = f"kept = {str(self.kept).lower()}\nothers = {list(self.others[-_MOST_LISTED:])}\n"
        return self.settings.as_text(with_exclude=False) + own

    @classmethod
    def of(cls, manifest: Manifest) -> Label:
        """What cannot be understood is left at its default."""
        table, settings = {}, Settings()
        with suppress(UsageError):
            table = read_table(system.encode_name(manifest.home))
        for key, value in {**table, "exclude": manifest.excludes}.items():
            with suppress(UsageError):
                settings = settings.changed({key: value})
        others = table.get("others")
        numbers = [n for n in others if isinstance(n, int)] if isinstance(others, list) else []
        return cls(settings, table.get("kept") is True, numbers)


class Part(NamedTuple):
    manifest: Manifest
    spread: Spread


def read_part(store: GuardStore, name: str) -> Part | None:
    """None if it is gone or ruined."""
    try:
        with open_set(store.path(name)) as (_, stored):
            return Part(stored.manifest, stored.spread) if stored.header.part else None
    except VersionError as error:
        raise VersionError(f"{store.part_place(name).shown_set} was {error}") from None
    except (FormatError, DamageError, FileNotFoundError):
        return None
    except OSError as error:
        if is_unreadable(error):
            return None
        raise


def rows_of(number: int, part: Part, now: float) -> Iterator[Row]:
    """A folder has a row only if nothing below it says that it is there."""
    manifest, parents = part.manifest, set(part.manifest.parents)
    offsets = manifest.offsets(part.spread.sector_size)
    for member in range(TOP + 1, len(manifest)):
        if member not in parents:
            where = number, member, offsets[member], manifest.path(member)
            what = manifest.kinds[member], manifest.modes[member], manifest.sizes[member]
            yield Row(0, *where, *what, manifest.mtime_ns(member), digest_of(manifest, member), now)


def digest_of(listed: Manifest, entry: int) -> bytes:
    is_link = listed.kinds[entry] == Kind.LINK
    return (
        digest(system.encode_name(listed.targets.get(entry, "")))
        if is_link
        else listed.digest(entry)
    )


def reconcile(store: GuardStore, ledger: Ledger, now: float) -> list[str]:
    """Take in the parts that the ledger does not know. For a path, the newest part wins.

    Returns:
        The parts that have been lost since the last run.
    """
    names, known = store.part_names(), ledger.parts()
    lost = {
        known.pop(number): _forget_part(ledger, number)
        for number in [number for number, part in known.items() if part.name not in names]
    }
    known_names, facts = {part.name for part in known.values()}, ledger.facts()
    ruined = {name: facts[f"ruined {name}"] for name in names if f"ruined {name}" in facts}
    for name in known_names.intersection(ruined):
        ledger.forget(f"ruined {name}")
    # A ruined part is tried again once it has been written to, as from a backup.
    unknown = [
        name
        for name in names
        if name not in known_names
        and (name not in ruined or os.lstat(store.path(name)).st_ctime > ruined[name])
    ]
    missed, label = [], None
    living = {row.path: row for row in ledger.rows("fate = 0")} if unknown else {}
    for name in unknown:
        if (part := read_part(store, name)) is None:
            if name not in ruined:
                ledger.record(**{f"ruined {name}": now})
                missed.append(name)
            continue
        ledger.forget(f"ruined {name}")
        label, status = Label.of(part.manifest), os.lstat(store.path(name))
        # Two copies of a folder may have been guarded apart, and then joined.
        number = (
            number_of(name)
            if number_of(name) not in (NO_PART, *known)
            else max(known, default=0) + 1
        )
        written = max(0.0, min(now, status.st_mtime))
        role = Role.KEPT if label.kept else Role.CURRENT
        known[number] = PartRow(number, name, status.st_size, part.spread, written, role)
        ledger.put_part(known[number])
        _take_in(ledger, living, list(rows_of(number, part, written)), label.kept, now)
        ledger.record(walked=max(written, ledger.facts().get("walked", 0.0)))
    if lost or unknown:
        ledger.record(balanced=0)
    for held in ledger.held().values() if label else ():
        if held.reason == Reason.PARITY_LOST:  # it is worth another try
            ledger.hold(held._replace(concern=Concern.DAMAGED))
    # To a ledger from a backup, a part that has been replaced since seems lost.
    bare = {row.id for row in ledger.rows("fate = 0 AND part = ?", NO_PART)} if lost else set()
    missed += [
        gone.name
        for gone, guarded in lost.items()
        if gone.role != Role.RETIRED and (guarded & bare or not guarded)
    ]
    if label and not known_names and not lost:
        there = set(map(number_of, names))
        missed += [f"part-{number:06}" for number in label.others if number not in there]
    return missed


def lose_part(ledger: Ledger, part: PartRow, now: float) -> None:
    """For one that is there but ruined. It is not removed at once: a copy may still mend it."""
    ledger.record(**{f"ruined {part.name}": now}, balanced=0)
    _forget_part(ledger, part.number)


def _forget_part(ledger: Ledger, number: int) -> set[int]:
    """Its living members are still known by their digests. Returns their ids."""
    ledger.drop("part = ? AND fate != 0", number)
    rows = [row._replace(part=NO_PART) for row in ledger.rows("part = ?", number)]
    ledger.put(rows)
    ledger.drop_part(number)
    ledger.record(highest_lost=max(number, ledger.facts().get("highest_lost", 0)))
    return {row.id for row in rows}


def _take_in(
    ledger: Ledger, living: dict[str, Row], rows: list[Row], kept: bool, now: float
) -> None:
    homeless = ledger.rows("fate AND (? OR part = ?)", kept, NO_PART)
    dead = {(row.path, row.digest): row for row in homeless}
    last_id, changed = ledger.totals("max(id)", "1")[0][0] or 0, []
    for row in rows:
        row, old = row._replace(id=(last_id := last_id + 1)), living.get(row.path)
        is_same = old is not None and (old.kind, old.digest) == (row.kind, row.digest)
        if (before := dead.get((row.path, row.digest))) and (kept or not is_same):
            changed.append(row._replace(id=before.id, fate=before.fate, since=before.since))
        elif kept and not is_same:
            changed.append(row._replace(fate=Fate.EDITED if old else Fate.DELETED, since=now))
        elif kept:
            if old and old.part == NO_PART:  # the ledger is older than this member's death
                living[row.path] = row._replace(id=old.id, checked=old.checked)
                changed.append(living[row.path])
        elif old and old.part > row.part:
            changed += [] if is_same else [row._replace(fate=Fate.EDITED, since=now)]
        else:
            if old and is_same:
                row = row._replace(id=old.id, checked=old.checked)
            elif old:
                changed.append(old._replace(fate=Fate.EDITED, since=now, lost=old.part == NO_PART))
            changed.append(row)
            living[row.path] = row
    ledger.put(changed)


def with_ledger(store: GuardStore, work: Callable[[Ledger], T], *, writing: bool) -> T:
    """If the ledger turns out ruined, the work is done again with an empty one.

    Without `writing`, it is given a copy in memory.
    """
    path = store.path(LEDGER)
    opening = partial(Ledger.at, path, writing=True) if writing else partial(_copy_of, path)
    with suppress(Ruined), ledger_errors(path), closing(opening()) as ledger:
        return work(ledger)
    for suffix in ("-journal", "-wal", "-shm", "") if writing else ():
        store.remove(LEDGER + suffix)
    try:
        with ledger_errors(path), closing(opening() if writing else Ledger.in_memory()) as ledger:
            return work(ledger)
    except Ruined as ruined:
        raise EccError(f"{path} was made anew, and is ruined again; check its disk") from ruined


def _copy_of(path: str) -> Ledger:
    try:
        with ledger_errors(path), closing(Ledger.at(path, writing=False)) as stored:
            return Ledger.in_memory(stored)
    except OSError:  # such as a journal that only a writer could finish
        raise Ruined from None


def settings_of(store: GuardStore, ledger: Ledger) -> tuple[Settings, str]:
    """From their file; or else from the newest part, and then with what is wrong with the file."""
    fault = ""
    try:
        if settings := store.read_settings():
            return settings, fault
    except (UsageError, OSError) as error:
        fault = explain(error, store.path(GUARD_SETTINGS))
    parts = (read_part(store, part.name) for part in reversed(ledger.parts().values()))
    newest = next(filter(None, parts), None)
    return (Label.of(newest.manifest).settings if newest else Settings()), fault
