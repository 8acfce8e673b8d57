"""From files and folders to parcels. Each round has the same ones, so that their sectors add up."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Callable, Iterator, Sequence

from eccstream.codes.spec import CodeSpec
from eccstream.disk.reading import (
    DiskFile,
    changed_while_read,
    file_chunks,
    open_regular,
    read_around,
)
from eccstream.errors import LimitError, UsageError
from eccstream.net.oneway.parcels import (
    BLOCK,
    FILE,
    FOLDER,
    MOST_ENTRIES,
    MOST_NAME,
    MOST_TABLE,
    Entry,
    Parcel,
    Piece,
    digest_of,
)
from eccstream.stream.spans import DEFAULT_SPAN
from eccstream.stream.strength import container_overhead

_PARCEL_SECONDS = 20  # a longer parcel survives a longer outage, and its files wait longer
_LEAST_PARCEL = 4 * BLOCK  # a shorter frame needs a much larger share of parity

_Cut = tuple[Entry, int, int]
"""An entry, an offset and a length."""


def parcel_size(spec: CodeSpec, rate: float) -> int:
    growth = 1 + container_overhead(spec)
    if _LEAST_PARCEL * growth > DEFAULT_SPAN:
        raise UsageError("so much parity makes frames too long; send with less, and in more rounds")
    return max(_LEAST_PARCEL, int(min(rate * _PARCEL_SECONDS, DEFAULT_SPAN) / growth))


def names_of(paths: Sequence[str]) -> list[str]:
    """What each path is called on arrival."""
    names = [os.path.basename(os.path.abspath(path)) for path in paths]
    if not all(names):
        raise UsageError("the root folder has no name to arrive under; name what is in it")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise UsageError(f"two of these would arrive as '{twice}'; send the folder above them")
    return names


class Shipment:
    """What one run sends. Every file is read once to take its digest, and then in each round.

    Args:
        on_failure: Is told, once, of each file that cannot be sent. The others still are.
    """

    def __init__(self, on_failure: Callable[[str, OSError], None]) -> None:
        self.entries: list[Entry] = []
        self._paths: list[str] = []
        self._id = os.urandom(8)
        self._on_failure = on_failure
        self.failed: set[int] = set()
        self._digest_so_far = 0

    def add(self, top: str, name: str) -> list[str]:
        """Add a file, or all that is in a folder. Return the links and devices that it left out."""
        waiting, left_out = [(os.path.realpath(top) if os.path.islink(top) else top, name)], []
        while waiting:
            path, inside = waiting.pop()
            try:
                status = os.lstat(path)
                if stat.S_ISDIR(status.st_mode):
                    below = sorted(os.listdir(path), reverse=True)
                    waiting += [(os.path.join(path, part), f"{inside}/{part}") for part in below]
                    if not below:
                        self._list(path, inside, FOLDER, 0, status.st_mtime_ns, 0)
                elif stat.S_ISREG(status.st_mode) or inside == name:
                    with open_regular(path) as file:
                        facts = file.size, file.mtime_ns, digest_of_file(file)
                    self._list(path, inside, FILE, *facts)
                else:
                    left_out.append(path)
            except OSError as error:
                self._on_failure(path, error)
        return left_out

    def _list(self, path: str, inside: str, kind: int, size: int, time: int, digest: int) -> None:
        if len(name := os.fsencode(inside)) > MOST_NAME:
            raise OSError(errno.ENAMETOOLONG, os.strerror(errno.ENAMETOOLONG))
        if len(self.entries) == MOST_ENTRIES:
            raise LimitError(f"one send carries up to {MOST_ENTRIES:,} files; send fewer at a time")
        self.entries.append(Entry(len(self.entries), kind, name, size, time, digest))
        self._paths.append(path)

    def parcels(self, size: int, rounds: int) -> Iterator[Parcel]:
        """The list of all entries comes first and last, so that whatever is lost has its name."""
        for is_list in (True, *(False, True) * rounds):
            for cuts in _layout(self.entries, size, is_list):
                pieces = [self._read(*cut) for cut in cuts]
                yield Parcel(self._id, len(self.entries), pieces, is_list)
        yield Parcel(self._id, len(self.entries), is_end=True)

    def _read(self, entry: Entry, offset: int, length: int) -> Piece:
        """A file that is not as it was is only named from then on, and so is missed."""
        if not length or entry.number in self.failed:
            return Piece(entry)
        path, data = self._paths[entry.number], memoryview(bytearray(length))
        try:
            with open_regular(path) as file:
                is_short = read_around(file, data, offset, None) < length
            self._digest_so_far = (self._digest_so_far if offset else 0) ^ digest_of(data, offset)
            if is_short or (offset + length == entry.size and self._digest_so_far != entry.digest):
                raise changed_while_read()
        except OSError as error:
            self.failed.add(entry.number)
            self._on_failure(path, error)
            return Piece(entry)
        return Piece(entry, offset, data)


def digest_of_file(file: DiskFile) -> int:
    """Of as much as it held when it was opened: what is appended meanwhile is not sent."""
    offset = digest = 0
    for chunk in file_chunks(file, skip_unreadable=False):
        digest ^= digest_of(chunk[: file.size - offset], offset)
        if (offset := offset + len(chunk)) >= file.size:
            break
    return digest


def _layout(entries: list[Entry], size: int, is_list: bool) -> Iterator[list[_Cut]]:
    cuts: list[_Cut] = []
    table = content = 0
    for entry in entries:
        offset, rest = 0, 0 if is_list else entry.size
        while True:
            room = size - table - content - entry.row_size
            if room < min(rest, BLOCK) or table + entry.row_size > MOST_TABLE:
                yield cuts
                cuts, table, content = [], 0, 0
                continue
            length = rest if rest <= room else room - room % BLOCK
            cuts.append((entry, offset, length))
            table, content = table + entry.row_size, content + length
            offset, rest = offset + length, rest - length
            if not rest:
                break
    if cuts:
        yield cuts
