"""The commands that turn one stream into another: encode, decode, and both as a filter."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated

import typer

from eccstream import system
from eccstream.cli import options
from eccstream.errors import UsageError
from eccstream.net.defaults import DEFAULT_BAUD
from eccstream.schemes import SCHEMES, SILENCE_SECONDS, LinkOptions, scheme_of
from eccstream.text import parse_size

if TYPE_CHECKING:
    from eccstream.cli.conversion import Conversion

_SPAN = "16MiB"

Inputs = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[INPUT]...",
        callback=system.expand_wildcards,
        show_default=False,
        help="Files, or an address: "
        + ", ".join(scheme.form for scheme in SCHEMES.values())
        + ". With none, or -, standard input is read.",
    ),
]
Output = Annotated[
    str | None,
    typer.Option("--output", "-o", metavar="OUTPUT", help="Write to this file, folder or address."),
]
ToStdout = Annotated[bool, typer.Option("--stdout", "-c", help="Write to standard output.")]
Keep = Annotated[
    bool, typer.Option("--keep", "-k", help="Keep the inputs, as by default. It overrides --rm.")
]
Remove = Annotated[
    bool,
    typer.Option(
        "--rm", help="Remove each input, once its output is on disk and has been read back."
    ),
]
Span = Annotated[
    str,
    typer.Option(
        metavar="SIZE",
        help="How much data is protected as one piece, up to 1GiB. A larger piece survives a "
        "longer stretch of damage, and takes more memory.",
    ),
]
Salvage = Annotated[
    bool,
    typer.Option(
        "--salvage", help="If it is beyond repair, write what is left, with zeros for the rest."
    ),
]
Listen = Annotated[
    bool, typer.Option("--listen", help="Wait at the address for the other side to come.")
]
Rate = Annotated[
    str | None,
    typer.Option(metavar="SIZE", help="Send no more than this much a second, such as 50MB."),
]
Silence = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        min=0.1,
        help="Give up a udp:// or serial: transfer that has fallen silent for this long.  "
        f"[default: {SILENCE_SECONDS:g}]",
    ),
]
Baud = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, help=f"The speed of a serial: line.  [default: {DEFAULT_BAUD}]"
    ),
]


def encode(
    inputs: Inputs = None,
    output: Output = None,
    to_stdout: ToStdout = False,
    keep: Keep = False,
    remove: Remove = False,
    code: options.Code = None,
    redundancy: options.Redundancy = None,
    span: Span = _SPAN,
    listen: Listen = False,
    receipt: Annotated[
        bool,
        typer.Option(
            "--receipt", help="Wait until an eccstreamd store confirms it, and print the receipt."
        ),
    ] = False,
    rate: Rate = None,
    baud: Baud = None,
    force: options.Overwrite = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Put data into a container that survives damage.

    A container is one file that holds the data and its parity. FILE becomes FILE.ecc, about 14%
    larger, and FILE is kept.

    \b
    Examples:
      eccstream encode backup.tar                  # writes backup.tar.ecc
      tar c photos | eccstream encode > photos.ecc
      eccstream encode disk.img --code bch         # the strongest, for the shelf
      eccstream encode *.tar -o /mnt/usb --rm
      eccstream encode backup.tar -o tcp://vault:7002 --receipt
    """
    from eccstream.cli.conversion import Conversion, announcer

    link = LinkOptions(
        announcer(listen, quiet), receipt, None if rate is None else parse_size(rate), baud=baud
    )
    conversion = Conversion(
        inputs or [], output, to_stdout, remove and not keep, force, quiet, as_json, link
    )
    _encode(conversion, code, redundancy, span)


def decode(
    inputs: Inputs = None,
    output: Output = None,
    to_stdout: ToStdout = False,
    keep: Keep = False,
    remove: Remove = False,
    salvage: Salvage = False,
    bad_blocks: options.BadBlocks = None,
    listen: Listen = False,
    silence: Silence = None,
    baud: Baud = None,
    force: options.Overwrite = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Get the exact data back out of a container.

    FILE.ecc becomes FILE, and any damage is mended on the way. If there is too much, no file is
    written and the exit status is 4.

    \b
    Examples:
      eccstream decode backup.tar.ecc              # writes backup.tar
      eccstream decode -c photos.ecc | tar x
      eccstream decode ruined.ecc --salvage -o what-is-left
      eccstream decode tcp://0.0.0.0:7000 --listen -o backup.tar
    """
    from eccstream.cli.conversion import Conversion, announcer

    if silence is not None and math.isnan(silence):
        raise UsageError("--silence takes a number of seconds, such as 30")
    link = LinkOptions(announcer(listen, quiet), silence=silence, baud=baud)
    conversion = Conversion(
        inputs or [], output, to_stdout, remove and not keep, force, quiet, as_json, link
    )
    conversion.decode(
        salvage=salvage, known_bad=options.read_bad_blocks(bad_blocks, conversion.inputs)
    )


def as_filter(
    inputs: Inputs = None,
    decoding: Annotated[bool, typer.Option("--decode", "-d", help="Decode.")] = False,
    output: Output = None,
    to_stdout: ToStdout = False,
    keep: Keep = False,
    remove: Remove = False,
    code: options.Code = None,
    redundancy: options.Redundancy = None,
    span: Span = _SPAN,
    salvage: Salvage = False,
    force: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Encode, or with -d decode, in the manner of gzip.

    Options for the other direction are ignored, since tar -I gives the same ones both ways.
    """
    from eccstream.cli.conversion import Conversion

    conversion = Conversion(
        inputs or [], output, to_stdout, remove and not keep, force, quiet, is_filter=True
    )
    if decoding:
        conversion.decode(salvage=salvage)
    else:
        _encode(conversion, code, redundancy, span)


def _encode(conversion: Conversion, code: str | None, redundancy: str | None, span: str) -> None:
    from eccstream.stream.choice import choose_code
    from eccstream.stream.strength import container_overhead

    if code is None and redundancy is None and (scheme := scheme_of(conversion.output or "")):
        code = scheme.code
    conversion.encode(choose_code(code, redundancy, container_overhead), parse_size(span))
