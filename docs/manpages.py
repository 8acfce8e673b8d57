"""Write the man pages from the commands' own help. `make man` runs this."""

import inspect
import re
from pathlib import Path

from typer.main import get_command

from eccstream import __version__
from eccstream.cli.app import build_app
from eccstream_service.commands import app as daemon_app

FOLDER = Path(__file__).resolve().parents[1] / "man"


def pages():
    """Each page's text, by the name of its file."""
    programs = {"eccstream": build_app([]), "eccstreamd": daemon_app}
    return {
        f"{name}.1": page(name, get_command(app), see_also=programs.keys() - {name})
        for name, app in programs.items()
    }


def page(name, program, see_also):
    context = program.context_class(program, info_name=name, **program.context_settings)
    summary = " ".join(paragraphs(program)[0].split()).rstrip(".")
    lines = [
        '.\\" Made from the help by "make man". Change the help, not this file.',
        f'.TH {name.upper()} 1 "" "eccstream {__version__}" "User Commands"',
        ".nh",
        ".ad l",
        ".SH NAME",
        f"{name} \\- {escape(summary[0].lower() + summary[1:])}",
        ".SH SYNOPSIS",
        synopsis(context),
        ".SH DESCRIPTION",
        *description(program)[1:],
        ".SH OPTIONS",
        *parameters(context),
        ".SH COMMANDS",
        *subcommands(context),
        ".SH SEE ALSO",
        *(f".BR {other} (1)" for other in see_also),
    ]
    return "\n".join(lines) + "\n"


def subcommands(parent):
    for name, command in getattr(parent.command, "commands", {}).items():
        context = command.context_class(command, parent, name)
        yield f".SS {escape(context.command_path.partition(' ')[2])}"
        yield synopsis(context)
        yield from description(command)
        yield from parameters(context)
        yield from subcommands(context)


def synopsis(context):
    pieces = " ".join(context.command.collect_usage_pieces(context))
    return f"\\fB{escape(context.command_path)}\\fR {escape(pieces)}"


def paragraphs(command):
    return re.split(r"\n\s*\n", inspect.cleandoc(command.help or ""))


def description(command):
    """A paragraph that begins with a backspace keeps its lines, as in the help."""
    lines = []
    for paragraph in paragraphs(command):
        if paragraph.startswith("\b"):
            kept = map(escape, paragraph.splitlines()[1:])
            lines += [".PP", ".in 2n", ".nf", *kept, ".fi", ".in"]  # or it would pass 80 columns
        else:
            lines += [".PP", escape(" ".join(paragraph.split()))]
    return lines


def parameters(context):
    for parameter in context.command.params:
        record = parameter.get_help_record(context)
        if record and record[1]:
            yield from (".TP", f"\\fB{escape(record[0])}\\fR", escape(" ".join(record[1].split())))


def escape(text):
    """Flags and quotes stay ASCII, so that they can be searched for and pasted."""
    special = {"\\": r"\e", "-": r"\-", "'": r"\(aq", "`": r"\(ga", "^": r"\(ha", "~": r"\(ti"}
    text = "".join(special.get(c, c if c.isascii() else f"\\[u{ord(c):04X}]") for c in text)
    return f"\\&{text}" if text.startswith(".") else text


if __name__ == "__main__":
    for file_name, text in pages().items():
        (FOLDER / file_name).write_text(text)
