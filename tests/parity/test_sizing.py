"""What a layout is called sure of does come back."""

import random

import pytest

from eccstream.codes.spec import LONG_CODE
from eccstream.disk.reading import no_progress
from eccstream.parity.envelope import container_size, write_container
from eccstream.parity.faults import FaultMap
from eccstream.parity.rebuild import rebuild
from eccstream.parity.sizing import spread_for, spread_surviving, spread_within, sure_run
from eccstream.sets.stored import StoredSet
from eccstream.sets.writer import make_set
from tests.parity.test_one_pass import Counted, listed

MIB = 1 << 20


@pytest.mark.parametrize("share", [0.05, 0.34, 1])
@pytest.mark.parametrize("sizes", [[1], [1000], [9000] * 30, [MIB, 5, 300_001]], ids=str)
def test_the_sure_run_comes_back_wherever_it_lies(tmp_path, sizes, share):
    rng, spread = random.Random(3), spread_surviving(sizes, int(share * sum(sizes)))
    size, run = spread.sector_size, sure_run(spread)
    assert run >= int(share * sum(sizes))
    data = b"".join(rng.randbytes(length) + bytes(-length % size) for length in sizes)
    make_set(str(tmp_path / "set"), listed(sizes), spread, Counted(data), no_progress, id)
    stored = StoredSet(Counted((tmp_path / "set").read_bytes()))
    for start in {0, rng.randint(0, (len(data) - run) // size) * size, len(data) - run}:
        with FaultMap(spread) as faults:
            faults.gone(start, run)
            left = Counted(data[:start] + bytes(run) + data[start + run :])
            with rebuild(left, faults, stored.body()) as mended:
                assert mended.read(0, len(data)).data.tobytes() == data


@pytest.mark.parametrize("share", [0.1, 0.34, 0.6, 1])
@pytest.mark.parametrize("files", [1, 300, 20_000])
def test_it_costs_little_more_than_the_loss(files, share):
    loss = int(share * files * 3 * MIB)
    assert loss < spread_surviving([3 * MIB] * files, loss).body_size < 1.1 * loss


def test_the_least_code_is_kept_if_it_is_enough():
    sizes = [MIB] * 100
    assert spread_surviving(sizes, MIB, LONG_CODE) == spread_for(sizes)
    assert sure_run(spread_surviving(sizes, 20 * MIB, LONG_CODE)) >= 20 * MIB
    assert spread_surviving([0], 5).size == 0


@pytest.mark.parametrize("room", [5 * MIB, 40 * MIB, 99 * MIB])
def test_a_room_is_filled(room):
    spread = spread_within([MIB] * 100, lambda spread: spread.body_size <= room)
    assert 0.8 * room < sure_run(spread) < spread.body_size <= room


@pytest.mark.parametrize("payload", [100, 32 << 10, 40_000, 20 * MIB, 32 * MIB, 35 * MIB + 1])
def test_the_size_of_the_file_is_foreseen(payload):
    assert container_size(payload) == write_container([bytes(payload)], payload, len)


def test_too_little_room():
    assert spread_within([MIB] * 100, lambda spread: spread.body_size <= MIB) is None
