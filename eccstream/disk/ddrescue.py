"""Read a GNU ddrescue mapfile."""

from __future__ import annotations

import os
import re
from typing import NamedTuple

from eccstream.errors import UsageError
from eccstream.text import decode_text

_NUMBER = re.compile(r"0[xX][0-9a-fA-F]{1,16}|0[0-7]{0,22}|[1-9][0-9]{0,19}", re.A)
_RESCUED = "+"
_BLOCK_STATES = ("?", "*", "/", "-", _RESCUED)
_RUN_STATES = (*_BLOCK_STATES, "F", "G")
_COMMAND_LINE = re.compile(r"^# Command line:(.*)", re.M)
_POSITION = r"\s(?:-[A-Za-z]*?{0}\s*|--{1}-p[a-z]*[=\s]\s*)(\d\S*)"
_LONGEST_MAPFILE = 64 << 20


class Mapfile(NamedTuple):
    """Attributes:
    bad: The half-open ranges that were not rescued, sorted and apart.
    unmapped_bytes: How much longer the image is than the map, which may be another's.
    """

    bad: list[tuple[int, int]]
    unmapped_bytes: int


def read_mapfile(path: str, image: str) -> Mapfile:
    """The map at `path`, unless it cannot be that of the file or device `image`.

    Its positions are those of ddrescue's input. The copy has the same ones only if it holds the
    input from its first byte on.
    """
    with open(path, "rb") as file:
        if os.fstat(file.fileno()).st_size > _LONGEST_MAPFILE:
            raise UsageError(f"{path} is over 64 MiB, which no mapfile is; is it the image?")
        text = decode_text(file.read(_LONGEST_MAPFILE))
    bad, rescued_end, end = _parse(text)
    with open(image, "rb", 0) as file:
        size = file.seek(0, os.SEEK_END)
    if rescued_end > size:
        raise _misfit(f"it has rescued bytes up to {rescued_end:,}, and the image has {size:,}")
    if end != size and _was_shifted(text):
        raise _misfit("ddrescue was told to write at another position than it read from")
    return Mapfile(bad, max(0, size - end))


def _was_shifted(text: str) -> bool:
    command = _COMMAND_LINE.search(text)
    read_at, written_at = (
        re.search(_POSITION.format(side[0], side), command[1][:4096]) if command else None
        for side in ("input", "output")
    )
    return written_at is not None and written_at[1] != (read_at[1] if read_at else "0")


def _misfit(cause: str) -> UsageError:
    return UsageError(
        f"the mapfile does not fit the image: {cause}; a map's positions are those of "
        "ddrescue's input, so give this image's own map, or move it with ddrescuelog --shift"
    )


def parse_mapfile(text: str) -> list[tuple[int, int]]:
    """The half-open ranges that were not rescued, sorted and apart."""
    return _parse(text)[0]


def _parse(text: str) -> tuple[list[tuple[int, int]], int, int]:
    """The bad ranges, where the last rescued block ends, and where the map ends."""
    bad: list[tuple[int, int]] = []
    end, rescued_end, seen_status, seen_block = 0, 0, False, False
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
        elif size:
            rescued_end = end
    if not seen_block:
        raise UsageError(
            "the mapfile lists no block; give the one that ddrescue wrote for this file"
        )
    return bad, rescued_end, end


def _integer(field: str, line: int) -> int:
    """As in C, which ddrescue follows: 0x is hexadecimal and a leading 0 octal."""
    if not _NUMBER.fullmatch(field):
        raise _bad_line(line, f"'{field[:40]}' is not a number of bytes")
    return int(field, 16 if field[:2].lower() == "0x" else 8 if field[0] == "0" else 10)


def _bad_line(number: int, cause: str) -> UsageError:
    return UsageError(f"line {number} of the mapfile: {cause}; give the one that ddrescue wrote")
