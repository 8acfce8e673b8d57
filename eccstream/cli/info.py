"""The info command."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from eccstream import system
from eccstream.cli import options
from eccstream.cli.printing import Printer
from eccstream.errors import EccError, UsageError
from eccstream.outcome import Outcome, Status
from eccstream.report import Report
from eccstream.text import count_of, format_size, printable

if TYPE_CHECKING:
    from eccstream.scrub.describe import Facts


def info(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="PATH...",
            show_default=False,
            callback=system.expand_wildcards,
            help="Containers, sets, protected files or their sidecars.",
        ),
    ],
    store: options.Store = None,
    as_json: options.Json = False,
) -> None:
    """Show how much damage a file is sure to survive.

    It also shows the code and the sizes. It does not look for damage: verify does that.

    \b
    Example:
      eccstream info photos.ecc
    """
    printer = Printer(as_json=as_json, quiet=False, lines_on_stdout=True)
    with printer.session():
        for path in paths:
            try:
                facts = _gather(path, store)
            except (EccError, OSError, MemoryError) as error:
                printer.outcome(Outcome.of_error(path, error))
            else:
                _show(printer, path, facts)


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
    if facts.kind == "set":
        run = f"the loss of {facts.longest_run_bytes:,} bytes in one place, whole files included"
    files = f" in {count_of(vars(facts)['members'], 'file')}" if facts.kind == "set" else ""
    return "\n".join([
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
