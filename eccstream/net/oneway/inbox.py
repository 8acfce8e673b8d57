"""The folder in which sent files appear, whole and verified or not at all.

Every name is a stranger's. None is followed through a link, and nothing is ever replaced.
"""

from __future__ import annotations

import errno
import os
import shutil
import stat
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate
from typing import IO

from eccstream import system
from eccstream.disk.folder import Folder
from eccstream.disk.names import temporary_name
from eccstream.disk.output import AtomicFile, working_file, write_all
from eccstream.errors import EccError
from eccstream.net.oneway.parcels import BLOCK, FILE, FOLDER, MOST_WIRE, Entry, Piece, digest_of
from eccstream.net.oneway.sending import digest_of_file
from eccstream.text import format_size

MOST_UNFINISHED = 256  # each holds two descriptors
MOST_SHELVED = 1024


class RefusalError(EccError):
    """An entry will not be taken, however often it comes. An `OSError` may pass."""


@dataclass
class _Unfinished:
    file: AtomicFile
    wanted: int  # a bit for each block
    digest: int = 0


class Inbox:
    def __init__(self, path: str, max_size: int, min_free: int) -> None:
        self.path, self._max_size, self._min_free = os.path.realpath(path), max_size, min_free
        self._unfinished: dict[tuple[bytes, Entry], _Unfinished] = {}

    def has(self, entry: Entry) -> bool:
        """Whether just this is there already. It raises if the entry cannot be taken."""
        if not entry.is_safe:
            raise RefusalError("its name is not a path within the folder")
        if entry.kind not in (FILE, FOLDER):
            raise RefusalError("it is of a kind that this eccstream does not know; upgrade it")
        if entry.size > self._max_size:
            raise RefusalError(f"it is over the limit of {format_size(self._max_size)} (max_size)")
        try:
            with Folder(self.path) as top:
                if _is_same(top, entry):
                    return True
        except FileNotFoundError:
            return False
        except NotADirectoryError:
            raise RefusalError("one of its folders is a link or a file here") from None
        raise RefusalError("something else has its name; move that away and send it again")

    def has_begun(self, send: bytes, entry: Entry) -> bool:
        return (send, entry) in self._unfinished

    def write(self, send: bytes, piece: Piece) -> bool:
        """Take a piece of what `has` did not find. Return whether the entry has now appeared."""
        entry = piece.entry
        if entry.kind == FOLDER:
            self._check_space(0)
            with Folder(self.path) as top:
                _make_folders(top, entry.path)
            return True
        state = self._unfinished.pop((send, entry), None) or self._begin(entry)
        try:
            self._add(state, piece)
            if state.wanted:
                system.sync_file(state.file.fileno())  # or the last sync would take long
                self._unfinished[send, entry] = state
                return False
            self._publish(state, entry)
        except BaseException:
            state.file.discard()
            raise
        return True

    def forget(self, send: bytes) -> None:
        for key in [key for key in self._unfinished if key[0] == send]:
            self._unfinished.pop(key).file.discard()

    def _check_space(self, coming: int) -> None:
        if shutil.disk_usage(self.path).free - coming < self._min_free:
            words = f"it would leave less than {format_size(self._min_free)} free (min_free)"
            raise OSError(errno.ENOSPC, words)

    def _begin(self, entry: Entry) -> _Unfinished:
        """It grows at the top, since whoever collects the files may take its own folder away."""
        self._check_space(entry.size)
        if len(self._unfinished) >= MOST_UNFINISHED:
            self._unfinished.pop(next(iter(self._unfinished))).file.discard()
        file = AtomicFile(os.path.join(self.path, temporary_name(os.urandom(16).hex())))
        return _Unfinished(file, (1 << -(-entry.size // BLOCK)) - 1)

    def _add(self, state: _Unfinished, piece: Piece) -> None:
        for at in range(0, len(piece.data), BLOCK):
            block, offset = piece.data[at : at + BLOCK], piece.offset + at
            if state.wanted & (bit := 1 << offset // BLOCK):
                self._check_space(len(block))
                write_all(state.file.fileno(), block, offset)
                state.wanted ^= bit
                state.digest ^= digest_of(block, offset)

    def _publish(self, state: _Unfinished, entry: Entry) -> None:
        if state.digest != entry.digest:
            raise OSError(errno.EBADMSG, "its pieces do not add up to its digest")
        with suppress(OSError, OverflowError):  # not every filesystem holds every time
            system.set_times(state.file.fileno(), (entry.modified_ns, entry.modified_ns))
        with Folder(self.path) as top:
            _make_folders(top, entry.path.rpartition("/")[0])
            with top.pinned(entry.path) as path:
                state.file.retarget(path)
                state.file.commit()


def _is_same(top: Folder, entry: Entry) -> bool:
    with top.pinned(entry.path) as path:
        status = os.lstat(path)
    if entry.kind == FOLDER:
        return stat.S_ISDIR(status.st_mode)
    if not stat.S_ISREG(status.st_mode) or status.st_size != entry.size:
        return False
    file = top.open(entry.path)
    try:
        return digest_of_file(file) == entry.digest
    finally:
        system.close(file.descriptor)


def _make_folders(top: Folder, inside: str) -> None:
    for folder in accumulate(inside.split("/") if inside else (), "{}/{}".format):
        with top.pinned(folder) as path, suppress(FileExistsError):
            os.mkdir(path)
            system.sync_folder(os.path.dirname(path))


class DiskShelf:
    """What came of frames that could not be mended, in the slots of one file without a name."""

    def __init__(self, folder: str, min_free: int) -> None:
        self._folder, self._min_free = folder, min_free
        self._file: IO[bytes] | None = None
        self._slots: dict[int, tuple[int, int]] = {}  # by identity: the slot, and the bytes in it

    def put(self, identity: int, sectors: bytes) -> None:
        if len(self._slots) >= MOST_SHELVED:
            del self._slots[next(iter(self._slots))]
        slot = min(set(range(MOST_SHELVED)) - {slot for slot, _ in self._slots.values()})
        with suppress(OSError):  # the frame then starts afresh in the next round
            if shutil.disk_usage(self._folder).free - len(sectors) >= self._min_free:
                self._file = self._file or working_file(self._folder)
                write_all(self._file.fileno(), sectors, slot * MOST_WIRE)
                self._slots[identity] = slot, len(sectors)

    def take(self, identity: int) -> bytes:
        if self._file and (held := self._slots.pop(identity, None)):
            with suppress(OSError):
                return os.pread(self._file.fileno(), held[1], held[0] * MOST_WIRE)
        return b""

    def clear(self) -> None:
        if self._file:
            self._file.close()
        self._file, self._slots = None, {}
