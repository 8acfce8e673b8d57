"""Reading a TOML file as editors on any system save it."""

from __future__ import annotations

import codecs
import re
import tomllib
from pathlib import Path

from eccstream.errors import EccError, UsageError
from eccstream.net.errors import describe
from eccstream.text import printable

_MAX_BYTES = 1 << 20
_PART = r"""[ \t]*+(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+"""
_EXCESSES = {
    # tomllib takes memory by the square of a key's parts, and our keys have two at most.
    "a key of more than 8 parts": rf"(?m)^[ \t\[]*+(?:{_PART}\.){{8}}",
    # Inside a value it takes only time, and there a host name may have 127 parts.
    "a name of more than 128 parts": rf"(?:\.{_PART}){{128}}",
    # Python refuses to print a number of over 4,300 digits, or 640 if so configured.
    "a number of more than 500 digits": r"(?<![0-9a-fA-F_])[0-9a-fA-F_]{501}",
}


def read_toml(path: Path) -> dict[str, object]:
    where = printable(str(path))
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise EccError(f"cannot read {where}: {describe(error)}") from None
    if len(raw) > _MAX_BYTES:
        raise UsageError(f"{where} is over 1 MiB; name a TOML configuration file")
    text = _decode(raw, where)
    for what, pattern in _EXCESSES.items():
        if found := re.search(pattern, text):
            line = text.count("\n", 0, found.start()) + 1
            raise UsageError(f"{where}: line {line} has {what}; no setting needs that")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{where} is not valid TOML: {_with_line(str(error), text)}") from None


def _decode(raw: bytes, where: str) -> str:
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{where}: line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise UsageError(f"{where} is not UTF-8 text; save the file as UTF-8")
    return re.sub(r"\r\n?", "\n", text)


def _with_line(message: str, text: str) -> str:
    """Quote the line that the parser names, which shows the key."""
    if match := re.search(r"at line (\d+)", message):
        message += ": " + text.split("\n")[int(match[1]) - 1].strip()[:80]
    return printable(message)
