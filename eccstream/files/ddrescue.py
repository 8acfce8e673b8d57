"""Read a GNU ddrescue mapfile."""

from __future__ import annotations

import re

from eccstream.errors import UsageError

_NUMBER = re.compile(r"0[xX][0-9a-fA-F]{1,16}|0[0-7]{0,22}|[1-9][0-9]{0,19}", re.A)
_RESCUED = "+"
_BLOCK_STATES = ("?", "*", "/", "-", _RESCUED)
_RUN_STATES = (*_BLOCK_STATES, "F", "G")


def parse_mapfile(text: str) -> list[tuple[int, int]]:
    """The half-open ranges that were not rescued, sorted and apart."""
    bad: list[tuple[int, int]] = []
    end, seen_status, seen_block = 0, False, False
    for number, line in enumerate(text.splitlines(), 1):
        fields = line.partition("#")[0].split()
        if not fields:
            continue
        if not (seen_status or seen_block) and len(fields) > 1 and fields[1] in _RUN_STATES:
            seen_status = True
            continue
        if len(fields) != 3 or fields[2] not in _BLOCK_STATES:
            raise _bad_line(number, "expected a position, a size and one of ? * / - +")
        start, size = (_integer(field, number) for field in fields[:2])
        if start < end:
            raise _bad_line(number, "this block begins before the one above it ends")
        end, seen_block = start + size, True
        if size and fields[2] != _RESCUED:
            bad.append((bad.pop()[0] if bad and bad[-1][1] == start else start, end))
    if not seen_block:
        raise UsageError(
            "the mapfile lists no block; give the one that ddrescue wrote for this file"
        )
    return bad


def _integer(field: str, line: int) -> int:
    """As in C, which ddrescue follows: 0x is hexadecimal and a leading 0 octal."""
    if not _NUMBER.fullmatch(field):
        raise _bad_line(line, f"'{field[:40]}' is not a number of bytes")
    return int(field, 16 if field[:2].lower() == "0x" else 8 if field[0] == "0" else 10)


def _bad_line(number: int, cause: str) -> UsageError:
    return UsageError(f"line {number} of the mapfile: {cause}; give the one that ddrescue wrote")
