import random
import zlib

import pytest

from eccstream import kernel

pytestmark = pytest.mark.usefixtures("variant")

LABEL, STEP, KEY = bytes(range(1, 10)) + bytes(3), 1 << 10, 0x9E3779B1


def xor(left, right):
    return (int.from_bytes(left) ^ int.from_bytes(right)).to_bytes(len(left))


def sector(place, body):
    label = (int.from_bytes(LABEL, "little") + (place * STEP << 64)).to_bytes(12, "little")
    sealed = label + xor(body, KEY.to_bytes(4, "little") * (len(body) // 4))
    return sealed + zlib.crc32(sealed).to_bytes(4, "little")


def frame(data, size, columns, checks, shifts):
    """A frame, made one sector at a time."""
    body = size - 16
    bodies = [data[at : at + body] for at in range(0, len(data), body)]
    stripes = -(-len(bodies) // len(columns))
    cells = [bytes(body)] * (stripes * len(columns) - len(bodies)) + bodies
    for check in range(checks):
        for column in range(stripes):
            stripe, total = column + shifts[len(columns) + check], bytes(body)
            for shard in (s for s, bits in enumerate(columns) if bits >> check & 1):
                total = xor(total, cells[shard * stripes + (stripe - shifts[shard]) % stripes])
            bodies.append(total)
    return b"".join(sector(place, body) for place, body in enumerate(bodies))


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize(
    ("size", "count", "dimension", "checks"),
    [(32, 1, 64, 8), (32, 7, 4, 3), (64, 65, 64, 8), (256, 90, 40, 20), (1024, 301, 33, 9)],
)
def test_a_sealed_frame_is_as_the_format_says(size, count, dimension, checks, rotated):
    chance, stripes = random.Random(count), -(-count // dimension)
    data = chance.randbytes(count * (size - 16))
    columns = [chance.getrandbits(checks) for _ in range(dimension)]
    shifts = [chance.randrange(stripes) * rotated for _ in range(dimension + checks)]
    expected = frame(data, size, columns, checks, shifts)
    code = kernel.pack_columns(columns, checks), checks, shifts if rotated else None
    for one, two in [(0, 0), (0, len(data)), (5, len(data) - 3), (5, 6), (len(data),) * 2]:
        parts = data[:one], data[one:two], data[two:]
        assert kernel.seal_frame(*parts, (LABEL, STEP, KEY, size), *code) == expected


@pytest.mark.parametrize("size", [32, 128, 1024])
def test_opening_unmasks_and_names_the_bad_sectors(size):
    bodies = [random.Random(place).randbytes(size - 16) for place in range(50)]
    wire = bytearray(b"".join(sector(7 + i, body) for i, body in enumerate(bodies)))
    stamp, out = (LABEL, STEP, KEY, size), bytearray(40 * (size - 16))
    assert kernel.open_sectors(wire, stamp, 7, out) == []
    assert out == b"".join(bodies[:40])

    wire[2 * size : 3 * size] = sector(0, bodies[2])  # whole, but of another place
    assert kernel.open_sectors(wire, stamp, 7, out) == [9]
    for at in (0, 5 * size + 11, 45 * size + 20, len(wire) - 1):
        wire[at] ^= 4
    assert kernel.open_sectors(wire, stamp, 7, out) == [7, 9, 12, 52, 56]
    assert out == b"".join(bodies[:40])
    assert kernel.open_sectors(b"", stamp, 0, bytearray()) == []


STAMP = LABEL, STEP, KEY, 32


@pytest.mark.parametrize(
    ("name", "arguments", "complaint"),
    [
        ("seal_frame", (bytes(17), b"", b"", STAMP, b"1", 8, None), "whole bodies"),
        ("seal_frame", (b"", b"", b"", STAMP, b"1", 8, None), "whole bodies"),
        ("seal_frame", (bytes(16), b"", b"", STAMP, b"", 8, None), "a column a shard"),
        ("seal_frame", (bytes(16), b"", b"", STAMP, b"123", 9, None), "a column a shard"),
        ("seal_frame", (bytes(16), b"", b"", STAMP, b"1", 0, None), "checks"),
        ("seal_frame", (bytes(16), b"", b"", STAMP, bytes(513), 4097, None), "checks"),
        ("seal_frame", (bytes(16), b"", b"", STAMP, b"1", 1, [0]), "a turn a shard"),
        ("seal_frame", (bytes(32), b"", b"", STAMP, b"1", 1, [0, 2]), "within a row"),
        ("open_sectors", (bytes(32), (b"short", 1, 1, 32), 0, bytearray()), "12 bytes"),
        ("open_sectors", (bytes(2048), (LABEL, 1, 1, 2048), 0, bytearray()), "that size"),
        ("open_sectors", (bytes(40), (LABEL, 1, 1, 40), 0, bytearray()), "that size"),
        ("open_sectors", (bytes(33), STAMP, 0, bytearray()), "must be whole"),
        ("open_sectors", (bytes(32), STAMP, -1, bytearray()), "no such place"),
        ("open_sectors", (bytes(32), STAMP, 0, bytearray(15)), "whole bodies"),
        ("open_sectors", (bytes(32), STAMP, 0, bytearray(32)), "whole bodies"),
        ("allocate", (-1,), "not negative"),
        ("copy", (bytes(3), bytearray(4)), "same size"),
    ],
)
def test_sizes_are_checked(name, arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        getattr(kernel, name)(*arguments)


@pytest.mark.parametrize("size", [0, 9, 100_000, 5 << 20])
def test_new_buffers_are_writable_and_copies_may_overlap(size):
    data, buffer = random.Random(size).randbytes(size), kernel.allocate(size)
    kernel.copy(data, buffer)
    kernel.copy(buffer[size // 3 :], buffer[: size - size // 3])
    assert buffer[: size - size // 3].tobytes() == data[size // 3 :]


def test_memory_that_is_still_looked_at_is_never_handed_out_again():
    chance, live = random.Random(0), {}
    for number in range(60):
        buffer = kernel.allocate(chance.choice([4, 5, 9, 17, 41]) << 20)
        buffer[0] = buffer[-1] = number
        live[number] = buffer[:1], buffer[-1:]
        if len(live) > 3:
            del live[chance.choice(list(live))]
        assert all(first[0] == last[0] == mark for mark, (first, last) in live.items())


def test_more_memory_than_there_is_is_an_error():
    with pytest.raises(MemoryError):
        kernel.allocate(1 << 60)
