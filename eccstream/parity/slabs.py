"""Stream a band's slabs past its parity, in few seeks and on two cores."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

from eccstream import kernel
from eccstream.disk.fetching import Fetch, fetched, is_at_hand
from eccstream.disk.reading import RandomAccess
from eccstream.parity.sectors import Gaps, read_gaps
from eccstream.parity.spread import Spread
from eccstream.stream.sector import FULL_SECTOR
from eccstream.stripes.code import stripe_code

T = TypeVar("T")

BAND_MEMORY = 134 << 20
"""For a band's parity and the slabs on their way past it. The rest of 200 MiB is for the
interpreter and the sidecar's own frames."""

_WORTH_A_SEEK = (1 << 20) * 33 // 32
"""A MiB, and a little for the seeks between the data and its sidecar."""
_ENOUGH_SLABS, _ENOUGH_BYTES = 64, 8 << 20
"""Each group of slabs costs a pass over all the parity. Past this size, that no longer shows."""
_READ_BYTES = 512 << 10
"""Small slabs are read this much at a time, which stays in the cache for the digests and CRCs."""
_WORTH_A_THREAD = 4 << 20


class Stretch(NamedTuple):
    """Slabs that were read at once.

    Attributes:
        data: Whole slabs, with zeros past the end of the data and in the `gaps`.
        length: How much of `data` lies before the end.
    """

    offset: int
    data: memoryview
    length: int
    gaps: Gaps


class _Slice(NamedTuple):
    number: int
    among: int


_WHOLE, _HALVES = [_Slice(0, 1)], [_Slice(0, 2), _Slice(1, 2)]


def _group_slabs(spread: Spread, memory: int) -> int:
    """How many slabs are in memory at a time: whole pieces, where the slabs follow each other."""
    room = (memory - spread.parity_size) // spread.slab_size
    slabs = min(room, max(_ENOUGH_SLABS, _ENOUGH_BYTES // spread.slab_size), spread.slabs)
    return max(1, -(-slabs // spread.slabs_in_piece)) * spread.slabs_in_piece


def add_parity(
    file: RandomAccess,
    spread: Spread,
    band: int,
    sums: memoryview,
    look: Callable[[Stretch], None],
    memory: int = BAND_MEMORY,
    *,
    fresh: bool = False,
) -> None:
    """XOR the parity of a band, as the file is now, into `sums`.

    Args:
        file: The data.
        spread: Its layout.
        band: The band's number.
        sums: The band's parity shards, joined.
        look: Called for each stretch before it counts, on either thread. It may change the bytes.
        memory: For `sums` and the slabs together.
        fresh: This is new parity: `sums` holds nothing yet, and an unreadable block is an error.
    """
    slabs, size, step = spread.slabs_of(band), spread.slab_size, _group_slabs(spread, memory)
    # Only a set of small files has small sectors in several bands, and each of those is a seek.
    bridged = _bridged_gaps(slabs, size) if spread.sector_size == FULL_SECTOR else {}
    group = kernel.allocate(step * size)
    at_once = (
        1 if spread.bands > 1 else -(-_READ_BYTES // spread.piece_size) * spread.slabs_in_piece
    )
    threads = spread.size >= _WORTH_A_THREAD
    # Without the kernel, two threads that both call numpy only wait for each other.
    halves = threads and kernel.in_use() != kernel.TWIN

    def read(slab: int, data: memoryview) -> Stretch:
        length = min(len(data), spread.size - slab * size)
        data[length:] = bytes(len(data) - length)
        gaps = read_gaps(file, data[:length], slab * size, fresh)
        return Stretch(slab * size, data, length, gaps)

    def stretches(chosen: list[int]) -> Iterator[Fetch[Stretch]]:
        for at in range(0, len(chosen), at_once):
            slab, data = chosen[at], group[at * size : min(at + at_once, len(chosen)) * size]
            end = min(slab * size + len(data), spread.size)
            if threads and is_at_hand(file, end):
                yield partial(read, slab, data)
                continue
            for skipped in range(slab - bridged.get(slab, 0), slab):
                read_gaps(file, data, skipped * size)
            yield fetched(read(slab, data))

    for first in range(0, len(slabs), step):
        chosen = slabs[first : first + step]
        _share(lambda stretch: look(stretch()), stretches(chosen), threads)
        shards = group[: len(chosen) * size].cast("B", (len(chosen), size))
        add = partial(_add_slice, spread, first, shards, sums, first > 0 or not fresh)
        _share(add, iter(_HALVES if halves else _WHOLE), halves)


def _bridged_gaps(slabs: list[int], slab_size: int) -> dict[int, int]:
    """For some slabs, how many before them to read as well, since that beats a seek.

    Slabs are under a MiB only where there are few bands, and then the gaps are short. The
    shortest are read through until each seek that is left gains a MiB.
    """
    gaps = sorted((after - before - 1, after) for before, after in pairwise(slabs))
    too_many = len(slabs) - max(1, len(slabs) * slab_size // _WORTH_A_SEEK)
    return {slab: gap for gap, slab in gaps[: max(0, too_many)] if gap * slab_size < 2 << 20}


def _add_slice(
    spread: Spread, first: int, shards: memoryview, sums: memoryview, add: bool, part: _Slice
) -> None:
    """Work on one slice of the bytes of every slab."""
    code, stop, size = stripe_code(spread.spec), first + len(shards), spread.slab_size
    width = size // part.among
    out = sums.cast("B", (part.among * code.redundancy, width))[part.number :: part.among]
    turns = [
        (part.number * width - shift * spread.sector_size) % size
        for shift in spread.shifts[first:stop]
    ]
    kernel.multiply(code.matrix_of(first, stop), shards, out, add, turns)


def _share(work: Callable[[T], None], items: Iterator[T], helped: bool) -> None:
    """Work on all items, on a second thread too if `helped`. One at a time makes the next item."""
    turn = threading.Lock()
    failures: list[BaseException] = []

    def run() -> None:
        try:
            while not failures:
                with turn:
                    item = next(items, None)
                if item is None:
                    return
                work(item)
        except BaseException as error:
            failures.append(error)

    helper = threading.Thread(target=run, daemon=True)
    if helped:
        helper.start()
    run()
    if helped:
        helper.join()
    if failures:
        raise failures[0]
