"""Find, among any number of records, those that a damaged file may belong to.

A record's marks are the CRCs of a few sectors, at places that do not depend on the file's size.
Damage spoils some of them, and the rest still point to the file.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from eccstream.disk.reading import RandomAccess
from eccstream.lazy import np
from eccstream.parity.sectors import blank_crcs, read_gaps, table_crcs

_DENSE = 16
"""The first sectors are all marked, so small files are told apart by any of their bytes."""
_HEAD = 64 << 10
"""This much of a file is tried at every sector size. Beyond it, each mark costs a seek."""
_COMMON = 64
"""A mark that more records than this share is a file format's header, and says little."""


class Marks(NamedTuple):
    """Each key holds a sector size, the number of a place, and the CRC of the sector there."""

    size: int
    sector_size: int
    keys: tuple[int, ...]


def recorded_marks(
    size: int, sector_size: int, crcs_of: Callable[[list[int]], Sequence[int | None]]
) -> Marks:
    """`crcs_of` gives the recorded CRCs of some of the file's sectors, or None where lost."""
    crcs = crcs_of(list(_places(-(-size // sector_size))))
    return Marks(size, sector_size, tuple(_keys(sector_size, crcs)))


def marks_in(file: RandomAccess, reach: dict[int, bool]) -> list[int]:
    """The file's keys for each sector size; for those given as True, beyond its head too."""
    head = np.empty(min(file.size, _HEAD) + max(reach, default=0), np.uint8)
    read_gaps(file, head.data, 0)
    keys: list[int] = []
    for size, whole in reach.items():
        places = list(_places(-(-(file.size if whole else min(file.size, _HEAD)) // size)))
        sectors = np.empty((len(places), size), np.uint8)
        for sector, place in zip(sectors, places, strict=True):
            if place * size < _HEAD:
                sector[:] = head[place * size :][:size]
            else:
                read_gaps(file, sector.data, place * size)
        keys += _keys(size, table_crcs(sectors).tolist() if places else [])
    return keys


class MarkIndex:
    def __init__(self, marks: Sequence[Marks]) -> None:
        keys = np.fromiter((key for one in marks for key in one.keys), np.int64)
        order = keys.argsort(kind="stable")
        self._keys = keys[order]
        self._owners = np.repeat(np.arange(len(marks)), [len(one.keys) for one in marks])[order]
        self._sector_sizes = {one.sector_size: False for one in marks}
        self._by_size: dict[int, dict[int, bool]] = defaultdict(dict)
        for one in marks:
            self._by_size[one.size][one.sector_size] = True

    def reach(self, size: int) -> dict[int, bool]:
        """What to ask `marks_in` about a file of this size."""
        return self._sector_sizes | self._by_size.get(size, {})

    def votes(self, keys: list[int]) -> dict[int, int]:
        """For each of the marks that share keys with a file, by its number, how many."""
        starts, stops = (self._keys.searchsorted(keys, side) for side in ("left", "right"))
        groups = [self._owners[start:stop] for start, stop in zip(starts, stops, strict=True)]
        common = [group for group in groups if len(group) > _COMMON]
        rare = [group for group in groups if 0 < len(group) <= _COMMON]
        if not (rare or common):
            return {}
        voters = np.concatenate(rare) if rare else min(common, key=len)[:_COMMON]
        owners, counts = np.unique(voters, return_counts=True)
        counts *= bool(rare)
        for group in common:  # its owners are in order, since the sort was stable
            counts += group[group.searchsorted(owners) % len(group)] == owners
        return dict(zip(owners.tolist(), counts.tolist(), strict=True))


def _places(sectors: int) -> Iterator[int]:
    place = 0
    while place < sectors:
        yield place
        place += 1 if place < _DENSE else place // 2


def _keys(sector_size: int, crcs: Sequence[int | None]) -> Iterator[int]:
    """A blank sector fits any file."""
    blank = blank_crcs(sector_size)
    for number, crc in enumerate(crcs):
        if crc is not None and crc not in blank:
            yield sector_size << 40 | number << 32 | crc
