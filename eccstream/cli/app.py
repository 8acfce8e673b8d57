"""The commands, gathered."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from eccstream import __version__

# Each command, and the module that defines it.
_COMMANDS = {
    "encode": "streams",
    "decode": "streams",
    "protect": "archive",
    "verify": "archive",
    "repair": "archive",
    "info": "info",
    "damage": "damage",
    "simulate": "simulate",
    "code": "code",
}


def build_app(arguments: Sequence[str]) -> typer.Typer:
    """Typer spends milliseconds on each command, so load only the one that is named, if any is."""
    app = typer.Typer(
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in _COMMANDS else _COMMANDS:
        module = import_module(f"eccstream.cli.{_COMMANDS[name]}")
        if name == "code":
            app.add_typer(module.app, name=name)
        else:
            app.command()(getattr(module, name))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"eccstream {__version__}")
        raise typer.Exit


def _print_build_info(wanted: bool) -> None:
    if wanted:
        from eccstream.build_info import build_info

        print(build_info("eccstream"))
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
    build_info: Annotated[
        bool,
        typer.Option(
            "--build-info",
            callback=_print_build_info,
            is_eager=True,
            help="Print the versions, and whether the compiled kernel is in use.",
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
