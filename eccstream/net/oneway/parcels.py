"""A parcel: one frame that holds pieces of files and says whose they are. There is no I/O here."""

from __future__ import annotations

import os
import struct
import zlib
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from eccstream.codes.spec import CodeSpec
from eccstream.errors import FormatError, VersionError
from eccstream.stream.descriptor import LAST, PARCEL, VERSION, Descriptor
from eccstream.stream.frame import Draft, choose_geometry
from eccstream.stripes.kernels import DIGEST_SIZE, Buffer, digest

FILE, FOLDER = 0, 1
BLOCK = 64 << 10
"""Files are cut and digested in blocks, so that their pieces may come in any order."""
MOST_WIRE = 32 << 20
MOST_TABLE = 1 << 20
MOST_ENTRIES = 1 << 22
MOST_NAME = 4095

_VERSION = 1
_END, _LIST = 1, 2
_HEADER = struct.Struct("<HH8sIII")
_COLUMNS = ("I", "B", "Q", "q", "I", "Q", "I", "H")
_ROW_SIZE = struct.calcsize("<" + "".join(_COLUMNS)) + DIGEST_SIZE
_SECOND = 10**9


class Entry(NamedTuple):
    """A file or an empty folder. Its `name` is a stranger's: see `is_safe`."""

    number: int
    kind: int
    name: bytes
    size: int
    modified_ns: int
    digest: int

    @property
    def path(self) -> str:
        return os.fsdecode(self.name)

    @property
    def is_safe(self) -> bool:
        """Whether the name stays below the folder in which it is taken."""
        return b"\0" not in self.name and {b"", b".", b".."}.isdisjoint(self.name.split(b"/"))

    @property
    def row_size(self) -> int:
        return _ROW_SIZE + len(self.name)


class Piece(NamedTuple):
    """Whole blocks of an entry's content. It may have none of them."""

    entry: Entry
    offset: int = 0
    data: Buffer = b""


class Parcel(NamedTuple):
    """Attributes:
    send: What all parcels of one run of the sender share.
    entries: How many that run has in all.
    is_list: Its pieces only make their entries known, the empty ones too.
    is_end: Nothing of the run follows.
    """

    send: bytes
    entries: int
    pieces: Sequence[Piece] = ()
    is_list: bool = False
    is_end: bool = False

    def seal(self, spec: CodeSpec) -> memoryview:
        payload = self.pack()
        descriptor = Descriptor.describe(payload, None, LAST | PARCEL)
        return Draft(choose_geometry(spec, len(payload), False), descriptor, payload).seal()

    def pack(self) -> bytes:
        rows, entries = list(map(_row, self.pieces)), [piece.entry for piece in self.pieces]
        table = [
            struct.pack(f"<{len(rows)}{code}", *(row[column] for row in rows))
            for column, code in enumerate(_COLUMNS)
        ]
        table += [entry.name for entry in entries]
        table += [entry.digest.to_bytes(DIGEST_SIZE) for entry in entries]
        packed = zlib.compress(b"".join(table))
        flags = _END * self.is_end | _LIST * self.is_list
        fields = _VERSION, flags, self.send, self.entries, len(rows), len(packed)
        return b"".join([_HEADER.pack(*fields), packed, *(piece.data for piece in self.pieces)])

    @classmethod
    def of_frame(cls, descriptor: Descriptor, payload: memoryview) -> Parcel:
        if descriptor.known:
            raise FormatError("a container came, and not sent files; use eccstream send for it")
        if (descriptor.version, descriptor.flags) != (VERSION, LAST | PARCEL):
            raise _too_new()
        return cls.unpack(payload)

    @classmethod
    def unpack(cls, payload: memoryview) -> Parcel:
        _require(len(payload) >= _HEADER.size, "its header is cut short")
        version, flags, send, entries, rows, packed = _HEADER.unpack_from(payload)
        if version != _VERSION:
            raise _too_new()
        _require(entries <= MOST_ENTRIES, f"it counts more than {MOST_ENTRIES:,} files")
        rest = payload[_HEADER.size :]
        pieces = _pieces(_inflate(rest[:packed]), rows, rest[packed:])
        _require(all(piece.entry.number < entries for piece in pieces), "a number is too high")
        return cls(send, entries, pieces, bool(flags & _LIST), bool(flags & _END))


def digest_of(data: Buffer, offset: int) -> int:
    """What these blocks add, by XOR, to their file's digest."""
    view, total = memoryview(data), 0
    for at in range(0, len(view), BLOCK):
        total ^= int.from_bytes(digest(view[at : at + BLOCK], (offset + at).to_bytes(8, "little")))
    return total


def _row(piece: Piece) -> tuple[int, ...]:
    entry, offset, data = piece
    modified = divmod(entry.modified_ns, _SECOND)
    return entry.number, entry.kind, entry.size, *modified, offset, len(data), len(entry.name)


def _inflate(packed: memoryview) -> bytes:
    inflater = zlib.decompressobj()
    try:
        table = inflater.decompress(packed, MOST_TABLE + 1)
    except zlib.error:
        table = b""
    is_whole = inflater.eof and not inflater.unused_data
    _require(is_whole and len(table) <= MOST_TABLE, "its table is unreadable or too large")
    return table


def _pieces(table: bytes, rows: int, data: memoryview) -> list[Piece]:
    _require(rows * _ROW_SIZE <= len(table), "its table is cut short")
    columns, at = [], 0
    for code in _COLUMNS:
        columns.append(struct.unpack_from(f"<{rows}{code}", table, at))
        at += rows * struct.calcsize(f"<{code}")
    *_, lengths, name_lengths = columns
    _require(rows * _ROW_SIZE + sum(name_lengths) == len(table), "its names do not fill its table")
    _require(sum(lengths) == len(data), "its pieces do not fill it")
    texts = _cut(memoryview(table)[at:], (*name_lengths, *[DIGEST_SIZE] * rows))
    pieces = []
    for index, content in enumerate(_cut(data, lengths)):
        number, kind, size, seconds, nanoseconds, offset, *_ = (field[index] for field in columns)
        end, name = offset + len(content), bytes(texts[index])
        in_blocks = offset % BLOCK == 0 and (end == size or (end < size and end % BLOCK == 0))
        _require(in_blocks, "a piece is not whole blocks of its file")
        _require(nanoseconds < _SECOND and len(name) <= MOST_NAME, "a time or name is too long")
        modified, checksum = seconds * _SECOND + nanoseconds, int.from_bytes(texts[rows + index])
        pieces.append(Piece(Entry(number, kind, name, size, modified, checksum), offset, content))
    return pieces


def _cut(data: memoryview, lengths: Sequence[int]) -> list[memoryview]:
    return [data[start:stop] for start, stop in pairwise(accumulate(lengths, initial=0))]


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise FormatError(f"a parcel is malformed: {fault}")


def _too_new() -> VersionError:
    return VersionError("the sender uses a newer format than this eccstream; upgrade the receiver")
