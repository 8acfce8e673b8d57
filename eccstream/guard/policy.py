"""What a guarded folder promises, and which parts to write to keep that. No I/O.

New files go into a new part, which takes in the parts that are not much larger. So a file is read
again only a few times in its life, and the parts stay few.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple, TypeVar

from eccstream.codes.spec import CodeSpec
from eccstream.parity.sizing import spread_surviving, sure_run
from eccstream.parity.spread import Spread
from eccstream.sets.recovery import sure_losses

T = TypeVar("T")

_FILE_SHARE, _FOLDER_SHARE, _MOST_PROMISED = 0.05, 0.005, 4 << 30
"""One file, or one subfolder, of up to this share of the whole and this size can come back."""
_LARGEST_PART = 64 << 30
"""A repair reads its part twice, which takes a disk a quarter of an hour."""
_LEAST_SPLIT, _FIRST_PARTS = 1 << 30, 4
"""More is written as several parts, so that an interrupted run keeps some, and workers share it."""
_PART_FOR_A_FILE = 12
"""In a part this many times its size, a file comes back by the default code, with room for dead."""
_GROWTH = 4
"""A new part takes in those that are under this many times what it has gathered so far."""
_LEAST_GATHERED = 16 << 10
"""Even a part of nothing takes about this much."""
_SCATTER = 2
"""Files that do not follow each other may meet in a stripe, so they take this much more parity."""
_DEAD_SHARE = 4
"""A part is replaced when its dead take one in this many of its checks."""
_MOST_EXCESS, _WITH_ENVELOPE = 0.047, 1.16
"""Parity beyond the code's own share, as a share of the folder. With it, all stays under 20%."""
_LEAST_FOR_A_LIMIT = 64 << 20
"""In a smaller folder, the least that parts cost would have every run merge them all."""


class Member(NamedTuple):
    """A living file, with its range in the data of its part."""

    path: str
    size: int
    part: int
    start: int


@dataclass
class Tally:
    """Attributes:
    ranges: Of its living members, in whole sectors.
    need: The longest loss in it that is promised to come back.
    """

    spread: Spread
    ranges: list[tuple[int, int]] = field(default_factory=list)
    living: int = 0
    need: int = 0

    def dead_load(self) -> int:
        """The most sectors that one stripe has lost with all that is not living."""
        edges = [0, *(edge for extent in sorted(self.ranges) for edge in extent), self.spread.size]
        gaps = [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]
        return self.spread.worst_stripe(gaps) if gaps else 0

    def brings_back_its_dead(self) -> bool:
        return sure_run(self.spread) == self.spread.size or self.dead_load() <= sure_losses(
            self.spread
        )

    def keeps_promise(self) -> bool:
        spread, dead = self.spread, self.dead_load()
        if _DEAD_SHARE * dead > spread.spec.redundancy:
            return False
        if not dead or sure_run(spread) == spread.size:
            return self.need <= sure_run(spread)
        # A run that begins and ends inside shards may take one sector more from a stripe.
        return dead + -(-self.need // (spread.stripes * spread.sector_size)) + 1 <= sure_losses(
            spread
        )


class Promise:
    """For a folder whose files have these paths and sizes."""

    def __init__(self, files: Iterable[tuple[str, int]], spec: CodeSpec) -> None:
        direct, sizes = Counter[str](), set()
        for path, size in files:
            direct[path.rpartition("/")[0]] += size
            sizes.add(size)
        self._spec, self._folders = spec, Counter[str]()
        for folder, size in direct.items():
            self._folders.update(dict.fromkeys(_with_parents(folder), size))
        self.total = sum(direct.values())
        self.largest_file = largest_promised(self.total)
        self._largest_folder = min(int(self.total * _FOLDER_SHARE), _MOST_PROMISED)
        largest = max((size for size in sizes if size <= self.largest_file), default=0)
        self.part_size = min(
            _LARGEST_PART, max(_LEAST_SPLIT, self.total // _FIRST_PARTS, _PART_FOR_A_FILE * largest)
        )

    def tally(self, members: Iterable[Member], spreads: Mapping[int, Spread]) -> dict[int, Tally]:
        tallies = {number: Tally(spread) for number, spread in spreads.items()}
        folders: dict[tuple[int, str], list[tuple[int, int]]] = defaultdict(list)
        for path, size, part, start in members:
            if size and (tally := tallies.get(part)):
                extent = start, start + size + -size % tally.spread.sector_size
                tally.ranges.append(extent)
                tally.living += size
                if size <= self.largest_file:
                    tally.need = max(tally.need, extent[1] - start)
                if top := self._topmost_promised(path.rpartition("/")[0]):
                    folders[part, top].append(extent)
        for (part, _), extents in folders.items():
            span, padded = max(extents)[1] - min(extents)[0], sum(b - a for a, b in extents)
            tallies[part].need = max(tallies[part].need, min(span, _SCATTER * padded))
        return tallies

    def spread_for(self, paths: Sequence[str], sizes: Sequence[int]) -> Spread:
        """Of a new part with these members. It has room for the folder to grow."""

        def loss(sector_size: int) -> int:
            padded = (size + -size % sector_size for size in sizes)
            starts = accumulate(padded, initial=0)
            members = (
                Member(path, size, 0, start)
                for path, size, start in zip(paths, sizes, starts, strict=False)
            )
            need = self.tally(members, {0: Spread(self._spec, 0, sector_size, 1)})[0].need
            return max(need, self._least_loss + -self._least_loss % sector_size)

        return spread_surviving(sizes, loss, self._spec)

    def parts_to_take_in(
        self, gathered: Sequence[int], parts: Mapping[int, Tally], room: float
    ) -> list[int]:
        """Those that go into the new part too. `room` is what there is time to read."""
        size, taken = sum(gathered), []
        need = max((size for size in gathered if size <= self.largest_file), default=0)
        excess = sum(self._excess(sure_run(tally.spread), tally.living) for tally in parts.values())
        for number, tally in sorted(parts.items(), key=lambda item: item[1].living):
            own = self._excess(min(size, max(need, self._least_loss)), size)
            is_dear = self.total >= _LEAST_FOR_A_LIMIT and excess + own > _MOST_EXCESS * self.total
            is_small = bool(gathered) and tally.living < _GROWTH * max(size, _LEAST_GATHERED)
            fits = size + tally.living < min(2 * self.part_size, _LARGEST_PART, room)
            if not (fits and (is_small or is_dear)):
                break
            taken.append(number)
            size, need = size + tally.living, max(need, tally.need)
            excess -= self._excess(sure_run(tally.spread), tally.living)
        # One part that is written anew by itself would cost just as much again.
        return taken if gathered or len(taken) > 1 else []

    def batches(self, items: Sequence[T], sizes: Sequence[int], room: float) -> Iterator[list[T]]:
        """Of about equal size, so that none is so small as to need more parity than the others."""
        total = sum(sizes)
        count = max(1, total // self.part_size, -(-total // max(1, int(min(_LARGEST_PART, room)))))
        batch: list[T] = []
        done = cuts = 0
        for item, size in zip(items, sizes, strict=True):
            if batch and (
                size > _LARGEST_PART or (size and (done + size // 2) * count > total * (cuts + 1))
            ):
                yield batch
                batch, cuts = [], (done + size // 2) * count // total
            batch.append(item)
            done += size
        yield from [batch] if batch else []

    @property
    def _least_loss(self) -> int:
        return int(_SCATTER * _FOLDER_SHARE * min(self.total, _LARGEST_PART))

    def _excess(self, sure: int, living: int) -> float:
        return max(
            0.0, _WITH_ENVELOPE * (sure - living * self._spec.redundancy / self._spec.dimension)
        )

    def _topmost_promised(self, folder: str) -> str | None:
        top = None
        while folder and self._folders[folder] <= self._largest_folder:
            top, folder = folder, folder.rpartition("/")[0]
        return top


def largest_promised(total: int) -> int:
    """The largest file that is sure to come back in a folder of this size."""
    return min(int(total * _FILE_SHARE), _MOST_PROMISED)


def _with_parents(folder: str) -> Iterator[str]:
    while folder:
        yield folder
        folder = folder.rpartition("/")[0]
