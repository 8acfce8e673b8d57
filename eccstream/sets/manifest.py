"""The list of what a folder holds, and its stored form. No I/O.

A list may come from a stranger, so `unpack` believes nothing: every name is one harmless path
component, and the memory and time that a list can ask for are bounded by its stored size.
"""

from __future__ import annotations

import struct
import sys
import zlib
from array import array
from collections.abc import Sequence
from enum import IntEnum
from itertools import accumulate, chain, compress, pairwise

from eccstream import system
from eccstream.errors import FormatError, LimitError
from eccstream.reasons import Reason, because
from eccstream.stripes.kernels import DIGEST_SIZE

TOP = 0
"""The entry of the folder itself. Its name is empty."""
MOST_ENTRIES = 1 << 24
LONGEST_PATH = 4095
"""In bytes, below the top. It is also the longest target of a link, as on Linux."""
MOST_EXCLUDES = 1024
MODE_BITS = 0o1777
"""Without setuid and setgid, which a set neither records nor restores."""

_MOST_INFLATION = 16
"""Real lists inflate 2 to 4 times. One that would pass this is stored uncompressed."""
_MOST_PATH_BYTES = 256
"""Bytes of whole paths for each stored byte. An uncompressed list stays under 160."""
_SECOND = 10**9
_UNKNOWN = bytes(DIGEST_SIZE)
_COUNTS = struct.Struct("<II")


class Kind(IntEnum):
    FOLDER = 0
    FILE = 1
    LINK = 2


class Manifest:
    """Entries in columns, since there may be millions. A folder is followed by all below it.

    Attributes:
        sizes: Of a file's content; 0 for the other kinds.
        targets: Of the links, by entry.
        excludes: The patterns of what was left out.
        home: Where the folder was, if the set was written elsewhere; else empty.
    """

    def __init__(self, excludes: Sequence[str] = (), home: str = "") -> None:
        self.excludes, self.home = list(excludes), home
        self.names: list[str] = []
        self.parents, self.kinds, self.modes = array("I"), array("B"), array("H")
        self.sizes, self._seconds, self._nanoseconds = array("Q"), array("q"), array("I")
        self.targets: dict[int, str] = {}
        self._digests = bytearray()
        self._latest_folder = TOP, ""

    def __len__(self) -> int:
        return len(self.names)

    def add(self, parent: int, name: str, kind: Kind, mode: int, size: int, mtime_ns: int) -> int:
        """Append an entry, and return its number."""
        if len(self.names) >= MOST_ENTRIES:
            raise LimitError(
                f"holds over {MOST_ENTRIES:,} files and folders; give each subfolder its own set"
            )
        self.names.append(name)
        self.parents.append(parent)
        self.kinds.append(kind)
        self.modes.append(mode & MODE_BITS)
        self.sizes.append(size)
        self._seconds.append(mtime_ns // _SECOND)
        self._nanoseconds.append(mtime_ns % _SECOND)
        self._digests += bytes(DIGEST_SIZE)
        return len(self.names) - 1

    def add_like(self, parent: int, name: str, source: Manifest, entry: int) -> int:
        """Append an entry of another manifest, under a new name."""
        kind, mode, size = Kind(source.kinds[entry]), source.modes[entry], source.sizes[entry]
        added = self.add(parent, name, kind, mode, size, source.mtime_ns(entry))
        self.set_digest(added, source.digest(entry))
        if kind == Kind.LINK:
            self.targets[added] = source.targets[entry]
        return added

    def mtime_ns(self, entry: int) -> int:
        return self._seconds[entry] * _SECOND + self._nanoseconds[entry]

    def digest(self, entry: int) -> bytes:
        return bytes(self._digests[entry * DIGEST_SIZE : (entry + 1) * DIGEST_SIZE])

    def known_digest(self, entry: int) -> bytes:
        """Nothing, if the file has not been read."""
        digest = self.digest(entry)
        return digest if digest != _UNKNOWN else b""

    def set_digest(self, entry: int, digest: bytes) -> None:
        self._digests[entry * DIGEST_SIZE : (entry + 1) * DIGEST_SIZE] = digest

    def path(self, entry: int) -> str:
        """From the top, which itself has the empty path."""
        above = self.folder_of(entry)
        return f"{above}/{self.names[entry]}" if above else self.names[entry]

    def folder_of(self, entry: int) -> str:
        """The path of an entry's folder. Neighbours are asked for in a row, so it is kept."""
        parent, (latest, path) = self.parents[entry], self._latest_folder
        if parent != latest:
            names, above = [], parent
            while above != TOP:
                names.append(self.names[above])
                above = self.parents[above]
            path = "/".join(reversed(names))
            self._latest_folder = parent, path
        return path

    def entries_of(self, kind: Kind) -> array[int]:
        return array("I", compress(range(len(self.kinds)), map(kind.__eq__, self.kinds)))

    def files(self) -> array[int]:
        return self.entries_of(Kind.FILE)

    def count_files(self) -> int:
        return self.kinds.tobytes().count(Kind.FILE)

    def offsets(self, sector_size: int) -> array[int]:
        """Where each entry starts with the files end to end in whole sectors; then their end."""
        padded = (size + -size % sector_size for size in self.sizes)
        return array("Q", accumulate(padded, initial=0))

    def pack(self) -> bytes:
        names = [system.encode_name(name) for name in self.names]
        texts = [system.encode_name(text) for text in (self.home, *self.excludes)]
        if len(self.excludes) > MOST_EXCLUDES or max(map(len, texts)) > LONGEST_PATH:
            raise LimitError(
                f"a set records up to {MOST_EXCLUDES:,} patterns of {LONGEST_PATH:,} bytes each"
            )
        targets = [system.encode_name(target) for _, target in sorted(self.targets.items())]
        columns = (
            *(self.parents, self.kinds, self.modes, self.sizes, self._seconds, self._nanoseconds),
            array("H", map(len, chain(names, targets, texts))),
        )
        plain = b"".join(
            (
                _COUNTS.pack(len(self), len(self.excludes)),
                *(_little_endian(column).tobytes() for column in columns),
                b"".join(chain(names, targets, texts)),
                *map(self.digest, self.files()),
            )
        )
        packed = zlib.compress(plain, 3)  # higher levels take twice as long to gain 3%
        modest = len(plain) <= _MOST_INFLATION * len(packed)
        if modest and _path_bytes(self, names) <= _MOST_PATH_BYTES * len(packed):
            return packed
        return zlib.compress(plain, 0)

    @classmethod
    def unpack(cls, packed: bytes) -> Manifest:
        fields, manifest = _Fields(_inflate(packed)), cls()
        count, patterns = _COUNTS.unpack(fields.take(_COUNTS.size))
        _require(0 < count <= MOST_ENTRIES and patterns <= MOST_EXCLUDES)
        manifest.parents = fields.column("I", count)
        manifest.kinds = kinds = fields.column("B", count)
        manifest.modes = array("H", [mode & MODE_BITS for mode in fields.column("H", count)])
        manifest.sizes = sizes = fields.column("Q", count)
        manifest._seconds = fields.column("q", count)
        manifest._nanoseconds = fields.column("I", count)
        _require(max(kinds) <= max(Kind) and max(manifest._nanoseconds) < _SECOND)
        _require(sum(sizes) < 1 << 62 and set(compress(kinds, sizes)) <= {Kind.FILE})

        links = manifest.entries_of(Kind.LINK)
        texts = fields.texts(fields.column("H", count + len(links) + 1 + patterns))
        _require(_path_bytes(manifest, texts[:count]) <= _MOST_PATH_BYTES * len(packed))
        decoded = system.decode_name(b"\0".join(texts)).split("\0")
        manifest.names, rest = decoded[:count], decoded[count:]
        manifest.targets = dict(zip(links, rest, strict=False))
        manifest.home, *manifest.excludes = rest[len(links) :]
        blank, file = bytes(DIGEST_SIZE), Kind.FILE
        manifest._digests = bytearray().join(
            [fields.take(DIGEST_SIZE) if kind == file else blank for kind in kinds]
        )
        _require(fields.ended and all(manifest.targets.values()))
        return manifest


def malformed() -> FormatError:
    return because(Reason.NOT_A_SET, FormatError("is a malformed set"))


def _require(sound: object) -> None:
    if not sound:
        raise malformed()


def _inflate(packed: bytes) -> bytes:
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(packed, _MOST_INFLATION * len(packed) + 1)
    except zlib.error:
        raise malformed() from None
    _require(inflater.eof and not inflater.unused_data)
    return plain


def _little_endian(column: array[int]) -> array[int]:
    """To that order or from it."""
    if sys.byteorder == "big":
        column = column[:]
        column.byteswap()
    return column


class _Fields:
    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0

    @property
    def ended(self) -> bool:
        return self._position == len(self._data)

    def take(self, length: int) -> bytes:
        start, self._position = self._position, self._position + length
        _require(self._position <= len(self._data))
        return self._data[start : self._position]

    def column(self, typecode: str, count: int) -> array[int]:
        return _little_endian(array(typecode, self.take(count * array(typecode).itemsize)))

    def texts(self, lengths: Sequence[int]) -> list[bytes]:
        _require(max(lengths, default=0) <= LONGEST_PATH)
        joined = self.take(sum(lengths))
        _require(b"\0" not in joined)
        return [joined[start:stop] for start, stop in pairwise(accumulate(lengths, initial=0))]


def _path_bytes(manifest: Manifest, names: list[bytes]) -> int:
    """The length of all paths together, once the entries are known to make one ordered tree."""
    parents, kinds = manifest.parents, manifest.kinds
    _require((parents[TOP], kinds[TOP], names[TOP]) == (TOP, Kind.FOLDER, b""))
    # For each folder that is still open: its entry, its path's length and the latest name in it.
    folders, lengths, latest = [TOP], [-1], [b""]
    total = 0
    for entry in range(1, len(names)):
        name = names[entry]
        while folders[-1] != parents[entry]:
            del folders[-1], lengths[-1], latest[-1]
            _require(folders)
        length = lengths[-1] + 1 + len(name)
        if name <= latest[-1] or b"/" in name or name in (b".", b"..") or length > LONGEST_PATH:
            raise malformed()
        latest[-1] = name
        total += length
        if kinds[entry] == Kind.FOLDER:
            folders.append(entry)
            lengths.append(length)
            latest.append(b"")
    return total
