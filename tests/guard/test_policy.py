"""Years of a large library, in sizes alone."""

import random
from itertools import accumulate

import pytest

from eccstream.codes.spec import LONG_CODE
from eccstream.guard.policy import Member, Promise, largest_promised
from eccstream.parity.sizing import sure_run

pytestmark = pytest.mark.slow

MIB, GIB = 1 << 20, 1 << 30


class Library:
    def __init__(self):
        self.members, self.spreads, self.read, self.made = [], {}, 0, 0

    def add(self, files):
        promise = Promise([*(one[:2] for one in self.members), *files], LONG_CODE)
        tallies = promise.tally(self.members, self.spreads)
        free = {number: tally for number, tally in tallies.items() if tally.keeps_promise()}
        old = tallies.keys() - free
        gathered = [size for _, size in files] + [m.size for m in self.members if m.part in old]
        old.update(promise.parts_to_take_in(gathered, free, float("inf")))
        files = sorted([*files, *(one[:2] for one in self.members if one.part in old)])
        self.members = [one for one in self.members if one.part not in old]
        self.spreads = {n: spread for n, spread in self.spreads.items() if n not in old}
        for batch in promise.batches(files, [size for _, size in files], float("inf")):
            self.made += 1
            paths, sizes = zip(*batch, strict=True)
            spread = self.spreads[self.made] = promise.spread_for(paths, sizes)
            starts = accumulate((size + -size % spread.sector_size for size in sizes), initial=0)
            self.members += map(Member, paths, sizes, [self.made] * len(sizes), starts)
            self.read += sum(sizes)
        return promise


@pytest.mark.parametrize("largest", [8 * MIB, 2 * GIB])
def test_through_years_of_growth_the_promise_holds_and_parts_stay_few(largest):
    rng, library, added = random.Random(largest), Library(), 0
    library.add([(f"old/{n // 10}/{n}", rng.randrange(largest)) for n in range(100)])
    library.read = 0
    for week in range(150):
        files = [(f"new/{week:03}/{n}", rng.randrange(largest)) for n in range(rng.randint(1, 3))]
        promise, added = library.add(files), added + sum(size for _, size in files)
        assert all(
            t.keeps_promise() for t in promise.tally(library.members, library.spreads).values()
        )
        assert all(
            one.size <= sure_run(library.spreads[one.part])
            for one in library.members
            if one.size <= promise.largest_file
        )
        assert len(library.spreads) <= 20
    assert library.read <= 20 * added


def test_the_largest_promised_file():
    assert [largest_promised(size) for size in (100 * MIB, 1000 * GIB)] == [5 * MIB, 4 * GIB]
