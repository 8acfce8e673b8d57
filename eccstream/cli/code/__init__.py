"""`eccstream code`. Every command loads this module, so numpy is imported only on use."""

from __future__ import annotations

import json
from typing import Annotated

import typer

from eccstream.cli.options import Json
from eccstream.errors import DamageError, UsageError
from eccstream.text import count_of

app = typer.Typer(
    rich_markup_mode=None,
    no_args_is_help=True,
    help="""Study a linear code, for theory and teaching.

\b
SPEC is one of:
  secded:N,K      extended Hamming, as containers use it
  hamming:N,K     Hamming, as containers use it
  positional:N,K  Hamming, where the syndrome spells the position
  rect:HxL        rectangular, row by row
  bch:N,K         BCH, as containers use it
  cyclic:N,POLY   cyclic, from a polynomial such as x^3+x+1
  golay:N,K       Golay: 23,12 or 24,12; ternary 11,6 or 12,6
  rm:R,M          Reed-Muller, of order R and length 2^M
  repeat:N        repetition
  parity:K        single parity
  generator:FILE  any code, from its generator matrix (- for a pipe)
  check:FILE      any code, from its check matrix

Words are strings of digits; over GF(11) and up, put commas between the symbols.
Positions count from 1.
""",
)

Spec = Annotated[
    str,
    typer.Argument(
        metavar="SPEC",
        help="A code, such as hamming:7,4 or generator:FILE; `code --help` lists all.",
    ),
]
Field = Annotated[int, typer.Option("--field", metavar="Q", help="Work over GF(Q), for a prime Q.")]


@app.command()
def info(spec: Spec, field: Field = 2, as_json: Json = False) -> None:
    """Show a code's parameters, weights and matrices.

    \b
    Examples:
      eccstream code info secded:72,64
      eccstream code info generator:golay.txt --field 3 --json
    """
    from eccstream.cli.code.facts import print_info
    from eccstream.cli.code.files import load_code

    print_info(load_code(spec, field), as_json)


@app.command()
def encode(
    spec: Spec,
    messages: Annotated[list[str], typer.Argument(metavar="WORD", help="Messages of K symbols.")],
    field: Field = 2,
    as_json: Json = False,
) -> None:
    """Print the codeword of each message.

    \b
    Example:
      eccstream code encode hamming:7,4 1011 0001
    """
    from eccstream.cli.code.files import load_code

    code = load_code(spec, field)
    for codeword in [code.encode(message) for message in messages]:
        record = {"message": code.message_of(codeword), "codeword": codeword}
        print(json.dumps(record) if as_json else codeword)


@app.command()
def decode(
    spec: Spec,
    words: Annotated[
        list[str],
        typer.Argument(metavar="WORD", help="Words of N symbols; ? marks an erased one."),
    ],
    field: Field = 2,
    max_errors: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="T",
            help="Correct up to T errors; 0 only detects.  [default: what the code guarantees]",
        ),
    ] = None,
    nearest: Annotated[
        bool, typer.Option("--nearest", help="Take the nearest codeword however far; list ties.")
    ] = False,
    explain: Annotated[bool, typer.Option("--explain", help="Show the working.")] = False,
    as_json: Json = False,
) -> None:
    """Decode each word. Exits with 4 if any is uncorrectable.

    \b
    Examples:
      eccstream code decode positional:7,4 1101111 --explain
      eccstream code decode secded:8,4 '1?1?0??1' --json
    """
    from eccstream.cli.code import decoding
    from eccstream.cli.code.files import load_code

    _refuse_both("--nearest", nearest, "--max-errors", max_errors is not None)
    _refuse_both("--explain", explain, "--json", as_json)
    code = load_code(spec, field)
    results = [
        code.decode_nearest(word) if nearest else code.decode(word, max_errors=max_errors)
        for word in words
    ]
    for index, (word, result) in enumerate(zip(words, results, strict=True)):
        if as_json:
            print(json.dumps(decoding.record(code, word, result)))
        elif explain:
            print("\n" * bool(index) + decoding.working(code, word, result, max_errors))
        else:
            print(decoding.summary(code, word, result))
    if failures := sum(result.status == "uncorrectable" for result in results):
        raise DamageError(f"{count_of(failures, 'word')} could not be corrected")


@app.command()
def table(
    spec: Spec,
    field: Field = 2,
    max_errors: Annotated[
        int | None, typer.Option(min=0, metavar="T", help="List only leaders of weight up to T.")
    ] = None,
    codewords: Annotated[
        bool, typer.Option("--codewords", help="List each message and its codeword instead.")
    ] = False,
    cosets: Annotated[
        bool, typer.Option("--cosets", help="Add the words of each coset: the standard array.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Print the syndrome table: each syndrome and its coset leader.

    \b
    Examples:
      eccstream code table hamming:7,4
      eccstream code table rect:8x8 --max-errors 1
      eccstream code table parity:3 --codewords
    """
    from eccstream.cli.code import tables
    from eccstream.cli.code.files import load_code

    _refuse_both("--codewords", codewords, "--cosets", cosets)
    _refuse_both("--codewords", codewords, "--max-errors", max_errors is not None)
    code = load_code(spec, field)
    if codewords:
        records = tables.codeword_records(code)
    else:
        records = tables.coset_records(code, max_errors, with_words=cosets)
    tables.print_records(records, code.q, as_json)


def _refuse_both(first: str, has_first: bool, second: str, has_second: bool) -> None:
    if has_first and has_second:
        raise UsageError(f"{first} and {second} cannot be combined; give one of them")
