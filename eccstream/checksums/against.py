"""Check files against the lists that name them."""

from __future__ import annotations

import hashlib
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from urllib.parse import unquote

from eccstream import system
from eccstream.checksums.formats import Entry, parse_list
from eccstream.disk.reading import CHUNK, Progress, file_chunks, no_progress, open_regular
from eccstream.errors import FormatError, UsageError
from eccstream.text import format_size

_LIST_NAME = re.compile(
    r"(md5|sha\d*)sums?(\.txt)?|checksums?(\.txt)?|manifest-(md5|sha\d+)\.txt"
    r"|.+\.(md5|sha1|sha224|sha256|sha384|sha512)(sums?)?|(?!.*\.vol\d+[+-]\d+\.par2).+\.par2",
    re.I | re.S,
)
_LONGEST_LIST = 512 << 20
"""Some four million files. All entries are held in memory."""
_SAMPLED = 1000
"""So many names are enough to tell which folder a list is about."""


def is_checksum_list(name: str) -> bool:
    """Going by a file's name. Of a par2 set, only the file without recovery blocks is one."""
    return bool(_LIST_NAME.fullmatch(name))


class Checksums:
    """What some lists say of the files at or below the `paths`. It can be pickled.

    Attributes:
        absent: Each name for which there is no file, with its list.
    """

    def __init__(self, lists: Iterable[str], paths: Sequence[str]) -> None:
        self._tops = [os.path.realpath(path) for path in paths]
        self._entries: dict[str, list[tuple[str, str, bytes]]] = defaultdict(list)
        self.absent: list[tuple[str, str]] = []
        for path in lists:
            entries = _read(path)
            folder = self._folder_of(path, entries)
            for name, algorithm, digest in entries:
                if found := _find(folder, name):
                    self._entries[found].append((path, algorithm, digest))
                elif self._is_inside(os.path.join(folder, name)):
                    self.absent.append((name, path))

    def __iter__(self) -> Iterator[str]:
        """The real paths of the files to check."""
        return filter(self._is_inside, self._entries)

    def objection(self, path: str, progress: Progress = no_progress) -> str | None:
        """How a file differs from a list. One that no list names is not read."""
        real = os.path.realpath(path)
        if not (entries := self._entries.get(real)):
            return None
        states = {name: hashlib.new(name, usedforsecurity=False) for _, name, _ in entries}
        with open_regular(real) as file:
            for chunk in file_chunks(file, skip_unreadable=False):
                for state in states.values():
                    state.update(chunk)
                progress(len(chunk))
        for source, algorithm, digest in entries:
            if states[algorithm].digest() != digest:
                return f"differs from its {algorithm.upper()} in {source}"
        return None

    def _is_inside(self, path: str) -> bool:
        return any(path == top or path.startswith(os.path.join(top, "")) for top in self._tops)

    def _folder_of(self, path: str, entries: list[Entry]) -> str:
        """Where the list was made: the folder from which the most names lead to our files."""
        near = [os.path.dirname(os.path.abspath(path)), *self._tops]
        folders = [*near, *map(os.path.dirname, near), os.getcwd()]
        for names in (entries[:: len(entries) // _SAMPLED + 1], entries):
            hits = {
                folder: sum(self._is_inside(_find(folder, entry.name) or "") for entry in names)
                for folder in dict.fromkeys(map(os.path.realpath, folders))
            }
            if any(hits.values()):
                return max(hits, key=hits.__getitem__)
        raise UsageError(
            f"{path} names none of these files: its first name is '{entries[0].name}'; "
            "run this in the folder where the list was made"
        )


def _read(path: str) -> list[Entry]:
    with open(path, "rb") as file:  # it may be a pipe, whose size is not known
        data, size = bytearray(), os.fstat(file.fileno()).st_size
        while max(size, len(data)) <= _LONGEST_LIST and (chunk := file.read(CHUNK)):
            data += chunk
    if max(size, len(data)) > _LONGEST_LIST:
        limit = format_size(_LONGEST_LIST)
        raise UsageError(f"{path} is over {limit}; split it, or name the smallest .par2 file")
    try:
        return parse_list(bytes(data))
    except FormatError as error:
        raise UsageError(f"{path}: {error}") from None


def _find(folder: str, name: str) -> str | None:
    """The real path of the file that a name means, whichever system wrote it."""
    for spelling in _spellings(name):
        with suppress(ValueError):
            if os.path.isfile(path := os.path.join(folder, spelling)):
                return os.path.realpath(path)
    return None


def _spellings(name: str) -> Iterator[str]:
    yield system.decode_name(name.encode("utf-8", "surrogateescape"))
    loose = name.strip(" \t").replace("\\", "/")
    in_windows = loose.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
    for spelling in (unquote(name), loose, in_windows):  # BagIt writes %0A, %0D and %25
        yield from (spelling, *(unicodedata.normalize(form, spelling) for form in ("NFC", "NFD")))
