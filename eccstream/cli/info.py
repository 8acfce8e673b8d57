"""The info command."""

from __future__ import annotations

import json
import os
import time
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from eccstream import system
from eccstream.cli import options
from eccstream.cli.printing import Printer
from eccstream.errors import EccError, UsageError
from eccstream.outcome import FILE_ERRORS, Outcome, Status
from eccstream.report import Report
from eccstream.text import count_of, format_size, printable

if TYPE_CHECKING:
    from eccstream.scrub.describe import Facts, Listed


def info(
    paths: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="PATH...",
            show_default=False,
            callback=system.expand_wildcards,
            help="Containers, sets, guarded folders, protected files or their sidecars.",
        ),
    ] = None,
    store: options.Store = None,
    listing: Annotated[
        bool,
        typer.Option("--list", help="List the members of a set, with sizes, times and digests."),
    ] = False,
    kit: Annotated[
        str | None,
        typer.Option(
            metavar="DIR", help="Write a README, the format and a small decoder here, for a disc."
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show how much damage a file is sure to survive.

    It also shows the code and the sizes. It does not look for damage: verify does that.

    \b
    Examples:
      eccstream info photos.ecc
      eccstream info --list photos/parity.eccs
      eccstream info --kit disc/eccstream
    """
    if bool(paths) == (kit is not None):
        raise typer.BadParameter("name files, or else give --kit", param_hint="PATH")
    printer = Printer(as_json=as_json, quiet=False, lines_on_stdout=True)
    with printer.session():
        for path in paths or [kit or "."]:
            try:
                if kit is not None:
                    _write_kit(printer, path)
                elif listing:
                    _list(printer, path, store)
                else:
                    _show(printer, path, _gather(path, store))
            except BrokenPipeError:
                raise
            except FILE_ERRORS as error:
                printer.outcome(Outcome.of_error(path, error))


def _write_kit(printer: Printer, folder: str) -> None:
    from eccstream.kit import write_kit

    for path in write_kit(folder):
        printer.line(json.dumps({"path": path}) if printer.as_json else printable(path))


def _list(printer: Printer, path: str, store: str | None) -> None:
    from eccstream.guard.describe import list_guard
    from eccstream.scrub.commands import Scope, Verify
    from eccstream.scrub.describe import list_set
    from eccstream.scrub.walk import find_reach

    reach = find_reach(Verify(), Scope((path,), store, whole=True))
    sets = [found.place.path for found in reach.sets.values() if found.exists and not found.only]
    if reach.guards:
        members = list_guard(next(iter(reach.guards.values())))
    elif not sets and (os.path.isdir(path) or (os.path.lexists(path) and reach.files)):
        raise UsageError("is no set and has none, so it has no members to list")
    else:
        members = list_set(sets[0] if sets else path)
    for member in members:
        printer.line(
            json.dumps({"path": path, **member._asdict()}) if printer.as_json else _row(member)
        )


def _row(member: Listed) -> str:
    when = "?"
    with suppress(OverflowError, OSError, ValueError):
        when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(member.mtime_ns // 10**9))
    end = {"folder": "/", "link": f" -> {member.target or '?'}"}.get(member.kind, "")
    return f"{member.size:>13} {when:19} {member.xxh128 or '-':32} {printable(member.member + end)}"


def _show(printer: Printer, path: str, facts: Facts) -> None:
    if printer.as_json:
        common = {"path": path, "status": Status.PROTECTED, **asdict(Report()), "message": None}
        printer.line(json.dumps(common | asdict(facts)))
    else:
        printer.line(f"{printable(path)}: {facts.kind}, format {facts.format}")
        printer.line(_in_words(facts))


def _gather(path: str, store: str | None) -> Facts:
    from eccstream.endpoints import is_stream, open_input
    from eccstream.scrub.commands import Scope, Verify
    from eccstream.scrub.describe import describe_container, describe_set, describe_sidecar
    from eccstream.scrub.walk import find_reach
    from eccstream.stream.losses import IsSidecarError

    if not is_stream(path):
        reach = find_reach(Verify(), Scope((path,), store, whole=True))
        for guarded in reach.guards.values():
            from eccstream.guard.describe import describe_guard

            return describe_guard(guarded)
        for target in reach.files + reach.orphans:
            if target.stamp:
                return describe_sidecar(target.sidecar)
        for found in reach.sets.values():
            if found.exists:
                return describe_set(found.place.path, found.place.folder)
    if os.path.isdir(path):
        raise UsageError("is a folder; name a file in it")
    try:
        with open_input(path) as source:
            return describe_container(source)
    except IsSidecarError:
        with suppress(EccError):
            return describe_set(path, os.path.dirname(path))
        return describe_sidecar(path)


def _in_words(facts: Facts) -> str:
    overhead = "" if facts.overhead is None else f", {facts.overhead:.1%} overhead"
    run = f"one stretch of {facts.longest_run_bytes:,} bytes overwritten, unreadable or cut out"
    if facts.kind == "sidecar" and facts.longest_run_bytes >= facts.payload_bytes:
        run = "the loss of all its bytes, as long as its name and time remain"
    if has_members := facts.kind in ("set", "guard"):
        run = f"the loss of {facts.longest_run_bytes:,} bytes in one place, whole files included"
    files = f" in {count_of(vars(facts)['members'], 'file')}" if has_members else ""
    return "\n".join([
        *([f"  made for  {printable(vars(facts)['name'])}"] if facts.kind == "sidecar" else []),
        f"  code      {facts.code}",
        f"  data      {format_size(facts.payload_bytes)} ({facts.payload_bytes:,} bytes){files}",
        f"  {facts.kind:<9} {format_size(facts.stored_bytes)} ({facts.stored_bytes:,} bytes)"
        + overhead,
        "It is sure to survive",
        f"  {run};",
        f"  or any damage to {facts.sure_sectors} sectors of {format_size(facts.sector_bytes)} "
        f"in each stripe of {facts.stripe_sectors}.",
        "Sectors are small blocks; a stripe is a group of them that share their parity.",
        "Scattered flipped bits are nearly always mended in far more sectors than that.",
    ])  # fmt: skip
