"""Protect, verify and repair files and trees, as the commands of the same names do.

Each function takes one path or several, and the command's flags as keywords. It prints nothing.
When it returns, the work is done, and the list has an `Outcome` for each file. What goes wrong
with one file is that file's outcome. What stops the whole run, such as a wrong argument or a store
that is not there, is raised as an `EccError` or an `OSError`.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import TypedDict, Unpack

from eccstream.archive.arguments import name_of
from eccstream.archive.guarding import guard, status
from eccstream.archive.images import unpack_sets
from eccstream.archive.running import run
from eccstream.archive.strength import choose_strength
from eccstream.disk.copies import Copies
from eccstream.disk.output import StrPath
from eccstream.errors import UsageError
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason, because
from eccstream.repair.assess import Checking
from eccstream.scrub.commands import Accept, Command, Copy, Protect, Repair, Undo, Verify

__all__ = [
    "Options",
    "Outcome",
    "Reason",
    "Status",
    "guard",
    "protect",
    "repair",
    "status",
    "verify",
]


class Options(TypedDict, total=False):
    """The keywords that all three functions take.

    Attributes:
        recursive: Walk folders.
        store: The folder that holds the sidecars, if they are not beside the files.
        exclude: Patterns of names or paths to skip.
        jobs: Work in this many processes; 0 starts one for each core. The default, 1, starts none.
        scheduler: The address of a Dask cluster to send the work to.
        metrics_file: Where to write the result for node_exporter.
        progress: Called with the bytes done so far and the total, which is None for a pipe.
        on_outcome: Called with each outcome as soon as it is known.
    """

    recursive: bool
    store: StrPath | None
    exclude: str | Iterable[str]
    jobs: int
    scheduler: str | None
    metrics_file: StrPath | None
    progress: Callable[[int, int | None], object] | None
    on_outcome: Callable[[Outcome], object] | None


def protect(
    paths: StrPath | Iterable[StrPath],
    *,
    set: bool = False,
    output: StrPath | None = None,
    update: bool = False,
    prune: bool = False,
    code: str | None = None,
    redundancy: float | str | None = None,
    survive: str | int | None = None,
    against: StrPath | Iterable[StrPath] = (),
    force: bool = False,
    accept: bool = False,
    dry_run: bool = False,
    **options: Unpack[Options],
) -> list[Outcome]:
    """Write parity for each file, and leave the file as it is.

    Args:
        set: Write one set for each folder, in place of a sidecar for each file.
        output: Write the one set here, and not into its folder.
        update: Protect new and edited files, and skip the rest.
        prune: Update, and drop the sidecars of files that are gone.
        code: The code, such as ``bch`` or ``secded:72,64``.
        redundancy: Take the strongest code that costs at most this many percent. For a set it
            may be a size, such as ``"200MB"``; and from 100 on, all of a set can come back.
        survive: Take the least parity with which a set is sure to survive the loss of any one
            ``"file"``, any one ``"folder"`` directly below its top, ``"all"``, or a size.
        against: Lists of checksums. A file that differs from one is named, and left out.
        force: Replace sidecars, taking the files as good.
        accept: Take just these files as they are, or as gone, in whatever parity has them.
        dry_run: Say what would be written, and write nothing.
    """
    spec, need = choose_strength(code, redundancy, survive, for_set=set and not accept)
    lists = [name_of(path) or "" for path in _listed(against)]
    if accept and (update or prune or force or lists):
        raise UsageError(
            "accepting changes only what is named; update, prune or force in another run"
        )
    command = (
        Accept(spec, dry_run)
        if accept
        else Protect(spec, update or prune, prune, force, dry_run, need)
    )
    return run(
        command,
        _listed(paths),
        as_set=set and not accept,
        set_file=output,
        against=lists,
        **options,
    )


def verify(
    paths: StrPath | Iterable[StrPath],
    *,
    set: StrPath | None = None,
    deep: bool = False,
    cached: bool = False,
    map: bool = False,
    bad_blocks: StrPath | None = None,
    **options: Unpack[Options],
) -> list[Outcome]:
    """Check containers, or files and their parity, and write to none of them.

    Args:
        set: The set of the one folder, if it was written elsewhere.
        deep: Also compute the parity anew, to see that it is right.
        cached: Take what the system holds in memory for what the disk holds. That is quicker.
        map: Put a drawing of where the damage lies into each outcome's `extras`.
        bad_blocks: A ddrescue mapfile for the one file. What it did not rescue counts as lost.
    """
    command = Verify(Checking(cached, deep, draw_map=map))
    return run(command, _listed(paths), set_file=set, bad_blocks=bad_blocks, **options)


def repair(
    paths: StrPath | Iterable[StrPath],
    *,
    set: StrPath | None = None,
    output: StrPath | None = None,
    copies: StrPath | Iterable[StrPath] = (),
    salvage: bool = False,
    force: bool = False,
    undo: bool = False,
    no_undo: bool = False,
    restore: bool = False,
    previous: bool = False,
    dry_run: bool = False,
    deep: bool = False,
    cached: bool = False,
    bad_blocks: StrPath | None = None,
    **options: Unpack[Options],
) -> list[Outcome]:
    """Mend containers, or files and their parity. Edited files are left alone.

    Args:
        set, deep, cached, bad_blocks: As for `verify`.
        output: Write the one mended file, or the folder of a set, here; change nothing else.
        copies: Other files, trees, tars or images to take sectors from, which are only read.
            With no paths, the sets in them are found too, and restored to `output`.
        salvage: Write `output` even beyond repair. The report has the ranges that are lost.
        force: Take edits for damage too; with `output`, also replace a file that is there.
        undo: Put back what the last repair displaced, and take the file as good.
        no_undo: Do not keep what this repair displaces.
        restore: Bring back every member that is gone, also if it may have been deleted on purpose.
        previous: Write to `output` what a file in a guarded folder held before its last edit.
        dry_run: Say what would be written, and write nothing.
    """
    named, into, listed = (
        [name_of(path) or "" for path in _listed(copies)],
        name_of(output),
        _listed(paths),
    )
    checking = Checking(cached, deep, copies=Copies(named) if named else None)
    if into is not None and os.path.realpath(into) in map(os.path.realpath, named):
        raise UsageError(f"{into} is a copy, and so is only read; name another output")
    if checking.copies and not listed:
        if into is None or salvage or undo or previous or dry_run or set or options.get("store"):
            raise UsageError("name what to repair; or to search for sets, just a folder for output")
        folders = unpack_sets(checking.copies, into)
        return run(Repair(checking, restore=True, keep_undo=False), folders, **options)
    if into is None and (salvage or previous):
        what = (
            "what is salvaged is not the whole file"
            if salvage
            else "an earlier version is not what the file is to hold"
        )
        raise because(Reason.NEEDS_OUTPUT, UsageError(f"{what}, so it is never written in place"))
    if undo and (no_undo or named or into is not None):
        raise UsageError("an undo is done in place, from the undo file; ask for nothing else")
    if dry_run and (undo or into is not None):
        raise UsageError(
            "a dry run is of a repair in place; with an output or an undo there is none"
        )
    command: Command = Repair(checking, force, restore, not no_undo, dry_run)
    if undo or into is not None:
        command = Undo(force) if into is None else Copy(into, checking, force, salvage, previous)
    return run(command, listed, set_file=set, bad_blocks=bad_blocks, **options)


def _listed(paths: StrPath | Iterable[StrPath]) -> list[str]:
    if isinstance(paths, str | bytes | os.PathLike):
        return [os.fsdecode(paths)]
    return [os.fsdecode(path) for path in paths]
