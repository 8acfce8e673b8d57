"""The commands, gathered."""

from __future__ import annotations

from typing import Annotated

import typer

from eccstream import __version__
from eccstream.cli import archive, code, damage, info, simulate, streams

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"eccstream {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Protect files and streams against bit flips, lost blocks and slipped bytes.

    \b
    Examples:
      tar c photos | eccstream encode > photos.ecc
      eccstream decode photos.ecc -o - | tar x
      eccstream protect -r archive && eccstream repair -r archive

    \b
    Exit status:
      0 done, and the data is exact     3 verify: repair will mend it all
      1 could not do it                 4 beyond repair, or missing
      2 wrong usage                     5 modified since protect
    """


app.command()(streams.encode)
app.command()(streams.decode)
app.command()(archive.protect)
app.command()(archive.verify)
app.command()(archive.repair)
app.command()(info.info)
app.command()(damage.damage)
app.add_typer(code.app, name="code")
app.command()(simulate.simulate)
