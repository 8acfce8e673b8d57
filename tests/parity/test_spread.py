"""The layout of format 2: what it costs, and how it shares damage out among the stripes."""

import numpy as np
import pytest

from eccstream.codes.spec import parse_spec
from eccstream.errors import FormatError, VersionError
from eccstream.parity.envelope import write_container
from eccstream.parity.spread import Spread
from eccstream.sidecar.layout import Header, Layout, choose_layout
from eccstream.stream.strength import longest_run
from tests.support import KIB, MIB

STRIPE = 913 * KIB
SPARE_CHECKS = 14
"""With so many left over, erasures in a stripe fail about once in 16,000 times."""


def test_the_long_code_is_the_default_from_one_mebibyte():
    assert choose_layout(None, MIB - 1) == Layout.choose(parse_spec("secded:72,64"), MIB - 1)
    assert str(choose_layout(None, MIB).spec) == "bch:1023,913"
    assert isinstance(choose_layout(parse_spec("bch"), 0), Spread)
    assert isinstance(choose_layout(parse_spec("secded:72,64"), 1 << 30), Layout)


@pytest.mark.parametrize(
    "size", [MIB, 1_095_789, 4 * MIB, *(n * STRIPE + 1 for n in (2, 5, 30, 31, 36))]
)
def test_cost_where_the_last_stripe_is_nearly_empty(size):
    payload = Header(choose_layout(None, size), 0, bytes(255)).payload_size
    stored = write_container([bytes(payload)], payload, len)
    assert stored <= (0.17 if size < 4 * MIB else 0.15) * size


@pytest.mark.parametrize(("bands", "width"), [(1, 1), (1, 7), (3, 5), (4, 1)])
def test_a_stripe_has_one_sector_of_each_shard(bands, width):
    spread = Spread(parse_spec("bch:15,7"), 7 * bands * width * 8, 8, width)
    stripes = spread.stripes_of(np.arange(spread.sectors)).reshape(7, -1)
    assert (np.sort(stripes) == np.arange(bands * width)).all()
    for band in range(bands):
        slabs = spread.slabs_of(band)
        assert [slab // bands for slab in slabs] == list(range(7))
        assert {spread.band_of(slab) for slab in slabs} == {band}
        assert (stripes.reshape(-1, width)[slabs] // width == band).all()


@pytest.mark.parametrize("size", [MIB, 3 * MIB, 64 * MIB, 1 << 30])
def test_a_run_of_a_tenth_is_within_the_promised_one(size):
    spread = Spread.choose(None, size)
    run = longest_run(spread.spec, spread.stripes, spread.sector_size)
    assert run >= size / 10
    for start in (0, size // 3 | 1023, size - run):
        assert spread.worst_stripe([(start, start + run)]) <= spread.spec.redundancy


@pytest.mark.parametrize("size", [MIB, 12 * MIB, 64 * MIB, 1 << 30])
def test_holes_that_repeat_do_not_pile_up(size):
    spread = Spread.choose(None, size)
    shard = spread.stripes * spread.sector_size
    own = [spread.slab_size, shard // 2, shard, 2 * shard, 3 * shard, 64 * shard]
    for period in (period for period in [*own, MIB // 8, MIB] if 80 * KIB <= period <= size):
        holes = [(at, min(size, at + period // 20)) for at in range(333, size, period)]
        assert spread.worst_stripe(holes) <= spread.spec.redundancy - SPARE_CHECKS, period


def test_six_percent_of_the_blocks_of_a_gibibyte():
    spread, blocks = Spread.choose(None, 1 << 30), 1 << 18
    lost = np.random.default_rng(0).choice(blocks, int(0.06 * blocks), replace=False) * 4096
    worst = spread.worst_stripe(zip(lost.tolist(), (lost + 4096).tolist(), strict=True))
    assert 55 < worst <= spread.spec.redundancy - SPARE_CHECKS


def test_a_header_comes_back():
    header = Header(Spread.choose(None, 10 << 30), -1_234_567_890_123, b"name")
    assert Header.unpack(header.pack())._replace(name=b"name") == header


@pytest.mark.parametrize(
    ("code", "size", "sector_size", "width"),
    [
        ("bch:15,7", 1, 0, 1),
        ("bch:15,7", 1, 12, 1),
        ("bch:15,7", 1, 1032, 1),
        ("bch:15,7", 1, 8, 0),
        ("bch:15,7", 1, 8, 2049),
        ("bch:15,7", 1 << 63, 8, 1),
        ("bch:1023,513", 1, 1024, 515),  # just over 256 MiB of parity in a band
    ],
)
def test_sizes_are_bounded_before_they_are_believed(code, size, sector_size, width):
    with pytest.raises(FormatError, match="malformed"):
        Spread.unpack(Spread(parse_spec(code), size, sector_size, width).pack())


@pytest.mark.parametrize("start", [b"\x03\x20", b"\x7b\x00", b"\x02\x20\x04\x00"])
def test_a_later_format_or_code_is_newer(start):
    packed = Header(Spread.choose(None, MIB), 0, b"").pack()
    with pytest.raises(VersionError):
        Header.unpack(start + packed[len(start) :])
