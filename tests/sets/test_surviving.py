"""Parity by what must survive, and by room."""

import random

import pytest

from eccstream import UsageError
from eccstream.disk.reading import no_progress
from eccstream.parity.sizing import spread_for, sure_run
from eccstream.sets.surviving import EVERYTHING, Room, Survive
from eccstream.sets.writer import make_set
from tests.parity.test_one_pass import Counted, listed


@pytest.mark.parametrize("seed", range(20))
def test_a_size_counts_the_padding_that_it_may_span(seed):
    rng = random.Random(seed)
    sizes = [rng.choice([0, 1, 70, 3000, 20_000]) for _ in range(60)]
    manifest, loss = listed(sizes), rng.choice([1, 100, 5000, 60_000])
    spread = Survive(loss).spread(manifest)
    size, offsets = spread.sector_size, manifest.offsets(spread.sector_size)
    sectors = [(offsets[m + 1] + at) // size for m, n in enumerate(sizes) for at in range(n)]
    worst = max(last - first + 1 for first, last in zip(sectors, sectors[loss - 1 :], strict=False))
    assert worst * size <= Survive(loss)._run(manifest, size) <= sure_run(spread)


@pytest.mark.parametrize("sizes", [[1], [5000] * 9, [1 << 20] * 999, [1 << 40]], ids=len)
def test_one_code_is_sure_of_everything(sizes):
    spread = spread_for(sizes, EVERYTHING)
    assert sure_run(spread) == spread.size


@pytest.mark.parametrize("room", [400_000, 1_000_000, 4_000_000])
@pytest.mark.parametrize("sizes", [[5_000_000], [2000] * 2500], ids=len)
def test_a_room_is_filled_and_never_passed(tmp_path, sizes, room):
    manifest = listed(sizes)
    spread = Room(room).spread(manifest)
    data = Counted(random.Random(1).randbytes(spread.size))
    assert (
        0.85 * room < make_set(str(tmp_path / "s"), manifest, spread, data, no_progress, id) <= room
    )


def test_what_cannot_be_done_is_refused():
    with pytest.raises(UsageError, match=r"fits in 1.0 KiB; it needs 1\d\d.\d KiB"):
        Room(1024).spread(listed([5_000_000]))
    with pytest.raises(UsageError, match="no folder in it"):
        Survive.parse("Folder").spread(listed([5]))
    with pytest.raises(UsageError, match="file, folder, all, or a size"):
        Survive.parse("disc")
