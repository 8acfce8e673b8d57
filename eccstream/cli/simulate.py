"""`eccstream simulate`. Every command loads this module, so numpy is imported only on use."""

from __future__ import annotations

from functools import partial
from typing import Annotated

import typer

from eccstream.cli.code import Field
from eccstream.cli.options import Json, Overwrite
from eccstream.codes.spec import parse_spec
from eccstream.errors import LimitError, UsageError
from eccstream.text import format_size, parse_size

DEFAULT_CODES = ["secded:72,64", "secded:39,32", "rect:8x8"]
DEFAULT_RATES = "1e-4..1e-1"
DEFAULT_STREAM_RATES = "1e-4..1e-2"
DEFAULT_SIZE = "256K"
BARE_TRIALS = 100_000
STREAM_TRIALS = 20
MAX_SIZE = 64 << 20


def simulate(
    specs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SPEC",
            help=f"Codes, as for `eccstream code`.  [default: {' '.join(DEFAULT_CODES)}]",
        ),
    ] = None,
    ber: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RATES",
            help="Shares of the bits to flip: a list (1e-4,1e-3) or a range.  "
            f"[default: {DEFAULT_RATES}; {DEFAULT_STREAM_RATES} with --stream]",
        ),
    ] = None,
    run: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LENGTHS",
            help="Instead, overwrite one stretch: bits (2..16), or bytes with --stream (4K,64K).",
        ),
    ] = None,
    blocks: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PERCENTS",
            help="Instead, zero this share of the 4 KiB blocks (1..10). Implies --stream.",
        ),
    ] = None,
    steps: Annotated[
        int,
        typer.Option(
            min=2, max=1000, metavar="N", help="How many levels a range such as 1..10 stands for."
        ),
    ] = 7,
    stream: Annotated[
        bool, typer.Option("--stream", help="Damage real containers, not bare codewords.")
    ] = False,
    size: Annotated[
        str | None,
        typer.Option(
            "--size",
            metavar="SIZE",
            help=f"Data in each container, with --stream.  [default: {DEFAULT_SIZE}]",
        ),
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=10**9,
            metavar="N",
            help=f"How often to try each code at each level of damage.  "
            f"[default: {BARE_TRIALS}; {STREAM_TRIALS} with --stream]",
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="The same seed gives the same figures.")
    ] = 0,
    field: Field = 2,
    as_json: Json = False,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also draw a .png, .svg or .pdf.")
    ] = None,
    force: Overwrite = False,
) -> None:
    """Compare codes under random damage, to choose one.

    Damages data many times over, and counts how often it was corrected (it came back exact),
    detected (the decoder said that it failed) or wrong (other data came back, unnoticed).
    With --stream each trial is a real container; without, one codeword: a single block of data
    and parity, with no checksum.

    \b
    Examples:
      eccstream simulate secded:72,64 bch --blocks 1..10 --size 2M
      eccstream simulate secded:72,64 --stream --run 4K..128K --plot runs.png
      eccstream simulate hamming:7,4 secded:8,4 repeat:3 --ber 1e-3..1e-1
    """
    from eccstream.cli import simulate_output
    from eccstream.cli.code.files import load_code
    from eccstream.simulate import levels

    if sum(map(bool, (ber, run, blocks))) > 1:
        raise UsageError("--ber, --run and --blocks cannot be combined; simulate one at a time")
    stream = stream or bool(blocks)
    if blocks:
        damages = levels.lost_blocks(blocks, steps)
    elif run:
        damages = levels.run_lengths(run, steps)
    else:
        rates = ber or [DEFAULT_STREAM_RATES if stream else DEFAULT_RATES]
        damages = levels.error_rates(rates, steps)
    specs = specs or (["secded:72,64", "bch"] if blocks else DEFAULT_CODES)
    trials = trials or (STREAM_TRIALS if stream else BARE_TRIALS)
    if stream:
        from eccstream.simulate.pipeline import simulate_stream

        if field != 2:
            raise UsageError("streams are binary; leave out --field or --stream")
        payload = _payload_size(size or DEFAULT_SIZE)
        runners = [partial(simulate_stream, parse_spec(spec), payload) for spec in specs]
    else:
        from eccstream.simulate.bare import simulate_bare

        if size:
            raise UsageError("--size is the payload of a container; add --stream")
        payload = None
        runners = [partial(simulate_bare, load_code(spec, field)) for spec in specs]
    setup = simulate_output.Setup(damages[0].kind, field, payload, trials, seed)
    points = (runner(damage, trials, seed) for runner in runners for damage in damages)
    simulate_output.report(points, setup, as_json, plot, force)


def _payload_size(text: str) -> int:
    size = parse_size(text)
    if not size:
        raise UsageError("--size must be at least 1 byte")
    if size > MAX_SIZE:
        raise LimitError(f"trials are held in memory, so --size is at most {format_size(MAX_SIZE)}")
    return size
