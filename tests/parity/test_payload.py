"""Reading a little of a large set."""

import random
import zlib

import pytest

from eccstream.disk.reading import no_progress
from eccstream.parity import envelope
from eccstream.parity.sectors import table_turn
from eccstream.parity.sizing import spread_surviving
from eccstream.sets.stored import StoredSet
from eccstream.sets.writer import make_set
from tests.parity.test_one_pass import Counted, listed
from tests.support import overwritten, random_bytes

SIZE = 24 << 20


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path, data = tmp_path_factory.mktemp("set") / "part", Counted(random_bytes(SIZE))
    spread = spread_surviving([SIZE], SIZE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(envelope, "_LONG_SPAN_UP_TO", 0)
        make_set(str(path), listed([SIZE]), spread, data, no_progress, id, part=True)
    return path.read_bytes()


def crcs_are_right(body):
    data, turn = random_bytes(SIZE), table_turn(1024)
    for number in random.Random(4).sample(range(SIZE // 1024), 9):
        sector = data[1024 * number :][:1024]
        table, lost = body.crcs(number, 1)
        assert (table[0], lost) == (zlib.crc32(sector[turn:] + sector[:turn]), None)


def test_only_the_head_and_the_table_are_read(stored):
    opened = StoredSet(file := Counted(stored))
    assert opened.header.part
    assert file.count < 8192
    crcs_are_right(opened.body())
    assert file.count < len(stored) / 5


@pytest.mark.parametrize(
    "harm",
    [
        lambda data: overwritten(data, 0, bytes(5000)),
        lambda data: overwritten(data, 5 << 20, bytes(3 << 20)),
        lambda data: data[: 9 << 20] + data[(9 << 20) + 77 :],
    ],
    ids=["head", "lost frames", "slip"],
)
def test_damage_only_costs_reads(stored, harm):
    body = StoredSet(Counted(harm(stored))).body()
    crcs_are_right(body)
    assert None not in body.digests()


def test_the_head_of_another_set_is_not_believed(stored, tmp_path):
    spread = spread_surviving([5000], 1)
    make_set(str(tmp_path / "s"), listed([5000]), spread, Counted(bytes(spread.size)), id, id)
    other = (tmp_path / "s").read_bytes()[:1024]
    assert StoredSet(Counted(overwritten(stored, 0, other))).spread.size == SIZE
