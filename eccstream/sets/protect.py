"""Write a folder's set, or replace it without sealing in rot or forgetting a file."""

from __future__ import annotations

import os
import time
from collections.abc import Container
from contextlib import ExitStack
from functools import partial

from eccstream.codes.spec import CodeSpec
from eccstream.disk.folder import Folder
from eccstream.disk.locks import open_locked
from eccstream.disk.metadata import copy_permissions
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import Progress
from eccstream.errors import EccError
from eccstream.outcome import Outcome, Status
from eccstream.parity.spread import Spread
from eccstream.reasons import Reason, because
from eccstream.repair.judgement import same_time
from eccstream.report import Report
from eccstream.sets.check import Check
from eccstream.sets.joined import JoinedFiles
from eccstream.sets.listing import Listing
from eccstream.sets.manifest import Manifest
from eccstream.sets.member import Member
from eccstream.sets.request import Outcomes, Request
from eccstream.sets.spare import spare_bytes
from eccstream.sets.stored import StoredSet, choose_spread
from eccstream.sets.survey import Survey, open_folder
from eccstream.sets.writer import write_set
from eccstream.sidecar.writer import outwait_timestamp
from eccstream.text import count_of, format_size

_COARSEST_TICK = 2 * 10**9
"""FAT keeps times to two seconds."""


def create_set(request: Request, spec: CodeSpec | None, home: str, progress: Progress) -> Outcomes:
    """Take the folder as it is. `home` is recorded as in `Manifest`."""
    with ExitStack() as stack:
        if os.path.lexists(request.path):
            stack.enter_context(open_locked(request.path, exclusive=True))
        folder = stack.enter_context(Folder(request.folder))
        listing = _list(folder, request, list(request.selection.excludes))
        listing.home = home
        return _write(request, listing, spec, progress)


def update_set(
    request: Request,
    stored: StoredSet,
    spec: CodeSpec | None,
    progress: Progress,
    *,
    prune: bool,
    may_narrow: bool = False,
    accepted: Container[str] = (),
) -> Outcomes:
    """The set keeps its code unless another is given, and the patterns that it leaves out.

    A new pattern drops members only with `prune` or `may_narrow`: in a walk it may be meant for
    one run.
    The members whose shown paths are `accepted` count as good, whatever they look like.
    """
    old = stored.manifest
    with ExitStack() as stack:
        excludes = list(dict.fromkeys([*old.excludes, *request.selection.excludes]))
        listing = _list(open_folder(stack, request), request, excludes)
        listing.home = old.home
        if not accepted and _is_unchanged(old, listing):
            return _protected(request, old, stored.spread, written=False)
        if not listing.folder or (prune and len(listing) == 1 and old.count_files()):
            cause = "its folder is empty or gone, so the set is kept"
            raise because(Reason.TREE_EMPTY, EccError(cause))
        found = _vet(request, stored, listing, progress, prune)
        found += _left_out(request, old, prune or may_narrow)
        for outcome in found:
            if prune and outcome.reason == Reason.NOT_PRUNED:
                _drop(outcome)
        if objections := [o for o in found if _objects(o) and o.path not in accepted]:
            return _refused(request, objections, Status.MODIFIED, "kept as it was")
        outcomes = _write(request, listing, spec or stored.spread.spec, progress)
    if outcomes.own and outcomes.own.ok:
        outcomes.notable += [outcome for outcome in found if outcome.reason == Reason.PRUNED]
    return outcomes


def _left_out(request: Request, old: Manifest, dropping: bool) -> list[Outcome]:
    """The topmost members that a new pattern matches."""
    kept, outcomes = request.selection.marks(old), []
    for member in range(len(old)) if request.selection.excludes else ():
        if not kept[member] and kept[old.parents[member]]:
            message, path = "the new pattern would drop it", request.show(old.path(member))
            outcomes.append(Outcome(path, Status.MISSING, message=message, reason=Reason.LEFT_OUT))
            if dropping:
                _drop(outcomes[-1])
    return outcomes


def _drop(outcome: Outcome) -> None:
    outcome.message, outcome.reason = "dropped from the set", Reason.PRUNED
    outcome.extras["pruned"] = True


def _vet(
    request: Request, stored: StoredSet, listing: Listing, progress: Progress, prune: bool
) -> list[Outcome]:
    with Survey(request, stored, listing) as survey:
        survey.read(progress, eager=prune)
        return _Vetting(survey).run().notable


class _Vetting(Check):
    """A check that does not ask whether what is gone could be rebuilt, or how the set itself is."""

    def _is_about_the_set(self) -> bool:
        return False

    def _gone(self, member: Member) -> Outcome:
        return member.outcome(Status.MISSING, reason=Reason.NOT_PRUNED)


def _objects(outcome: Outcome) -> bool:
    """Whether new parity would lose something. A plain edit passes unasked."""
    plain_edit = outcome.status == Status.MODIFIED and outcome.reason in (None, Reason.EDITED)
    return not (outcome.ok or plain_edit)


def _list(folder: Folder | None, request: Request, excludes: list[str]) -> Listing:
    listing = Listing(folder, excludes, request.is_store)
    now = time.time_ns()
    times = (listing.mtime_ns(entry) for entry in listing.files())
    for mtime_ns in {mtime_ns for mtime_ns in times if 0 <= now - mtime_ns <= _COARSEST_TICK}:
        outwait_timestamp(mtime_ns)
    return listing


def _is_unchanged(old: Manifest, now: Listing) -> bool:
    """By names, sizes, modes and the files' times. A folder's time changes with any repair."""
    columns = ("names", "parents", "kinds", "sizes", "modes", "targets", "excludes")
    return (
        not now.errors
        and all(getattr(old, column) == getattr(now, column) for column in columns)
        and all(same_time(old.mtime_ns(entry), now.mtime_ns(entry)) for entry in old.files())
    )


def _write(
    request: Request, listing: Listing, spec: CodeSpec | None, progress: Progress
) -> Outcomes:
    for entry in listing.files():
        listing.read_digest(entry, progress)
    if listing.errors:
        failures = [
            Outcome.of_error(request.show(listing.path(entry)), error)
            for entry, error in sorted(listing.errors.items())
        ]
        return _refused(request, failures, Status.ERROR, "not written")
    assert listing.folder
    listing.folder.cached = True  # the digests are taken, and this pass makes many short reads
    spread = choose_spread(spec, listing)
    data = JoinedFiles(listing, listing.offsets(spread.sector_size), listing, range(len(listing)))
    write_set(request.path, listing.pack(), spread, data, progress, partial(_share, listing))
    return _protected(request, listing, spread, written=True)


def _share(listing: Listing, output: AtomicFile) -> None:
    """Parity gives away what files hold, so only those who may read all of them get the set."""
    assert listing.folder
    top = os.fstat(listing.folder.descriptor(""))
    if listing.public or listing.owners == {top.st_uid}:
        copy_permissions(output.fileno(), None, top, 0o644 if listing.public else 0o600)


def _protected(request: Request, manifest: Manifest, spread: Spread, *, written: bool) -> Outcomes:
    files, total = manifest.count_files(), sum(manifest.sizes)
    stored, spare = os.lstat(request.path).st_size, min(total, spare_bytes(spread))
    extras: dict[str, object] = {"written": written, "stored_bytes": stored}
    extras |= {"members": files, "member_bytes": total, "spare_bytes": spare}
    message = "unchanged, so not read"
    if written:
        cost = f" ({stored / total:.1%})" if stored < 10 * total else ""
        message = (
            f"{count_of(files, 'file')} of {format_size(total)} with {format_size(stored)}{cost} "
            f"of {spread.spec}; it can bring back {format_size(spare)}"
        )
    report = Report(str(spread.spec), total)
    return Outcomes.only(
        request, Outcome(request.shown_set, Status.PROTECTED, report, message, extras)
    )


def _refused(request: Request, causes: list[Outcome], status: Status, result: str) -> Outcomes:
    message = f"{result}, because of {count_of(len(causes), 'file')} named above"
    own = Outcome(request.shown_set, status, message=message, reason=Reason.SET_NOT_WRITTEN)
    return Outcomes.only(request, own, causes)
