"""Before a new file gets parity, ask whatever else may know that it is damaged."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

from eccstream.checksums.against import Checksums
from eccstream.disk.names import SET_NAME
from eccstream.guard.folder import GuardedFolder
from eccstream.match.ruling import said_of
from eccstream.match.terms import Seen, State
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason
from eccstream.report import Report
from eccstream.scrub import runner
from eccstream.scrub.commands import Protect, Repair, Scope, Verify
from eccstream.scrub.gathering import Gathering
from eccstream.scrub.inquiry import inquire
from eccstream.scrub.meter import Meter
from eccstream.scrub.reach import Reach
from eccstream.scrub.walk import find_reach


def ask_older_parity(
    folder: GuardedFolder, files: Sequence[Seen], mending: Repair | None
) -> Iterator[tuple[Seen, Outcome]]:
    """The files that the sidecars and sets in the folder object to, once they have mended them."""
    place, store = folder.place, None if folder.store.is_inside else folder.store.folder
    has_parity = folder.listing.has_parity or os.path.lexists(place.full(SET_NAME))
    if not (files and (has_parity or (store and folder.store.has_other_parity()))):
        return
    found = find_reach(Verify(), Scope((place.shown,), store if folder.store.is_marked else None))
    found.guards.clear()
    gathered = Gathering(Protect(update=True), Reach(found.store), folder.workers, Meter())
    gathered.ask_too(found)
    held = inquire(gathered.case(files), gathered.parity_at, folder.workers).held
    doubted = {file.path: (file, held[file.identity]) for file in files if file.identity in held}
    outcomes = {
        path: replace(said_of(pair, []), path=file.shown) for path, (file, pair) in doubted.items()
    }
    wanted = {
        path
        for path, (_, pair) in doubted.items()
        if mending and (mending.force or pair.state == State.DAMAGED)
    }
    if mending and wanted:
        found.files = [target for target in found.files if target.file.path in wanted]
        for target in found.sets.values():
            target.only = set(filter(None, map(target.place.inside, wanted)))
        found.sets = {path: target for path, target in found.sets.items() if target.only}
        for outcome in runner.run(mending, found, folder.workers, Meter()):
            path = os.path.realpath(outcome.path)
            if path in wanted and outcome.status not in (Status.CLEAN, Status.UNPROTECTED):
                outcomes[path] = outcome
    for path, outcome in outcomes.items():
        outcome.extras.pop("set", None)
        yield doubted[path][0], outcome


def ask_checksums(
    folder: GuardedFolder, files: Sequence[Seen], lists: Checksums
) -> Iterator[tuple[Seen, Outcome]]:
    listed = set(lists)
    files = [file for file in files if file.path in listed]
    with folder.meter.phase("comparing checksums", sum(file.size for file in files)) as progress:
        for file in files:
            try:
                if objection := lists.objection(file.path, progress):
                    report = Report(payload_bytes=file.size)
                    yield (
                        file,
                        Outcome(
                            file.shown,
                            Status.MODIFIED,
                            report,
                            objection,
                            reason=Reason.FAILS_CHECKSUM,
                        ),
                    )
            except OSError as error:
                yield file, Outcome.of_error(file.shown, error)
