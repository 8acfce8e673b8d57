"""Before a protect: find the files that old checksums object to."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial

from eccstream.checksums.against import Checksums
from eccstream.outcome import Outcome, Status, attempt
from eccstream.reasons import Reason
from eccstream.scrub.meter import Meter
from eccstream.scrub.reach import Reach
from eccstream.text import count_of


def leave_out_differing(checksums: Checksums, reach: Reach, meter: Meter) -> Iterator[Outcome]:
    """Name them, and those that cannot be read, and note them all in the `reach`."""
    shown = {target.file.path: target.file.shown for target in reach.files}
    for target in reach.sets.values():
        selection = target.selection
        for path in checksums:
            if (inside := target.place.inside(path)) and selection.covers(inside):
                shown[path] = target.place.show(inside)
    paths = [path for path in checksums if path in shown]

    def check(path: str) -> Outcome:
        if objection := checksums.objection(path, progress):
            message = f"{objection}, so it gets no new parity"
            return Outcome(path, Status.MODIFIED, message=message, reason=Reason.FAILS_CHECKSUM)
        return Outcome(path, Status.CLEAN)

    reach.left_out = set()
    with meter.phase("checking", sum(map(os.path.getsize, paths))) as progress:
        for path in paths:
            if not (outcome := attempt(path, shown[path], partial(check, path))).ok:
                reach.left_out.add(path)
                yield outcome
    for target in reach.sets.values():
        target.left_out = set(filter(None, map(target.place.inside, reach.left_out)))


def warnings_of(checksums: Checksums) -> list[str]:
    if not checksums.absent:
        return []
    (name, source), count = checksums.absent[0], count_of(len(checksums.absent), "listed file")
    return [f"{count} could not be found, such as '{name}' in {source}"]
