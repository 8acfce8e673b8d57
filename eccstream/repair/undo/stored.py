"""NAME.eccu: a container that holds, for each repair, the way back to what was there before."""

from __future__ import annotations

import os
import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from itertools import chain
from typing import IO, NamedTuple

from eccstream import system
from eccstream.codes.spec import DEFAULT_CODE, parse_spec
from eccstream.container.framing import write_frames
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import CHUNK, DiskFile, RandomAccess, file_chunks, open_regular
from eccstream.errors import EccError, FormatError, VersionError
from eccstream.outcome import explain
from eccstream.reasons import Reason, because
from eccstream.repair.journal import Journal
from eccstream.repair.undo.delta import Restored, malformed, write_delta
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.encoder import FrameCutter
from eccstream.stream.events import Payload

_MAGIC, _VERSION = b"eccundo\0", 1
_HEADER = struct.Struct("<8sH")
_ENTRY = struct.Struct("<HHqIQQQ16s16s")
_SECOND = 10**9
_IN_MEMORY = 8 << 20
_SPAN = 4 << 20
"""Shorter than usual, since a repair holds its own buffers meanwhile."""


class Entry(NamedTuple):
    """The way from one content of a file, the base, to an earlier one.

    Attributes:
        member: The file's path in its set; empty for a file that has the undo file to itself.
        by_undo: Whether an undo made it, and not a repair. It then only leads to older entries.
        records: Where its delta is in the undo file's storage.
    """

    member: bytes
    by_undo: bool
    mtime_ns: int
    size: int
    base_size: int
    digest: bytes
    base_digest: bytes
    records: range


class UndoFile(ExitStack):
    """The entries of one file, or of the members of a set. Only `save` writes to the disk."""

    def __init__(self, path: str, beside: DiskFile | None = None) -> None:
        """It is refused unless it is root's, ours, or of whoever owns the file `beside`."""
        from tempfile import SpooledTemporaryFile  # slow to import, and seldom needed

        super().__init__()
        self.path, self._beside = path, beside
        folder = os.path.dirname(path) or "."
        self._storage: IO[bytes] = self.enter_context(
            SpooledTemporaryFile(_IN_MEMORY, dir=folder)  # noqa: SIM115
        )
        self._unsaved = self._written = False

    def entries_of(self, member: str) -> list[Entry]:
        """The oldest first."""
        return self._members[system.encode_name(member)]

    def names(self) -> list[str]:
        return [system.decode_name(member) for member in self._members]

    @cached_property
    def _members(self) -> defaultdict[bytes, list[Entry]]:
        members = defaultdict(list)
        with _blaming(self.path), suppress(FileNotFoundError):
            for entry in self._load():
                members[entry.member].append(entry)
        return members

    def add(
        self,
        old: DiskFile,
        new: Journal,
        *,
        slipped: bool,
        member: str = "",
        by_undo: bool = False,
    ) -> bool:
        """Note how to get `old` back from `new`; False if that would give nothing of worth."""
        storage, resized = self._storage, old.size != new.size
        if new.only_blanks and not (resized or by_undo):
            return False
        start = storage.seek(0, os.SEEK_END)
        digest, base_digest, matters = write_delta(old, new, storage, slipped=slipped or resized)
        # Nothing is displaced from a file that was cut short, but where it ended is worth knowing.
        if not (matters or by_undo or (old.size < new.size and not old.known_bad)):
            storage.truncate(start)
            return False
        records = range(start, storage.tell())
        name, time = system.encode_name(member), old.mtime_ns
        entry = Entry(name, by_undo, time, old.size, new.size, digest, base_digest, records)
        # A repair that was killed, or that meets the same edit again, has made this entry before.
        entries = self.entries_of(member)
        if not entries or entries[-1]._replace(records=records) != entry:
            entries.append(entry)
            self._unsaved = True
        self._unsaved |= not self._written  # once in any case: pruning counts from the last write
        return True

    def copy(self, entry: Entry, source: UndoFile) -> None:
        """Take an entry of another undo file, unless this one has it."""
        entries = self._members[entry.member]
        if not any(own._replace(records=entry.records) == entry for own in entries):
            start = self._storage.seek(0, os.SEEK_END)
            self._storage.writelines(source._read(entry.records))
            entries.append(entry._replace(records=range(start, self._storage.tell())))
            self._unsaved = True

    def remove(self, entry: Entry) -> None:
        self._members[entry.member].remove(entry)
        self._unsaved = True

    def restored(self, entry: Entry, base: RandomAccess) -> Restored:
        with _blaming(self.path):
            return Restored(base, entry.size, self._storage, entry.records)

    def save(self, like: DiskFile | None = None) -> None:
        """It is private, unless it is to be as readable as the file that it is `like`."""
        if not self._unsaved:
            return
        if not any(self._members.values()):
            system.remove(self.path)
            self._unsaved = False
            return
        with _blaming(self.path), AtomicFile(self.path, overwrite=True, mode=0o600) as output:
            cutter = FrameCutter(parse_spec(DEFAULT_CODE), _SPAN)
            size = sum(len(entry.records) for entry in chain.from_iterable(self._members.values()))
            write_frames(self._payload(), cutter, output.write, behind=size > _SPAN)
            if like:
                output.copy_metadata(like, times=False)
            output.commit()
        self._unsaved, self._written = False, True

    def _payload(self) -> Iterator[bytes]:
        yield _HEADER.pack(_MAGIC, _VERSION)
        for entry in chain.from_iterable(self._members.values()):
            member, by_undo, time, size, base_size, digest, base_digest, records = entry
            numbers = by_undo, len(member), *divmod(time, _SECOND), size, base_size, len(records)
            yield _ENTRY.pack(*numbers, digest, base_digest) + member
            yield from self._read(records)

    def _read(self, records: range) -> Iterator[bytes]:
        for start in records[::CHUNK]:
            self._storage.seek(start)
            yield self._storage.read(min(CHUNK, records.stop - start))

    def _load(self) -> Iterator[Entry]:
        storage = self._storage
        place = storage.seek(0, os.SEEK_END)
        with open_regular(self.path) as stored:
            if self._beside and not system.is_trusted(stored.descriptor, self._beside.descriptor):
                raise EccError("belongs to another user")
            storage.writelines(_decoded(stored))
        end, place = storage.tell(), place + _HEADER.size
        while place < end:
            storage.seek(place)
            if end - place < _ENTRY.size:
                raise malformed()
            kind, named, seconds, nanoseconds, size, base_size, length, digest, base_digest = (
                _ENTRY.unpack(storage.read(_ENTRY.size))
            )
            member, start = storage.read(named), place + _ENTRY.size + named
            place, time = start + length, seconds * _SECOND + nanoseconds
            # Beyond its base, each MiB of the earlier content takes a record.
            if place > end or kind > 1 or size >= 1 << 62 or size > base_size + (length << 20):
                raise malformed()
            records = range(start, place)
            yield Entry(member, bool(kind), time, size, base_size, digest, base_digest, records)


def is_undo_file(path: str) -> bool:
    """Whether it is ours, of any version, as far as its first bytes show."""
    try:
        with open_regular(path) as stored:
            next(_decoded(stored))
    except VersionError:
        return True
    except (EccError, OSError):
        return False
    return True


def _decoded(stored: DiskFile) -> Iterator[memoryview]:
    decoder, begun = FrameDecoder(), False
    for event in decoder.run(file_chunks(stored)):
        if isinstance(event, Payload):
            if not begun:
                _check_header(bytes(event.data[: _HEADER.size]))
            begun = True
            yield event.data
    end = decoder.end()
    if end.loss:
        raise EccError("is damaged beyond repair")
    if not begun:
        _check_header(b"")


def _check_header(header: bytes) -> None:
    if len(header) < _HEADER.size or not header.startswith(_MAGIC):
        raise FormatError("is not an undo file")
    if _HEADER.unpack(header)[1] > _VERSION:
        raise VersionError("was written by a newer eccstream")


@contextmanager
def _blaming(path: str) -> Iterator[None]:
    """Whatever is wrong with an undo file, the file that it serves is not at fault."""
    try:
        yield
    except (EccError, OSError) as error:
        kind = VersionError if isinstance(error, VersionError) else EccError
        raise because(Reason.UNDO_UNUSABLE, kind(f"{path}: {explain(error, path)}")) from None
