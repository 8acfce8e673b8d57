"""Options that several commands share."""

from __future__ import annotations

import sys
from typing import Annotated

import typer

from eccstream.codes.spec import DEFAULT_CODE, FORMS
from eccstream.text import printable

Overwrite = Annotated[bool, typer.Option("--force", "-f", help="Replace an existing file.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only what went wrong.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Store = Annotated[
    str | None,
    typer.Option(
        "--store", metavar="DIR", help="The folder that holds the parity, if not beside the files."
    ),
]
BadBlocks = Annotated[
    str | None,
    typer.Option(metavar="MAPFILE", help="Take what this ddrescue map did not rescue as lost."),
]
Code = Annotated[
    str | None,
    typer.Option(
        "--code",
        metavar="SPEC",
        help="The kind of parity. bch survives the most, and is the default for sets and for "
        f"sidecars of files from 1 MiB. Otherwise it is {DEFAULT_CODE}, which every release "
        f"reads. The forms are {FORMS}.",
    ),
]
Redundancy = Annotated[
    str | None,
    typer.Option(
        "--redundancy",
        metavar="PERCENT",
        help="Spend at most this much on parity, and take the strongest code that fits.",
    ),
]
Against = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LIST",
        help="First check the files against this SHA256SUMS, MD5SUMS, BagIt manifest or .par2, "
        "and leave out those that differ. May be repeated.",
    ),
]


def read_bad_blocks(mapfile: str | None, paths: list[str]) -> list[tuple[int, int]]:
    if mapfile is None:
        return []
    from eccstream import endpoints

    bad, warnings = endpoints.read_bad_blocks(mapfile, paths)
    for warning in warnings:
        print(printable(f"eccstream: warning: {warning}"), file=sys.stderr)
    return bad
