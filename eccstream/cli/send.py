"""The command that sends files and folders over a link with no way back."""

from __future__ import annotations

from contextlib import ExitStack, closing
from typing import Annotated

import typer

from eccstream.cli import options
from eccstream.cli.streams import Baud, Rate
from eccstream.errors import UsageError
from eccstream.schemes import SCHEMES, LinkOptions, scheme_of, takes
from eccstream.text import count_of, format_size, parse_size

_FORMS = " or ".join(scheme.form for scheme in SCHEMES.values() if scheme.one_way)


def send(
    paths: Annotated[
        list[str], typer.Argument(metavar="PATH...", show_default=False, help="Files and folders.")
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="ADDRESS", help=f"Send to {_FORMS}.")
    ],
    repeat: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=1,
            max=1_000_000,
            help="Send it all this many times. What arrives adds up.",
        ),
    ] = 1,
    rate: Rate = None,
    baud: Baud = None,
    redundancy: options.Redundancy = None,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Send files and folders over a link that has no way back.

    Run eccstreamd receive at the other end. Only that end can tell what arrived: success here means
    that everything left.

    \b
    Examples:
      eccstream send reports -o udp://10.0.0.2:7000 --rate 10MB
      eccstream send logs notes.txt -o serial:/dev/ttyUSB0 --repeat 2
    """
    from eccstream.cli.printing import Printer
    from eccstream.disk.overlap import read_ahead
    from eccstream.net.oneway.sending import Shipment, names_of, parcel_size
    from eccstream.outcome import Extras, Outcome, Status
    from eccstream.report import Report
    from eccstream.stream.choice import choose_code
    from eccstream.stream.strength import container_overhead

    scheme = scheme_of(output)
    if not (scheme and scheme.one_way):
        raise UsageError(f"send needs {_FORMS} as its output; for a file or tcp://, use encode")
    if baud and not takes(output, "baud"):
        raise UsageError("--baud needs serial:DEVICE as the output")
    link = LinkOptions(rate=None if rate is None else parse_size(rate), baud=baud)
    spec = choose_code(None if redundancy else "bch", redundancy, container_overhead)
    speed = scheme.one_way(link).rate
    most = parcel_size(spec, speed)
    names, printer = names_of(paths), Printer(as_json=as_json, quiet=quiet)
    shipment = Shipment(lambda path, error: printer.outcome(Outcome.of_error(path, error)))
    sink, stored = scheme.open_output(output, link), 0
    with printer.session(output), ExitStack() as cleanup:
        cleanup.callback(sink.discard)
        for path, name in zip(paths, names, strict=True):
            for other in shipment.add(path, name):
                printer.complain(f"warning: {other} is not a file or a folder, and is left out")
        if not shipment.entries:
            return
        size = sum(entry.size for entry in shipment.entries)
        if scheme.rate and rate is None:
            printer.remark(f"sending {speed / 1e6:g} MB a second; --rate sets that")
        printer.progress.begin(int(size * repeat * (1 + container_overhead(spec))))
        frames = (parcel.seal(spec) for parcel in shipment.parcels(most, repeat))
        with closing(read_ahead(frames)) as ahead:
            for frame in ahead:
                sink.write(frame)
                stored += len(frame)
                printer.progress.advance(len(frame))
        sink.commit()
        files = len(shipment.entries) - len(shipment.failed)
        words = f"sent {count_of(files, 'file')}, {format_size(size)} in {format_size(stored)}"
        extras: Extras = {"files": files, "stored_bytes": stored}
        printer.outcome(Outcome(output, Status.PROTECTED, Report(str(spec), size), words, extras))
