"""Sort the bytes in which a file differs from its old self into flips, blanks and the rest."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from eccstream.disk.reading import RandomAccess, file_chunks, read_around
from eccstream.lazy import np
from eccstream.repair.judgement import Changes
from eccstream.stream.spans import DISK_BLOCK
from eccstream.stripes.kernels import Buffer, Bytes, Mask, true_runs

FILLERS = (0x00, 0xFF)
"""What a disk gives for a block that it has lost, and erased flash."""
_LEAST_BLANK = 512
"""No disk loses less."""
_LEAST_LINES = 4
"""With fewer, a size can fit by chance."""
_SHORT_NOTE = 64
"""No copy breaks off so soon. So less than this, and all of it text, was written on purpose."""
_STEP = 1 << 20
_ENOUGH_TO_TELL = 64
"""So many bytes that are no lone flips do not come together by chance."""
_BLANK_FOR_EACH_UNKNOWN = 16
"""Beside this much that is blank beyond repair, a changed sector may hold just a flip."""


class _Told(Exception):
    """Ends a survey that has shown an edit."""


def find_changes(
    file: RandomAccess, old_size: int, sector_size: int, survey: Callable[[Differences], object]
) -> Changes:
    """`survey` is to give what is wrong in the file to `add_sectors` and `add_unmended`."""
    differences = Differences(file, old_size, sector_size)
    # Whatever else is in a file that has grown, somebody wrote to it.
    if file.size and (file.size <= old_size or differences.all_blank):
        with suppress(_Told):
            survey(differences)
    return differences.changes()


class Differences:
    def __init__(self, file: RandomAccess, old_size: int, sector_size: int) -> None:
        self._file, self._old_size, self._sector_size = file, old_size, sector_size
        self._flipped = self._blank = self._other = self._lost_blank = self._unknown = 0
        self.all_blank = is_blank(file)

    def changes(self) -> Changes:
        unknown = self._unknown * (self._unknown * _BLANK_FOR_EACH_UNKNOWN > self._lost_blank)
        blank, other = self._blank + self._lost_blank, self._other + unknown
        return Changes(self._flipped, blank, other, self.all_blank)

    def add_sectors(
        self, offset: int, data: Bytes, wrong: Mask, sector_size: int, old: Bytes | None = None
    ) -> None:
        """Take mended sectors: `data` is what the file used to hold."""
        runs = true_runs(wrong)
        first, end = (runs[0][0] * sector_size, runs[-1][1] * sector_size) if runs else (0, 0)
        for start in range(first, min(end, len(data)), _STEP):
            self._compare(offset + start, data[start : min(end, start + _STEP)])
        if self._other >= _ENOUGH_TO_TELL and Changes(self._flipped, other=self._other).deliberate:
            raise _Told

    def add_unmended(self, offset: int, length: int) -> None:
        """Take sectors that have changed, of which nobody knows what they used to hold."""
        size = self._sector_size
        step = _STEP // size * size
        for start in range(offset, min(offset + length, self._file.size), step):
            now, readable = self._read(start, min(step, offset + length - start))
            # A sector that a cut runs through says nothing, even if it is all that is left.
            cut = self._file.size < self._old_size and not self._is_short_note(now)
            rows = -(-len(now) // size) if not cut else len(now) // size
            if not rows:
                continue
            padding = (0, max(0, rows * size - len(now)))
            sectors = np.pad(now, padding, "edge")[: rows * size].reshape(rows, size)
            known = np.pad(readable, padding, "edge")[: rows * size].reshape(rows, size).all(axis=1)
            blank = np.isin(sectors[:, 0], FILLERS) & (sectors == sectors[:, :1]).all(axis=1)
            edged = np.pad(blank, 1)  # a hole begins and ends in the sectors beside it
            self._lost_blank += size * int(np.count_nonzero(known & blank))
            self._unknown += size * int(np.count_nonzero(known & ~(blank | edged[:-2] | edged[2:])))
        if self._unknown * _BLANK_FOR_EACH_UNKNOWN > self._file.size:
            raise _Told

    def _is_short_note(self, now: Bytes) -> bool:
        is_text = bool((np.isin(now, list(b"\t\r\n")) | ((now >= 0x20) & (now < 0x7F))).all())
        return self._file.size < _SHORT_NOTE and is_text

    def _compare(self, offset: int, was: Bytes) -> None:
        before = min(offset, _LEAST_BLANK)
        around, readable = self._read(offset - before, before + len(was) + _LEAST_BLANK)
        inside = slice(before, before + len(was))
        now = around[inside]
        wrong = (now ^ was[: len(now)]) * readable[inside]
        blank = blank_mask(around)[inside]
        self._blank += int(np.count_nonzero(wrong[blank]))
        wrong[blank] = 0
        at = np.flatnonzero(wrong)
        # Three changed bytes in a row are writing, even if each is one bit away, as capitals are.
        in_a_row = np.pad(at[2:] - at[:-2] == 2, 2)
        crowded = (in_a_row[:-2] | in_a_row[1:-1] | in_a_row[2:])[: len(at)]
        lone = int(np.count_nonzero((np.bitwise_count(wrong[at]) == 1) & ~crowded))
        self._flipped += lone
        self._other += len(at) - lone

    def _read(self, offset: int, length: int) -> tuple[Bytes, Mask]:
        """As much of a range as the file has, and which of those bytes could be read."""
        data = np.empty(length, np.uint8)
        holes: list[tuple[int, int]] = []
        data = data[: read_around(self._file, data.data, offset, holes)]
        readable = np.ones(len(data), bool)
        for start, stop in holes:
            readable[start - offset : stop - offset] = False
        return data, readable


def blank_mask(data: Bytes) -> Mask:
    """The bytes that lie in a block of one filler."""
    mask = np.zeros(len(data), bool)
    for filler in FILLERS:
        edges = np.flatnonzero(np.diff(data == filler, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in edges[edges[:, 1] - edges[:, 0] >= _LEAST_BLANK].tolist():
            mask[start:stop] = True
    return mask


def is_blanked(right: Buffer, found: Buffer) -> bool:
    """Whether the two differ only where what was found is blank."""
    if len(found) >= _LEAST_BLANK and bytes(found) == bytes(len(found)):
        return True
    one, other = np.frombuffer(right, np.uint8), np.frombuffer(found, np.uint8)
    return not ((one != other) & ~blank_mask(other)).any()


def is_blank(file: RandomAccess) -> bool:
    """Whether a file holds nothing, or one filler only."""
    first = bytes(next(file_chunks(file, size=DISK_BLOCK), b"\0"))
    if first[0] not in FILLERS or first.strip(first[:1]):
        return False
    return not any(bytes(chunk).strip(first[:1]) for chunk in file_chunks(file))


def converted_line_ends(file: RandomAccess, old_size: int) -> str | None:
    """How the line ends were converted, if the file's change of size is just what that makes."""
    growth = file.size - old_size
    feeds = pairs = 0
    last = b""
    for chunk in file_chunks(file) if abs(growth) >= _LEAST_LINES else ():
        text = last + chunk
        feeds, pairs = feeds + text.count(b"\n", len(last)), pairs + text.count(b"\r\n")
        last = text[-1:]
        if pairs != (feeds if growth > 0 else 0):
            return None
    # Some converters leave a line end alone that is CRLF already.
    if feeds and feeds / 2 < abs(growth) <= feeds:
        return "from LF to CRLF" if growth > 0 else "from CRLF to LF" if -growth == feeds else None
    return None
