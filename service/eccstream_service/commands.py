"""The subcommands, whose options are made from the table of settings."""

from __future__ import annotations

import contextlib
import inspect
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from eccstream._version import __version__
from eccstream.errors import EccError, UsageError
from eccstream.text import count_of, format_size, printable
from eccstream_service import config, settings
from eccstream_service.settings import Setting

_HELP = """Look after folders, and carry TCP connections over bad links.

\b
Protect a folder, check it daily, and show it at http://localhost:7100/:
  eccstreamd guard ~/Pictures --metrics 7100

For a link, run wrap beside the clients and unwrap beside the server. Flipped bits are mended on the
way; with --resend, lost bytes are sent again. Nothing is encrypted, so run SSH or TLS through it.

\b
SSH over a radio bridge that comes out at port 7000 of the far machine:
  far:   eccstreamd unwrap --listen 0.0.0.0:7000 --allow 10.0.0.0/8 \\
           --connect 22 --resend
  near:  eccstreamd wrap --listen 2222 --connect bridge:4001 --resend
  near:  ssh -p 2222 localhost

\b
The same over a serial cable:
  far:   eccstreamd unwrap --listen serial:/dev/ttyS0 --connect 22
  near:  eccstreamd wrap --listen 2222 --connect serial:/dev/ttyUSB0

Every option can also be set in the environment: --max-frame is ECCSTREAM_MAX_FRAME.
"""

app = typer.Typer(
    help=_HELP,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_REPEATED = (settings.ALLOW, settings.PAGE_HOST, settings.EXCLUDE)
_ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG.toml", show_default=False)]
_Folders = Annotated[list[str], typer.Argument(metavar="DIR...", show_default=False)]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"eccstreamd {__version__}")
        raise typer.Exit


def _show_build_info(asked: bool) -> None:
    if asked:
        from eccstream.build_info import build_info

        with _errors_as_messages():
            print(build_info("eccstreamd"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", "-V", callback=_show_version, is_eager=True, help="Show the version."
        ),
    ] = False,
    build_info: Annotated[
        bool,
        typer.Option(
            "--build-info",
            callback=_show_build_info,
            is_eager=True,
            help="Show the versions, and whether the fast C extension is in use.",
        ),
    ] = False,
) -> None:
    """Hold the options that come before a subcommand."""


@contextlib.contextmanager
def _errors_as_messages() -> Iterator[None]:
    try:
        yield
    except EccError as error:
        print(f"eccstreamd: {error}", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, UsageError) else 1) from None


def _serve(load: Callable[[], config.Config]) -> None:
    with _errors_as_messages():
        chosen = load()
    from eccstream_service.daemon import serve  # --help and mistakes need none of its imports

    raise typer.Exit(serve(chosen, load))


def _add_command(
    name: str,
    summary: str,
    function: Callable[..., None],
    options: Iterable[Setting],
    **arguments: Any,
) -> None:
    """Register `function`, showing Typer one keyword for each argument and each setting."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [inspect.Parameter(key, keyword, annotation=a) for key, a in arguments.items()]
    for setting in options:
        note = f" [default: {setting.default}]" if setting.default else ""
        option = typer.Option(
            setting.flag,
            metavar=setting.metavar or None,
            help=setting.help + (" [required]" if setting.required else note),
            show_default=False,
        )
        kind: Any = list[str] if setting in _REPEATED else str if setting.metavar else bool
        parameters.append(
            inspect.Parameter(
                setting.key, keyword, default=None, annotation=Annotated[kind | None, option]
            )
        )
    function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    function.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=summary, short_help=summary)(function)


def _role_command(role: str) -> Callable[..., None]:
    def command(**flags: object) -> None:
        _serve(lambda: config.from_flags(role, flags))

    return command


def _guard(paths: list[str], **flags: object) -> None:
    with _errors_as_messages():
        for path in paths:
            if not os.path.isdir(path):
                raise EccError(f"{printable(path)} is not a folder; name one that exists")
    _serve(lambda: config.for_folders(paths, flags))


def _run(path: Path, **flags: object) -> None:
    _serve(lambda: config.from_file(path, flags))


def _check(path: Path, **flags: object) -> None:
    with _errors_as_messages():
        chosen = config.from_file(path, flags)
    kinds = {"listener": chosen.listeners + chosen.receivers, "folder": chosen.folders}
    counts = [count_of(len(tables), kind) for kind, tables in kinds.items() if tables]
    print(f"{printable(str(path))} is valid: {', '.join(counts)}")
    for folder in chosen.folders:
        print(printable(" ".join(["  guard", str(folder.dir), *folder.options])))
    for listener in chosen.listeners + chosen.receivers:
        allowed = f", from {' '.join(map(str, listener.allow))}" if listener.allow else ""
        how = f", {listener.baud} baud" if listener.device else ""
        how += ", resending" if listener.resend else ""
        how += f", at most {format_size(listener.rate)}/s" if listener.rate else ""
        print(printable(f"  {listener.name}: {listener.role} {listener.route}{allowed}{how}"))
    if chosen.metrics:
        print(f"  metrics on {chosen.metrics}")


_add_command(
    "guard",
    "Run eccstream guard on folders, daily or as often as you say.",
    _guard,
    [*settings.OF_A_FOLDER, *settings.FOR_GUARD_ALONE],
    paths=_Folders,
)
for _role, _summary in settings.ROLES.items():
    _add_command(
        _role, _summary, _role_command(_role), [*settings.for_role(_role), *settings.PROCESS]
    )
for _name, _summary, _function in (
    ("run", "Do several of these jobs at once, as a TOML file says.", _run),
    ("check", "Check a TOML file for run, and start nothing.", _check),
):
    _add_command(_name, _summary, _function, [settings.ALLOW, *settings.PROCESS], path=_ConfigFile)
