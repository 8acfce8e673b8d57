"""The damage command."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eccstream.cli import options
from eccstream.cli.printing import Printer
from eccstream.errors import UsageError
from eccstream.text import count_of, parse_size

if TYPE_CHECKING:
    from eccstream.damage import Damage


def _edit_option(what: str) -> Any:
    return typer.Option(metavar="SIZE[@AT]", help=f"{what} May be repeated.")


def damage(
    input: Annotated[str, typer.Argument(metavar="INPUT", help="A file, which is left as it is.")],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="OUTPUT", help="Where the damaged copy goes.")
    ],
    flips: Annotated[int, typer.Option(metavar="N", min=0, help="Flip this many bits.")] = 0,
    ber: Annotated[
        float,
        typer.Option(
            metavar="RATE", min=0, max=1, help="Flip this share of the bits, such as 1e-5."
        ),
    ] = 0,
    blocks: Annotated[
        float,
        typer.Option(metavar="PERCENT", min=0, max=100, help="Zero this share of 4 KiB blocks."),
    ] = 0,
    run: Annotated[list[str] | None, _edit_option("Overwrite a stretch with random bytes.")] = None,
    zeros: Annotated[list[str] | None, _edit_option("Overwrite a stretch with zeros.")] = None,
    cut: Annotated[list[str] | None, _edit_option("Remove bytes.")] = None,
    insert: Annotated[list[str] | None, _edit_option("Insert random bytes.")] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="The same number gives the same damage.")
    ] = 0,
    force: options.Overwrite = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Make a damaged copy, to try a repair on.

    The copy keeps the modification time, as a file that rots does.

    SIZE and AT are bytes (4096, 64K, 1MB) or a share of the file (10%). AT may be "end"; without
    it the place is random.

    \b
    Examples:
      eccstream damage photos.ecc -o hurt.ecc --ber 1e-5 --run 1MB
      eccstream damage photos.ecc -o hurt.ecc --zeros 64K@0 --cut 5%@end
    """
    from eccstream import endpoints
    from eccstream.damage import Damage
    from eccstream.disk.reading import DiskFile, file_chunks

    printer = Printer(
        as_json=as_json, quiet=quiet, data_on_stdout=endpoints.is_standard_output(output)
    )
    if not (flips or ber > 0 or blocks > 0 or run or zeros or cut or insert):
        raise UsageError("no damage was asked for; give --flips, --ber, --run, --cut or another")
    with printer.session(input), endpoints.open_input(input) as source:
        if not isinstance(source, DiskFile):
            raise UsageError("places are drawn from the length, so the input must be a file")
        plan = Damage(source.size, seed)
        plan.add_flips(flips, ber if ber > 0 else 0)
        plan.add_lost_blocks(blocks / 100 if blocks > 0 else 0)
        for kind, texts in (("run", run), ("zeros", zeros), ("cut", cut), ("insert", insert)):
            for text in texts or ():
                plan.add_edit(kind, *_parse_edit(text, source.size))  # type: ignore[arg-type]
        with endpoints.open_output(output, source, overwrite=force) as sink:
            for chunk in plan.apply(file_chunks(source, skip_unreadable=False)):
                sink.write(chunk)
            endpoints.commit(sink, source)
        if as_json:
            edits = [edit._asdict() for edit in plan.edits]
            printer.line(json.dumps({"path": output, "flipped_bits": plan.flips, "edits": edits}))
        printer.remark(f"{output}: {_in_words(plan)}")


def _parse_edit(text: str, size: int) -> tuple[int, int | None]:
    def amount(word: str) -> int:
        if not word.endswith("%"):
            return parse_size(word)
        try:
            return int(size * float(word[:-1]) / 100)
        except (ValueError, OverflowError):
            raise UsageError(f"'{word}' is not a share; write it like 10%") from None

    length, _, place = text.partition("@")
    return amount(length), size if place == "end" else amount(place) if place else None


def _in_words(plan: Damage) -> str:
    verbs = {"run": "overwritten", "zeros": "zeroed", "cut": "cut", "insert": "inserted"}
    edits = [f"{count_of(e.length, 'byte')} {verbs[e.kind]} at {e.offset:,}" for e in plan.edits]
    more = [f"{len(edits) - 8:,} more"] if len(edits) > 8 else []
    return ", ".join([f"{count_of(plan.flips, 'bit')} flipped", *edits[:8], *more])
