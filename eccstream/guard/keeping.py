"""Keep what was deleted or edited for as long as the settings say, and no longer than needed."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from eccstream.disk.names import GUARD_UNDO
from eccstream.disk.reading import Progress
from eccstream.guard.building import draft_of, enter_part, next_number
from eccstream.guard.folder import GuardedFolder
from eccstream.guard.ledger import Role, Row
from eccstream.guard.parts import Label
from eccstream.outcome import FILE_ERRORS, Outcome
from eccstream.parity.sizing import padded, spread_surviving
from eccstream.sets.compose import Entry, compose
from eccstream.sets.files import Files
from eccstream.sets.recovery import Recovery

_LARGEST_KEPT = 1 << 30
"""To bring back one member of a kept part works out all of it, in a temporary file."""


def save_the_dead(folder: GuardedFolder) -> Iterator[Outcome]:
    """Rebuild those of the replaced parts, and write them into parts that need no other file."""
    ledger = folder.ledger
    for part in ledger.parts().values():
        dead = (
            list(ledger.rows("part = ? AND fate AND NOT lost", part.number))
            if part.role == Role.RETIRED
            else []
        )
        if not dead:
            continue
        try:
            folder.read(
                row for row in folder.relied_on([part.number]) if row.id not in folder.rebuilt
            )
            with folder.parity(part.number).open() as (_, recovery):
                whole = [row for row in dead if recovery.is_whole(row.member)]
                ledger.put(row._replace(lost=1) for row in set(dead).difference(whole))
                with folder.meter.phase(
                    "keeping deleted files", sum(row.size for row in whole)
                ) as progress:
                    while whole:
                        whole = _keep_some(folder, recovery, whole, progress)
        except FILE_ERRORS as error:
            place = folder.store.part_place(part.name)
            yield replace(Outcome.of_error(place.path, error), path=place.shown_set)
        ledger.commit()


def _keep_some(
    folder: GuardedFolder, recovery: Recovery, rows: Sequence[Row], progress: Progress
) -> list[Row]:
    """Return those that did not fit: for their size, or since another of them has their path."""
    chosen: dict[str, Entry] = {}
    size = 0
    for row in rows:
        if row.path not in chosen and (not chosen or size + row.size <= _LARGEST_KEPT):
            chosen[row.path], size = Entry(recovery.manifest, row.member), size + row.size
    current = [
        number for number, part in folder.ledger.parts().items() if part.role == Role.CURRENT
    ]
    manifest, origins = compose(
        chosen, folder.settings.exclude, Label(folder.settings, True, current).as_text()
    )
    spread = spread_surviving(
        manifest.sizes, lambda sector_size: padded(manifest.sizes, sector_size)
    )
    draft = draft_of(folder, next_number(folder), manifest, spread)
    with Files(draft.place) as files:
        draft.write(
            files, lambda member, *where: recovery.read(origins[member].number, *where), progress
        )
    number, offsets = enter_part(folder, draft, Role.KEPT), manifest.offsets(spread.sector_size)
    members = {
        (manifest.path(member), origin.number): member for member, origin in enumerate(origins)
    }
    kept = {row: members[row.path, row.member] for row in rows if (row.path, row.member) in members}
    folder.ledger.put(
        row._replace(part=number, member=member, start=offsets[member])
        for row, member in kept.items()
    )
    folder.ledger.commit()
    return [row for row in rows if row not in kept]


def forget_the_dead(folder: GuardedFolder, before: float) -> None:
    """Those that died before this time, and then whatever was there only for them."""
    ledger, store = folder.ledger, folder.store
    ledger.drop("fate AND since <= ?", before)
    for name, since in ledger.facts().items():
        if name.startswith("ruined ") and since <= before:
            if name.removeprefix("ruined ") in store.part_names():
                store.remove(name.removeprefix("ruined "))
            ledger.forget(name)
    with suppress(FileNotFoundError):
        if os.lstat(store.path(GUARD_UNDO)).st_mtime <= before:
            store.remove(GUARD_UNDO)
    drop_unused_parts(folder)


def drop_unused_parts(folder: GuardedFolder) -> None:
    ledger, used = (
        folder.ledger,
        {number for (number,) in folder.ledger.totals("DISTINCT part", "1")},
    )
    for part in ledger.parts().values():
        if part.role in (Role.RETIRED, Role.KEPT) and part.number not in used:
            # A retired part may be missing without alarm, so a kill between the two does no harm.
            ledger.put_part(part._replace(role=Role.RETIRED))
            ledger.commit()
            folder.store.remove(part.name)
            ledger.drop_part(part.number)
    ledger.commit()
