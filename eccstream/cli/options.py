"""Options that several commands share."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from eccstream.codes.spec import DEFAULT_CODE, FORMS, CodeSpec, parse_spec
from eccstream.errors import UsageError
from eccstream.text import count_of, printable

Output = Annotated[
    str | None,
    typer.Option("--output", "-o", metavar="OUTPUT", help="Where to write; - is standard output."),
]
Overwrite = Annotated[bool, typer.Option("--force", "-f", help="Replace an existing file.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only what went wrong.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Store = Annotated[
    str | None,
    typer.Option("--store", metavar="DIR", help="The sidecars are in this mirror of the tree."),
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
        help=f"The kind of parity. bch survives the most; {DEFAULT_CODE} can be read by every "
        f"release. The forms are {FORMS}.",
    ),
]
Redundancy = Annotated[
    str | None,
    typer.Option(
        "--redundancy", metavar="PERCENT", help="Take the strongest code within this overhead."
    ),
]


def choose_code(
    code: str | None, redundancy: str | None, overhead: Callable[[CodeSpec], float]
) -> CodeSpec:
    if redundancy is None:
        return parse_spec(DEFAULT_CODE if code is None else code)
    if code is not None:
        raise UsageError("--code and --redundancy both choose the code; give one of them")
    from eccstream.stream.strength import strongest_code

    try:
        percent = float(redundancy.removesuffix("%"))
    except ValueError:
        raise UsageError(f"--redundancy takes a percentage such as 5, not '{redundancy}'") from None
    return strongest_code(percent, overhead)


def read_bad_blocks(mapfile: str | None, paths: list[str]) -> list[tuple[int, int]]:
    if mapfile is None:
        return []
    from eccstream.endpoints import is_nameless, is_stream
    from eccstream.files.ddrescue import read_mapfile
    from eccstream.files.reading import is_block_device

    image = paths[0]
    unfit = is_nameless(image) or os.path.isdir(image) or is_stream(image)
    if len(paths) > 1 or (unfit and not is_block_device(image)):
        raise UsageError("--bad-blocks describes one file or disk; name just that one")
    found = read_mapfile(mapfile, image)
    if found.unmapped_bytes:
        rest = count_of(found.unmapped_bytes, "byte")
        warning = f"{mapfile} does not fit {image}: it ends {rest} early; is it the right map?"
        print(printable(f"eccstream: warning: {warning}"), file=sys.stderr)
    return found.bad


def is_standard_output(output: str) -> bool:
    from eccstream import endpoints

    return endpoints.is_standard_output(output)
