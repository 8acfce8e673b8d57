"""The commands that guard files where they lie: protect, verify and repair."""

from __future__ import annotations

import os
from functools import partial
from typing import Annotated

import typer

from eccstream import system
from eccstream.cli import options
from eccstream.cli.printing import Printer
from eccstream.cli.summary import complaints, summary
from eccstream.outcome import Outcome, Status
from eccstream.reasons import Reason

_PATHS = typer.Argument(
    metavar="PATH...",
    show_default=False,
    callback=system.expand_wildcards,
    help="Files, or folders: with -r, or for a set.",
)
Paths = Annotated[list[str], _PATHS]
Recursive = Annotated[
    bool, typer.Option("--recursive", "-r", help="Go through folders, and all below them.")
]
Exclude = Annotated[
    list[str] | None,
    typer.Option(metavar="GLOB", help="Skip what matches, by name or by path. May be repeated."),
]
Jobs = Annotated[
    int,
    typer.Option(
        "--jobs",
        "-j",
        metavar="N",
        min=0,
        max=256,
        help="Work on N files at once; 0 means one for each CPU.",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Send the work to this Dask cluster.")
]
MetricsFile = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="Write the result as metrics for Prometheus's node_exporter."
    ),
]
Deep = Annotated[
    bool, typer.Option("--deep", help="Also compute the parity anew, to see that it is right.")
]
Cached = Annotated[
    bool, typer.Option("--cached", help="Trust the system's cache. Quicker, but can miss damage.")
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Say what would be written, and write nothing.")
]
SetFile = Annotated[
    str | None,
    typer.Option(
        "--set",
        "--sidecar",
        metavar="FILE",
        help="Use this parity file. Needed only if protect -o put it elsewhere.",
    ),
]


def protect(
    paths: Paths,
    recursive: Recursive = False,
    as_set: Annotated[
        bool,
        typer.Option(
            "--set", help="Write a set: one parity file for a folder, which brings back lost files."
        ),
    ] = False,
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write the set (.eccs), or a device's sidecar (.eccp), here.",
        ),
    ] = None,
    store: options.Store = None,
    update: Annotated[
        bool,
        typer.Option("--update", "-u", help="Protect new and edited files, and skip the rest."),
    ] = False,
    prune: Annotated[
        bool, typer.Option("--prune", help="As --update, and forget the files that are gone.")
    ] = False,
    accept: Annotated[
        bool,
        typer.Option(
            "--accept",
            help="Take just these files as they are, or as gone, in whatever parity has them.",
        ),
    ] = False,
    dry_run: DryRun = False,
    code: options.Code = None,
    redundancy: Annotated[
        str | None,
        typer.Option(
            metavar="PERCENT",
            help="Spend at most this much on parity. For a set it may be a size, such as 200MB; "
            "and 100 brings back everything, which costs 115%.",
        ),
    ] = None,
    survive: Annotated[
        str | None,
        typer.Option(
            metavar="LOSS",
            help="With --set, take the least parity that is sure of this loss: any one 'file', "
            "any one 'folder' directly below the top, 'all', or a size.",
        ),
    ] = None,
    against: options.Against = None,
    exclude: Exclude = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force",
            "-f",
            help="Replace the old parity. Damage that is there now can then never be mended.",
        ),
    ] = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    metrics_file: MetricsFile = None,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Write parity for files, which stay as they are.

    Parity is the extra data, about 15%, that a later repair needs. Each file gets its own, in a
    sidecar named NAME.eccp. That mends damage, but cannot bring back a deleted file. A set can:
    with --set, one parity file serves a whole folder.

    \b
    Examples:
      eccstream protect disk.img                 # writes disk.img.eccp
      eccstream protect --set photos             # writes photos/parity.eccs
      eccstream protect -r photos --store /mnt/parity
      eccstream protect -r photos --update --prune
      eccstream protect --accept photos/a.xmp    # that was an edit
    """
    from eccstream import archive

    work = partial(
        archive.protect, set=as_set, output=output, update=update, prune=prune,
        code=code, redundancy=redundancy, force=force, accept=accept, dry_run=dry_run,
        survive=survive, against=against or (),
        store=store, exclude=exclude or (), jobs=jobs, scheduler=scheduler,
    )  # fmt: skip
    _report(work, paths, recursive, metrics_file, quiet, as_json)


def verify(
    paths: Paths,
    recursive: Recursive = False,
    store: options.Store = None,
    set_file: SetFile = None,
    deep: Deep = False,
    cached: Cached = False,
    draw_map: Annotated[bool, typer.Option("--map", help="Draw where the damage lies.")] = False,
    bad_blocks: options.BadBlocks = None,
    exclude: Exclude = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    metrics_file: MetricsFile = None,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Look for damage, and change nothing.

    It takes protected files, sets and containers, and reads them from the disk itself.

    \b
    Examples:
      eccstream verify photos.ecc --map
      eccstream verify -r photos
      eccstream verify -r photos --store /mnt/parity
    """
    from eccstream import archive

    work = partial(
        archive.verify, set=set_file, deep=deep, cached=cached, map=draw_map, bad_blocks=bad_blocks,
        store=store, exclude=exclude or (), jobs=jobs, scheduler=scheduler,
    )  # fmt: skip
    _report(work, paths, recursive, metrics_file, quiet, as_json)


def repair(
    paths: Annotated[list[str] | None, _PATHS] = None,
    recursive: Recursive = False,
    store: options.Store = None,
    set_file: SetFile = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="OUTPUT", help="Write here, and touch nothing else."
        ),
    ] = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force",
            "-f",
            help="Revert edits too, as if they were damage. With -o, also replace that file.",
        ),
    ] = False,
    copies: Annotated[
        list[str] | None,
        typer.Option(
            "--from",
            metavar="COPY",
            help="Take good sectors from this file, folder, tar or disc image too. May be "
            "repeated. With -o and no PATH, find a set there, and restore its files.",
        ),
    ] = None,
    restore: Annotated[
        bool,
        typer.Option(
            "--restore",
            help="Bring back all that is gone, even if it may have been deleted on purpose.",
        ),
    ] = False,
    previous: Annotated[
        bool,
        typer.Option("--previous", help="With -o: what a guarded file held before its last edit."),
    ] = False,
    dry_run: DryRun = False,
    salvage: Annotated[
        bool, typer.Option("--salvage", help="With -o: if not all can be mended, write the rest.")
    ] = False,
    undo: Annotated[
        bool,
        typer.Option(
            "--undo",
            help="Put back what the last repair replaced, and protect the file as it is then.",
        ),
    ] = False,
    no_undo: Annotated[
        bool, typer.Option("--no-undo", help="Do not keep the replaced bytes in NAME.eccu.")
    ] = False,
    deep: Deep = False,
    cached: Cached = False,
    bad_blocks: options.BadBlocks = None,
    exclude: Exclude = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    metrics_file: MetricsFile = None,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Mend damage, and bring back the lost files of a set.

    It takes protected files, sets and containers. A file with a new modification time counts as
    edited, and is left alone. The bytes that it replaces in a protected file are kept in
    NAME.eccu (parity.eccu for a set), in case they were an edit after all.

    \b
    Examples:
      eccstream repair photos.ecc
      eccstream repair -r photos
      eccstream repair --undo disk.img
      eccstream repair /mnt/dvd/film.mkv -o film.mkv
      eccstream repair /mnt/dvd/parity.eccs -o restored
      eccstream repair film.mkv --from /mnt/old/film.mkv
      eccstream repair --from dvd.iso -o restored
    """
    from eccstream import archive

    if not (paths := paths or []) and not copies:
        raise typer.BadParameter("name what to repair", param_hint="PATH")
    if output is None and paths == ["-"]:
        output = "-"
    work = partial(
        archive.repair, set=set_file, output=output, force=force, bad_blocks=bad_blocks,
        salvage=salvage, undo=undo, no_undo=no_undo, deep=deep, cached=cached,
        restore=restore, previous=previous, dry_run=dry_run, copies=copies or (),
        store=store, exclude=exclude or (), jobs=jobs, scheduler=scheduler,
    )  # fmt: skip
    _report(work, paths, recursive, metrics_file, quiet, as_json, output)


def _report(
    work: partial[list[Outcome]],
    paths: list[str],
    recursive: bool,
    metrics_file: str | None,
    quiet: bool,
    as_json: bool,
    output: str | None = None,
) -> None:
    """Print each outcome as it comes, then a summary, and exit."""
    from eccstream.endpoints import is_standard_output

    if work.keywords["scheduler"]:
        _silence_dask()
    to_stdout = output is not None and is_standard_output(output)
    printer = Printer(as_json=as_json, quiet=quiet, data_on_stdout=to_stdout, lines_on_stdout=True)

    named = set(map(os.path.normpath, paths))

    def show(outcome: Outcome) -> None:
        if recursive and not as_json and outcome.reason == Reason.HAS_SIDECAR:
            printer.count(outcome)  # one line will do for them all
        else:
            printer.outcome(outcome, routine=_is_routine(outcome, named, recursive))

    with printer.session():
        outcomes = work(
            paths, recursive=recursive, metrics_file=metrics_file,
            progress=printer.progress.show, on_outcome=show,
        )  # fmt: skip
        for complaint in complaints(
            outcomes, walked=recursive and not as_json, undoing=work.keywords.get("undo", False)
        ):
            printer.complain(complaint)
        if recursive or len(outcomes) > 1 or len(paths) > 1:
            for line in summary(outcomes):
                printer.remark(line)


def _silence_dask() -> None:
    """It logs a lost scheduler as a traceback, and sets its own levels when it is imported."""
    import logging

    logging.disable(logging.ERROR)


def _is_routine(outcome: Outcome, named: set[str], recursive: bool) -> bool:
    """One of many that all is well with. A set's own line says what it can still bring back."""
    one_of_many = recursive or (
        bool(outcome.extras.keys() & {"set", "guard"})
        and os.path.normpath(outcome.path) not in named
    )
    well = outcome.status in (Status.CLEAN, Status.PROTECTED) and outcome.reason != Reason.GUARDED
    return one_of_many and well and not outcome.extras.keys() & {"moved_from", "members", "pruned"}
