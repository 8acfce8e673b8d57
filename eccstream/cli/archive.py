"""The commands that guard files where they lie: protect, verify and repair."""

from __future__ import annotations

import os
from typing import Annotated

import typer

from eccstream.cli import options
from eccstream.errors import UsageError

Paths = Annotated[
    list[str],
    typer.Argument(metavar="PATH...", show_default=False, help="Files, or with -r folders."),
]
Recursive = Annotated[bool, typer.Option("--recursive", "-r", help="Walk folders.")]
Exclude = Annotated[
    list[str] | None,
    typer.Option(metavar="GLOB", help="Skip what matches, by name or by path. May be repeated."),
]
Jobs = Annotated[
    int,
    typer.Option(
        "--jobs", "-j", metavar="N", min=0, max=256, help="Files at a time; 0 is one a core."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Send the work to this Dask cluster.")
]
MetricsFile = Annotated[
    str | None, typer.Option(metavar="FILE", help="Write the result for node_exporter.")
]
BadBlocks = Annotated[
    str | None,
    typer.Option(metavar="MAPFILE", help="Take what this ddrescue map did not rescue as lost."),
]


def protect(
    paths: Paths,
    recursive: Recursive = False,
    store: options.Store = None,
    update: Annotated[
        bool, typer.Option("--update", "-u", help="Refresh new and edited files, skip the rest.")
    ] = False,
    prune: Annotated[
        bool, typer.Option("--prune", help="Update, and drop the sidecars of files that are gone.")
    ] = False,
    code: options.Code = None,
    redundancy: options.Redundancy = None,
    exclude: Exclude = None,
    force: Annotated[
        bool, typer.Option("--force", "-f", help="Replace sidecars, taking the files as good.")
    ] = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    metrics_file: MetricsFile = None,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Write parity beside files, or into a store, and leave the files as they are.

    \b
    Examples:
      eccstream protect disk.img                   writes disk.img.eccp
      eccstream protect -r photos --store /mnt/parity
      eccstream protect -r photos --update --prune
    """
    from eccstream.cli.scrubbing import Scrub
    from eccstream.scrub.tasks import Job
    from eccstream.sidecar.layout import sidecar_overhead

    chosen = code is not None or redundancy is not None
    spec = options.choose_code(code, redundancy, sidecar_overhead) if chosen else None
    job = Job("protect", spec, store, update=update or prune, prune=prune, force=force)
    Scrub(job, paths, recursive, quiet, as_json).run(exclude, jobs, scheduler, metrics_file)


def verify(
    paths: Paths,
    recursive: Recursive = False,
    store: options.Store = None,
    draw_map: Annotated[bool, typer.Option("--map", help="Draw where the damage lies.")] = False,
    bad_blocks: BadBlocks = None,
    exclude: Exclude = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    metrics_file: MetricsFile = None,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Check containers, or files and their sidecars. It writes to none of them.

    \b
    Examples:
      eccstream verify photos.ecc --map
      eccstream verify -r photos --store /mnt/parity
    """
    from eccstream.cli.scrubbing import Scrub, read_mapfile
    from eccstream.scrub.tasks import Job

    known_bad = read_mapfile(bad_blocks, paths)
    job = Job("verify", store=store, draw_map=draw_map, known_bad=known_bad)
    Scrub(job, paths, recursive, quiet, as_json).run(exclude, jobs, scheduler, metrics_file)


def repair(
    paths: Paths,
    recursive: Recursive = False,
    store: options.Store = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="OUTPUT", help="Write here, and touch nothing else."
        ),
    ] = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force", "-f", help="Undo edits too; with -o, also replace an existing file."
        ),
    ] = False,
    bad_blocks: BadBlocks = None,
    exclude: Exclude = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    metrics_file: MetricsFile = None,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Mend containers, or files and their sidecars. Edited files are left alone.

    \b
    Examples:
      eccstream repair photos.ecc
      eccstream repair -r photos --metrics-file /var/lib/node_exporter/photos.prom
      eccstream repair /mnt/dvd/film.mkv -o film.mkv
    """
    from eccstream.cli.scrubbing import Scrub, read_mapfile
    from eccstream.scrub.tasks import Job

    job = Job("repair", store=store, force=force, known_bad=read_mapfile(bad_blocks, paths))
    if output is None and paths == ["-"]:
        output = "-"
    if output is not None and (len(paths) > 1 or os.path.isdir(paths[0])):
        raise UsageError("-o takes the repair of one file; name just one")
    Scrub(job, paths, recursive, quiet, as_json, output).run(exclude, jobs, scheduler, metrics_file)
