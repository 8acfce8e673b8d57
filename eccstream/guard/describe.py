"""What `info` says of a guarded folder, from its ledger."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace

from eccstream.errors import EccError
from eccstream.guard.ledger import NO_PART, Ledger, PartRow, Role, Row
from eccstream.guard.parts import reconcile, with_ledger
from eccstream.guard.store import GuardStore
from eccstream.scrub.describe import Listed, SetFacts, describe_parity
from eccstream.scrub.reach import FolderTarget
from eccstream.sets.manifest import Kind

_FORMAT = 3


def describe_guard(target: FolderTarget) -> SetFacts:
    """Of the parts that hold what was named. The strength is the weakest's."""
    rows, parts = _living(target)
    used = [parts[number] for number in {row.part for row in rows} & parts.keys()]
    if not used:
        raise EccError("has no parity yet; run guard on its folder")
    each = [describe_parity(part.spread, part.stored) for part in used]
    weakest = min(
        each, key=lambda one: (one.longest_run_bytes >= one.payload_bytes, one.longest_run_bytes)
    )
    size, stored = sum(row.size for row in rows), sum(part.stored for part in used)
    facts = replace(weakest, kind="guard", payload_bytes=size, stored_bytes=stored, format=_FORMAT)
    facts.overhead = stored / size if size and not target.only else None
    return SetFacts(**vars(facts), members=sum(row.kind == Kind.FILE for row in rows))


def list_guard(target: FolderTarget) -> Iterator[Listed]:
    for row in _living(target)[0]:
        digest = row.digest.hex() if row.kind == Kind.FILE else None
        yield Listed(row.path, Kind(row.kind).name.lower(), row.size, row.mtime_ns, digest, None)


def _living(target: FolderTarget) -> tuple[list[Row], dict[int, PartRow]]:
    store = GuardStore(target.place)

    def read(ledger: Ledger) -> tuple[list[Row], dict[int, PartRow]]:
        reconcile(store, ledger, time.time())
        rows = ledger.rows("fate = 0 AND part != ? ORDER BY path", NO_PART)
        parts = {n: part for n, part in ledger.parts().items() if part.role != Role.KEPT}
        return [row for row in rows if target.selection.covers(row.path)], parts

    return with_ledger(store, read, writing=False)
