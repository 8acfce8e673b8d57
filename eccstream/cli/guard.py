"""The commands for a folder that is looked after as a whole: guard and status."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterator
from dataclasses import asdict
from itertools import count
from typing import TYPE_CHECKING, Annotated

import typer

from eccstream.cli import options
from eccstream.cli.archive import DryRun, Jobs, MetricsFile, Scheduler
from eccstream.cli.printing import Printer
from eccstream.outcome import Outcome, Status
from eccstream.text import count_of, format_date, format_duration, format_size, printable

if TYPE_CHECKING:
    from eccstream.guard.state import GuardStatus

Folder = Annotated[str, typer.Argument(metavar="DIR", show_default=False, help="The folder.")]
_FEW = 5
"""Of each list, so that all fits a screen."""


def _text(metavar: str, help: str, *names: str) -> object:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def guard(
    folder: Folder,
    store: options.Store = None,
    redundancy: Annotated[
        str | None,
        _text("PERCENT", "Spend this much on parity; 'default' is about 15. Remembered."),
    ] = None,
    exclude: Annotated[
        list[str] | None,
        _text(
            "GLOB",
            "Leave out what matches. May be repeated. "
            "Remembered, in place of earlier ones; '' is none.",
        ),
    ] = None,
    keep: Annotated[
        str | None,
        _text("TIME", "How long deleted and edited files can come back; at first 30d. Remembered."),
    ] = None,
    cycle: Annotated[
        str | None, _text("TIME", "Read everything once in this time; at first 30d. Remembered.")
    ] = None,
    frozen: Annotated[
        bool | None,
        typer.Option(
            "--frozen/--no-frozen",
            show_default=False,
            help="Files are never edited, so any change is damage. Remembered.",
        ),
    ] = None,
    check: Annotated[
        str | None,
        _text("PERCENT", "Read this much now, and not the cycle's share. 0 only takes in changes."),
    ] = None,
    duration: Annotated[
        str | None, _text("TIME", "Start nothing new after this long. The next run goes on.")
    ] = None,
    rate: Annotated[
        str | None, _text("SIZE", "Read at most this much a second, in one process.")
    ] = None,
    no_repair: Annotated[
        bool, typer.Option("--no-repair", help="Report damage, and do not mend it.")
    ] = False,
    prune: Annotated[
        bool,
        typer.Option("--prune", help="Get rid of deleted files and old versions now, for good."),
    ] = False,
    against: options.Against = None,
    dry_run: DryRun = False,
    notify: Annotated[
        str | None,
        _text("COMMAND", "If there is news, run this with the news as JSON on its input."),
    ] = None,
    webhook: Annotated[str | None, _text("URL", "If there is news, post it here as JSON.")] = None,
    metrics_file: MetricsFile = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Look after a folder: take in changes, check, and mend.

    Run it every day or week. It keeps parity in DIR/.eccstream, mends rot, and names files that
    are gone. For 30 days, repair brings back a deleted file or what an edit replaced. Off a
    terminal it prints only when there is news.

    \b
    Examples:
      eccstream guard photos
      eccstream guard photos --check 100         # read everything now
      eccstream guard restic-repo --frozen --store /mnt/parity
    """
    from eccstream import archive

    printer = Printer(as_json=as_json, quiet=quiet, lines_on_stdout=True)
    is_watched = sys.stdout.isatty() or dry_run

    lost = count(1)

    def show(outcome: Outcome) -> None:
        if (
            outcome.status == Status.MISSING
            and not (outcome.reason or as_json)
            and next(lost) > _FEW
        ):
            printer.count(outcome)  # one line sums them up
            return
        printer.outcome(outcome, routine=outcome.status == Status.PROTECTED and not is_watched)
        if (found := outcome.extras.get("checksum_list")) and not as_json:
            printer.complain(
                f"warning: {found} may show damage that is older than this parity; to check that, "
                f"remove {outcome.extras['guard']} and run this again with --against"
            )

    with printer.session():
        archive.guard(
            folder, store=store, redundancy=redundancy, exclude=exclude or None, keep=keep,
            cycle=cycle, frozen=frozen, check=check, duration=duration, rate=rate,
            no_repair=no_repair, prune=prune, against=against or (), dry_run=dry_run,
            notify=notify, webhook=webhook, metrics_file=metrics_file, jobs=jobs,
            scheduler=scheduler, progress=printer.progress.show, on_outcome=show,
        )  # fmt: skip


def status(
    folder: Folder,
    store: options.Store = None,
    history: Annotated[
        bool, typer.Option("--history", help="List everything, and not only the latest few.")
    ] = False,
    html: Annotated[str | None, _text("FILE", "Also write it as a web page.")] = None,
    as_json: options.Json = False,
) -> None:
    """Say how a guarded folder is, without reading its files.

    \b
    Examples:
      eccstream status photos
      eccstream status photos --html photos.html
    """
    from eccstream import archive

    printer = Printer(as_json=as_json, quiet=False, lines_on_stdout=True)
    with printer.session():
        found = archive.status(folder, store=store, html=html)
        for line in (
            [json.dumps(asdict(found))] if as_json else _in_words(found, None if history else _FEW)
        ):
            printer.line(printable(line))
        raise typer.Exit(found.exit_status)


def _in_words(found: GuardStatus, most: int | None) -> Iterator[str]:
    # What needs the user has a list of its own below.
    verdict = found.verdict.partition(". ")[0] if found.attention else found.verdict
    yield f"{found.folder}: {verdict}"
    cost = f" ({found.parity_bytes / found.size:.1%})" if found.size else ""
    yield (
        f"  protected  {count_of(found.files, 'file')} of {format_size(found.size)}"
        + f"; {found.waiting:,} not yet" * bool(found.waiting)
    )
    kept = f", and {format_size(found.kept_bytes)} for deleted and edited files" * bool(
        found.kept_bytes
    )
    parts = count_of(found.parts, "part")
    yield f"  parity     {format_size(found.parity_bytes)}{cost} in {parts}{kept}"
    if found.checked:
        oldest = _ago(min(one.time for one in found.checked))
        cycle = format_duration(found.cycle)
        yield f"  checked    all of it, the oldest {oldest}; it is read once in {cycle}"
    if run := found.running:
        yield f"  now        {run.phase}: {format_size(run.done)} of {format_size(run.total)}"
    elif last := found.last_run:
        yield f"  last run   {_ago(last.ended)}" + ", and did not finish" * (
            last.exit_status is None
        )
    lists = {
        "Needs you": [
            f"{one.path}: {one.message}" + f": {one.command}" * bool(one.command)
            for one in found.attention
        ],
        "Too large to come back if lost, though rot is mended": [
            f"{one.path}, {format_size(one.size)}" for one in found.too_large
        ],
        "Can come back, with repair FILE, repair DIR --restore, or repair FILE --previous -o OUT": [
            f"{one.path}, {'before its edit' if one.edited else 'deleted'} "
            f"on {format_date(one.since)}; until {format_date(one.until)}"
            for one in found.recoverable
        ],
        "History": [
            f"{format_date(one.time)}  {one.kind:<8}  {one.path}"
            for one in found.history
            if most is None or one.kind != "deleted"
        ],
    }
    for heading, lines in lists.items():
        yield from [f"{heading}:"] * bool(lines)
        yield from (f"  {line}" for line in lines[:most])
        if most and len(lines) > most:
            yield f"  and {len(lines) - most:,} more, which --history lists"


def _ago(moment: float) -> str:
    seconds = max(0.0, time.time() - moment)
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= length:
            return f"{count_of(int(seconds // length), unit)} ago"
    return "just now"
