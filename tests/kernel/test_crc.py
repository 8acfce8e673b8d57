import random
import zlib

import numpy as np
import pytest

from eccstream import kernel
from eccstream.stripes.kernels import row_crcs, window_crcs

pytestmark = pytest.mark.usefixtures("variant")
DATA = random.Random(1).randbytes(400_000)


def turned_crc(row, turn):
    return zlib.crc32(bytes(row[turn:]) + bytes(row[:turn]))


def test_every_short_length_and_turn():
    for width in (*range(300), *range(950, 1090)):  # up to 1,024 there is a quicker way
        row = np.frombuffer(DATA, np.uint8, width, width).reshape(1, width).copy()
        for turn in {0, min(1, width), width // 3, width}:
            assert row_crcs(row, turn).tolist() == [turned_crc(row[0], turn)]


@pytest.mark.parametrize(("count", "width", "turn"), [(0, 8, 0), (300, 1020, 0), (40, 4096, 1657)])
def test_strided_rows(count, width, turn):
    rows = np.frombuffer(DATA, np.uint8, count * (width + 7)).reshape(-1, width + 7)[::-1, 3:-4]
    assert row_crcs(rows, turn).tolist() == [turned_crc(row, turn) for row in rows]


@pytest.mark.parametrize(("width", "turn"), [(1, 0), (64, 25), (64, 64), (1024, 0), (1024, 409)])
@pytest.mark.parametrize("count", [0, 1, 2, 5, 700])
def test_windows(width, turn, count):
    data = DATA[: width + count - 1]
    expected = [turned_crc(data[at : at + width], turn) for at in range(count)]
    assert window_crcs(data, width, turn).tolist() == expected


@pytest.mark.parametrize(
    ("name", "arguments", "complaint"),
    [
        ("crc_rows", (np.zeros((2, 8), np.uint8), 9, bytearray(8)), "within a row"),
        ("crc_rows", (np.zeros((2, 8), np.uint8), -1, bytearray(8)), "within a row"),
        ("crc_rows", (np.zeros((2, 8), np.uint8), 0, bytearray(7)), "a word a row"),
        ("crc_windows", (bytes(8), 9, 0, bytearray(4)), "within the data"),
        ("crc_windows", (bytes(8), 0, 0, bytearray(36)), "within the data"),
        ("crc_windows", (bytes(8), 4, 5, bytearray(20)), "within a row"),
        ("crc_windows", (bytes(8), 4, 0, bytearray(16)), "a word a row"),
    ],
)
def test_sizes_are_checked(name, arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        getattr(kernel, name)(*arguments)
