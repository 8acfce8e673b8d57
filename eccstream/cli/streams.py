"""The commands that turn one stream into another: encode and decode."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from typing import Annotated

import typer

from eccstream.cli import options
from eccstream.cli.printing import Printer
from eccstream.errors import UsageError
from eccstream.files.names import CONTAINER_SUFFIX
from eccstream.files.outcome import Outcome, Status
from eccstream.text import format_size, parse_size

Input = Annotated[
    str,
    typer.Argument(
        metavar="[INPUT]", show_default=False, help="A file, - for a pipe, or tcp://HOST:PORT."
    ),
]
Listen = Annotated[
    bool, typer.Option("--listen", help="Wait at the tcp:// address for a peer to connect.")
]


def encode(
    input: Input = "-",
    output: options.Output = None,
    code: options.Code = None,
    redundancy: options.Redundancy = None,
    span: Annotated[
        str,
        typer.Option(
            metavar="SIZE", help="Payload in a frame, up to 1GiB. Longer spans survive longer runs."
        ),
    ] = "16MiB",
    listen: Listen = False,
    receipt: Annotated[
        bool,
        typer.Option("--receipt", help="Print the receipt of an eccstreamd store, or fail."),
    ] = False,
    force: options.Overwrite = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Put a file or a stream into a container that survives damage.

    \b
    Examples:
      eccstream encode backup.tar                  writes backup.tar.ecc
      tar c photos | eccstream encode > photos.ecc
      eccstream encode disk.img --redundancy 5 --span 256MiB
      eccstream encode backup.tar -o tcp://vault:7002 --receipt
    """
    from eccstream.cli import endpoints
    from eccstream.files.transfer import encode_all
    from eccstream.stream.strength import container_overhead

    if output is None:
        output = endpoints.STANDARD if endpoints.is_nameless(input) else _with_suffix(input)
    if receipt and not endpoints.is_tcp(output):
        raise UsageError("--receipt needs the address of a store: -o tcp://HOST:PORT")
    printer = Printer(
        as_json=as_json, quiet=quiet, data_on_stdout=options.is_standard_output(output)
    )
    spec, span_bytes = options.choose_code(code, redundancy, container_overhead), parse_size(span)
    listen_in, listen_out = endpoints.who_listens(input, output, _announcer(listen, quiet))
    with printer.session(input), ExitStack() as opened:
        source = opened.enter_context(endpoints.open_input(input, listen_in))
        upload = (
            opened.enter_context(endpoints.open_upload(output, listen_out)) if receipt else None
        )
        sink = upload or opened.enter_context(
            endpoints.open_output(output, source, overwrite=force, listen=listen_out)
        )
        printer.progress.begin(endpoints.size_of(source))
        report, written = encode_all(source, sink, spec, span_bytes, printer.progress.advance)
        endpoints.commit(sink, source)
        sizes = f"{format_size(report.payload_bytes)} in {format_size(written)} with {spec}"
        outcome = Outcome(input, Status.PROTECTED, report, sizes, {"stored_bytes": written})
        if upload and upload.receipt:
            outcome.extras["receipt"] = asdict(upload.receipt)
        printer.outcome(outcome)
        if upload and upload.receipt and not as_json:
            print(upload.receipt.to_json(), flush=True)


def decode(
    input: Input = "-",
    output: options.Output = None,
    salvage: Annotated[
        bool,
        typer.Option(
            "--salvage", help="Beyond repair, still write what is sound, with zeros for the rest."
        ),
    ] = False,
    listen: Listen = False,
    force: options.Overwrite = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Get the exact bytes back from a container, mending any damage on the way.

    \b
    Examples:
      eccstream decode backup.tar.ecc              writes backup.tar
      eccstream decode photos.ecc -o - | tar x
      eccstream decode ruined.ecc --salvage -o what-is-left
      eccstream decode tcp://0.0.0.0:7000 --listen -o backup.tar
    """
    from eccstream.cli import endpoints
    from eccstream.files.transfer import decode_all

    if output is None:
        output = endpoints.STANDARD if endpoints.is_nameless(input) else _without_suffix(input)
    printer = Printer(
        as_json=as_json, quiet=quiet, data_on_stdout=options.is_standard_output(output)
    )
    listen_in, listen_out = endpoints.who_listens(input, output, _announcer(listen, quiet))
    with (
        printer.session(input),
        endpoints.open_input(input, listen_in) as source,
        endpoints.open_output(output, source, overwrite=force, listen=listen_out) as sink,
    ):
        printer.progress.begin(endpoints.size_of(source))
        end = decode_all(source, sink, salvage=salvage, progress=printer.progress.advance)
        salvaged = salvage and end.sound_bytes > 0
        if salvaged or not end.loss:
            endpoints.commit(sink, source)
        if end.loss:
            outcome = Outcome.of_error(input, end.loss.error(end.report))
            if end.sound_bytes:
                outcome.message += (
                    f"; {'the rest was written' if salvage else '--salvage writes the rest'}"
                )
        else:
            status = Status.REPAIRED if end.report.damaged else Status.CLEAN
            outcome = Outcome(input, status, end.report)
        printer.outcome(outcome)


def _announcer(listen: bool, quiet: bool) -> Callable[[str], None] | None:
    def announce(url: str) -> None:
        if not quiet:
            print(f"listening on {url}", file=sys.stderr, flush=True)

    return announce if listen else None


def _with_suffix(name: str) -> str:
    if os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name)):
        raise UsageError(f"'{name}' is not a regular file; name the output with -o")
    return name + CONTAINER_SUFFIX


def _without_suffix(name: str) -> str:
    output = name.removesuffix(CONTAINER_SUFFIX)
    if output in (name, "", "-") or output.endswith("/"):
        raise UsageError(f"'{name}' is not named NAME{CONTAINER_SUFFIX}; name the output with -o")
    return output
