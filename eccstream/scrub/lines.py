"""The outcomes that take no step."""

from __future__ import annotations

from collections.abc import Iterator

from eccstream.disk.names import CONTAINER_SUFFIX, has_suffix, undo_path
from eccstream.errors import EccError
from eccstream.match.terms import State
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason, because
from eccstream.report import Report
from eccstream.scrub.commands import Accept, Command, Protect, Repair
from eccstream.scrub.looking import FileLook, shown_beside
from eccstream.scrub.reach import FolderTarget, Target
from eccstream.sets.look import SetLook
from eccstream.sets.manifest import Kind


def needs_no_work(command: Command, look: FileLook) -> bool:
    """For a file that is intact or unread."""
    if isinstance(command, Protect | Accept):
        return not (look.is_stale or look.target.file.journalled)
    is_clean = look.pair.outcome.status == Status.CLEAN and not look.target.file.journalled
    return is_clean or not isinstance(command, Repair)


def settled(command: Command, look: FileLook) -> Outcome:
    outcome = unchanged(look) if isinstance(command, Protect | Accept) else look.pair.outcome
    if look.has_undo:
        outcome.extras["undo_file"] = undo_shown(look.target)
    return outcome


def unchanged(look: FileLook) -> Outcome:
    report = Report(str(look.header.layout.spec), look.header.layout.size)
    message = "unchanged, so not read" if look.pair.state == State.UNREAD else "unchanged"
    outcome = Outcome(look.target.file.shown, Status.PROTECTED, report, message)
    outcome.extras.update({"written": False, "stored_bytes": look.stored_bytes})
    return outcome


def undo_shown(target: Target) -> str:
    return shown_beside(target, undo_path(target.sidecar))


def has_sidecar(target: Target) -> Outcome:
    return Outcome.of_error(
        target.file.shown, because(Reason.HAS_SIDECAR, EccError("has a sidecar"))
    )


def set_left(target: FolderTarget) -> Outcome:
    shown = target.place.shown_set
    if target.whole:
        return Outcome.of_error(shown, because(Reason.HAS_SET, EccError("is there already")))
    message, reason = "a set, left as it is", Reason.SET_LEFT
    return Outcome(shown, Status.PROTECTED, Report(), message, {"written": False}, reason)


def clean_members(look: SetLook) -> Iterator[Outcome]:
    assert look.spread
    manifest, code, place = look.manifest, str(look.spread.spec), look.place
    for member in look.selected():
        if manifest.kinds[member] == Kind.FILE and member not in look.states:
            path = place.show(look.listing.path(look.places[member]))
            report = Report(code, manifest.sizes[member])
            yield Outcome(path, Status.CLEAN, report, "", {"set": place.shown_set})


def planned(shown: str, size: int, action: str, words: str) -> Outcome:
    """What a dry run says of a write."""
    report = Report(payload_bytes=size)
    return Outcome(shown, Status.UNPROTECTED, report, words, {"planned": action}, Reason.PLANNED)


def foreseen(outcome: Outcome) -> Outcome:
    """What a dry run of a repair makes of what `verify` would say."""
    if outcome.status == Status.REPAIRABLE:
        is_gone = outcome.reason == Reason.MEMBER_GONE
        outcome.extras["planned"] = "rebuild" if is_gone else "mend"
        words = "gone, and would be rebuilt" if is_gone else "would be mended"
        outcome.message = words if is_gone else "; ".join(filter(None, [words, outcome.message]))
        outcome.reason = None if outcome.reason == Reason.MOVED_AND_DAMAGED else outcome.reason
    return outcome


def gone(look: FileLook) -> Outcome:
    report = Report(str(look.header.layout.spec), look.header.layout.size)
    return Outcome(look.target.file.shown, Status.MISSING, report, reason=Reason.GONE)


def named_and_gone(target: Target) -> Outcome:
    return Outcome(target.file.shown, Status.MISSING, reason=Reason.GONE)


def is_named_as_container(target: Target) -> bool:
    return has_suffix(target.file.path, CONTAINER_SUFFIX)


def unprotected(target: Target) -> Outcome:
    """In a walk that is only news; for a file that was named, the command has failed."""
    seen = target.file
    outcome = Outcome(seen.shown, Status.UNPROTECTED, Report(payload_bytes=seen.size))
    if target.named:
        outcome.reason = Reason.NO_SIDECAR
        outcome.message = "not an eccstream container, and it has no sidecar"
        if has_suffix(seen.path, ".par2"):
            outcome.message += " (only par2 can repair with a .par2 file)"
    return outcome
