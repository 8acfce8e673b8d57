"""Options that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

import typer

from eccstream.codes.spec import DEFAULT_CODE, CodeSpec, parse_spec
from eccstream.errors import UsageError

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
Code = Annotated[
    str | None,
    typer.Option(
        "--code",
        metavar="SPEC",
        help=f"secded:N,K, hamming:N,K or rect:HxL.  [default: {DEFAULT_CODE}]",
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


def is_standard_output(output: str) -> bool:
    return output in ("-", "/dev/stdout", "/dev/fd/1")
