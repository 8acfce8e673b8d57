import numpy as np
import pytest

from eccstream import kernel

pytestmark = pytest.mark.usefixtures("variant")


def noise(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).integers(0, 256, shape, np.uint8)


def packed(bits):
    return np.packbits(bits.T, axis=1, bitorder="little").tobytes()


def product(bits, shards):
    sums = [np.bitwise_xor.reduce(shards[row == 1], axis=0) for row in bits]
    return np.array(sums, np.uint8).reshape(len(bits), shards.shape[1])


SHAPES = [
    (1, 1, 1), (8, 64, 32), (8, 64, 1008), (7, 33, 5000), (9, 31, 4104), (65, 100, 129),
    (110, 913, 1024), (24, 40, 33_001), (3, 5, 330_000), (4, 0, 70), (0, 4, 70), (4, 4, 0),
]  # fmt: skip


@pytest.mark.parametrize(("checks", "count", "width"), SHAPES)
def test_product_of_strided_shards_touches_nothing_else(checks, count, width):
    bits, shards = noise(checks, count) & 1, noise(count, width + 5)[::-1, 3 : 3 + width]
    room = noise(checks, width + 9, seed=1)
    expected = room.copy()
    expected[:, 2 : 2 + width] = product(bits, shards)
    kernel.multiply(packed(bits), shards, room[:, 2 : 2 + width])
    assert np.array_equal(room, expected)


@pytest.mark.parametrize(("checks", "count", "width"), SHAPES)
def test_turned_shards_accumulate(checks, count, width):
    bits, shards, out = noise(checks, count) & 1, noise(count, width), noise(checks, width, seed=1)
    turns = np.random.default_rng(width).integers(0, width + 1, count)
    turns[:2] = [width, 0][:count]
    rolled = [np.roll(shard, -turn) for shard, turn in zip(shards, turns, strict=True)]
    expected = out ^ product(bits, np.array(rolled, np.uint8).reshape(count, width))
    narrow = out[:, : width // 3].copy()
    kernel.multiply(packed(bits), shards, narrow, True, turns)
    assert np.array_equal(narrow, expected[:, : width // 3])
    kernel.multiply(packed(bits), shards, out, True, turns)
    assert np.array_equal(out, expected)


@pytest.mark.parametrize("width", [16, 1024, 8192])
@pytest.mark.parametrize(
    "columns", [[1, 2, 4, 7, 7, 11], [0, 0, 1, 1, 1, 0], [1 << 39, 3, 1 << 20]]
)
def test_odd_repeated_empty_and_sparse_columns(columns, width):
    checks = max(4, max(columns).bit_length())
    bits = np.array([[column >> check & 1 for column in columns] for check in range(checks)])
    shards, out = noise(len(columns), width), bytearray(checks * width)
    matrix = kernel.pack_columns(columns, checks)
    kernel.multiply(matrix, shards.data, memoryview(out).cast("B", (checks, width)))
    assert out == product(bits, shards).tobytes()


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"matrix": bytes(3)}, "a column a shard"),
        ({"matrix": noise(8)[::2]}, "must be contiguous"),
        ({"shards": noise(4, 9)}, "of one width"),
        ({"shards": noise(32)}, "2-D bytes"),
        ({"shards": noise(4, 32).view(np.uint32)}, "2-D bytes"),
        ({"shards": noise(4, 16)[:, ::2]}, "each row must be contiguous"),
        ({"out": noise(4097, 8)}, "too many checks"),
        ({"out": np.frombuffer(bytes(16), np.uint8).reshape(2, 8)}, "read-only"),
        ({"shards": noise(4, 7), "turns": [0] * 4}, "of one width"),
        ({"turns": [0, 0, 0]}, "a turn a shard"),
        ({"turns": [0, 0, 0, 9]}, "within a row"),
        ({"turns": [0, -1, 0, 0]}, "within a row"),
        ({"turns": [0, 1 << 70, 0, 0]}, "within a row"),
    ],
)
def test_sizes_and_strides_are_checked(change, complaint):
    good = {"matrix": bytes(4), "shards": noise(4, 8), "out": noise(2, 8), "add": 0, "turns": None}
    with pytest.raises(ValueError, match=complaint):
        kernel.multiply(*(good | change).values())
