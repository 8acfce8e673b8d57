"""What the habits of par2 and gzip lead people to type, where the parser would name no way on."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Sequence
from itertools import takewhile

from eccstream.errors import UsageError

_MEANT = {"create": "protect", "c": "protect", "v": "verify", "r": "repair", "help": "--help"}


def refuse_known_mistakes(arguments: Sequence[str], commands: Collection[str]) -> None:
    if not arguments or arguments[0].startswith("-"):
        return
    command, *words = takewhile(lambda word: word != "--", arguments)
    if command in _MEANT:
        raise UsageError(f"there is no command '{command}'; use {_MEANT[command]}")
    if command not in commands and os.path.exists(command):
        raise UsageError(
            f"'{command}' is not a command; put one before it, such as protect, encode or decode"
        )
    for before, word, after in zip([command, *words], words, [*words[1:], None], strict=False):
        if before in ("--exclude", "--output", "-o", "--store"):  # a name, whatever it looks like
            continue
        if command in ("protect", "encode") and re.fullmatch(r"-r\d+", word):
            raise UsageError(f"there is no option {word}; use --redundancy {word[2:]}")
        names_no_file = after is None or os.path.isdir(after)
        if command in ("verify", "repair") and word == "--set" and names_no_file:
            raise UsageError(
                f"{command} finds a folder's set by itself; leave out --set, "
                "or follow it with a file that protect -o wrote"
            )
