"""The commands, gathered."""

from __future__ import annotations

import os
import stat
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from eccstream import __version__
from eccstream.cli.mistakes import refuse_known_mistakes

# Each command, and the module that defines it.
_COMMANDS = {
    "guard": "guard",
    "status": "guard",
    "encode": "streams",
    "decode": "streams",
    "send": "send",
    "protect": "archive",
    "verify": "archive",
    "repair": "archive",
    "info": "info",
    "damage": "damage",
    "simulate": "simulate",
    "code": "code",
}
_HELP_OPTIONS = ("-h", "--help")
_OWN_OPTIONS = {"-V", "--version", "--build-info", "--install-completion", "--show-completion"}


def build_app(arguments: Sequence[str]) -> typer.Typer:
    """Typer spends milliseconds on each command, so load only the one that is named, if any is."""
    is_filter = _is_filter(arguments)
    app = typer.Typer(
        no_args_is_help=not is_filter,
        add_completion=not is_filter,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": list(_HELP_OPTIONS)},
    )
    if is_filter:
        app.command(context_settings=app.info.context_settings)(
            import_module("eccstream.cli.streams").as_filter
        )
        return app
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in _COMMANDS else _COMMANDS:
        module = import_module(f"eccstream.cli.{_COMMANDS[name]}")
        if name == "code":
            app.add_typer(module.app, name=name)
        else:
            app.command()(getattr(module, name))
    return app


def _is_filter(arguments: Sequence[str]) -> bool:
    """Whether we are run as gzip is: with options and no command, or with only data to read."""
    if not arguments or arguments[0] in _HELP_OPTIONS or "_ECCSTREAM_COMPLETE" in os.environ:
        return False
    named = (_OWN_OPTIONS | _COMMANDS.keys()).intersection(arguments)
    return arguments[0].startswith("-") and not named


def given_arguments(arguments: Sequence[str]) -> list[str]:
    """With no argument at all, data on standard input is to be encoded. Else help is wanted."""
    refuse_known_mistakes(arguments, _COMMANDS)
    if arguments or "_ECCSTREAM_COMPLETE" in os.environ:
        return list(arguments)
    return [] if stat.S_ISCHR(os.fstat(0).st_mode) else ["-"]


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
            "--version", "-V", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
    build_info: Annotated[
        bool,
        typer.Option(
            "--build-info",
            callback=_print_build_info,
            is_eager=True,
            help="Print the versions, and whether the fast C extension is in use.",
        ),
    ] = False,
) -> None:
    """Protect files and streams against damage, and bring back lost files.

    To look after a folder that grows, run guard on it every day or week. For parity that you make
    once, as with par2, use protect, verify and repair. To put data and parity into one file, a
    container, use encode and decode.

    With no command it is a filter, like gzip: it encodes standard input, and with -d decodes it.

    \b
    Examples:
      eccstream guard photos               # takes in changes, checks, mends
      eccstream repair photos/lost.jpg     # brings back a deleted file
      eccstream protect --set disc         # one parity file for a folder
      eccstream protect -r videos          # or a parity file beside each file
      eccstream encode backup.tar          # writes backup.tar.ecc
      tar -I eccstream -cf photos.tar.ecc photos

    \b
    Exit status:
      0 done, and the data is exact     3 verify: repair will mend it all
      1 could not do it                 4 beyond repair, or missing
      2 wrong usage                     5 modified since protect
    """
