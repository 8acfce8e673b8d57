import random
import zlib

import pytest

import eccstream
from eccstream import kernel
from eccstream.stream.scanner import _RULES as RULES

pytestmark = pytest.mark.usefixtures("variant")


def sighted_slowly(data, limit):
    """The rule of the format, tried at each byte."""
    runs = []
    for at in range(min(limit, len(data) - 11)):
        label = int.from_bytes(data[at : at + 12], "little")
        size = 32 << (label >> 8 & 7)
        if label & 255 != 0xEC or size > 1024 or at + size > len(data):
            continue
        if size < 1024 and label >> 24 & (1 << 21) - 1 > 4096:
            continue
        next_two = [data[at + step * size :][:12] for step in (1, 2)]
        proofs = (
            label >> 11 & 7 < 4,
            next_two == [(label + (step << 74)).to_bytes(13, "little")[:12] for step in (1, 2)],
            zlib.crc32(data[at : at + size - 4]).to_bytes(4, "little") == data[at + size - 4 :][:4],
        )
        if sum(proofs) >= 2:
            place = label >> 74
            key = (label % (1 << 74)).to_bytes(12, "little"), size, at - place * size
            first, count = runs.pop()[3::2] if runs and runs[-1][:3] == key else (place, 0)
            runs.append((*key, first, place, count + 1))
    return runs


def of_a_later_family(count):
    labels = (0xEC | 7 << 11 | 1 << 24 | place << 74 for place in range(count))
    sectors = (label.to_bytes(28, "little") for label in labels)
    return b"".join(sector + zlib.crc32(sector).to_bytes(4, "little") for sector in sectors)


@pytest.mark.parametrize("seed", range(6))
def test_sectors_are_sighted_among_slips_noise_and_marks(seed):
    chance, encoder = random.Random(seed), eccstream.Encoder(live=True)
    parts = [encoder.feed(chance.randbytes(size)) + encoder.flush() for size in (9, 300, 2000)]
    parts += [eccstream.encode(b"x"), b"\xec" * 99, of_a_later_family(4), chance.randbytes(999)]
    chance.shuffle(parts)
    data = bytearray(b"".join(parts))
    for _ in range(4 * seed):
        at = chance.randrange(len(data))
        data[at : at + chance.randrange(3)] = chance.randbytes(chance.randrange(3))
    assert len(sighted_slowly(data, len(data))) >= 4
    for size, limit in [(len(data), len(data) + 9), (len(data) - 13, 5000), (11, 11), (0, 0)]:
        assert kernel.sight_sectors(data[:size], limit, RULES) == sighted_slowly(data[:size], limit)


@pytest.mark.parametrize(
    ("limit", "rules", "complaint"),
    [
        (-1, RULES, "no such limit"),
        (1, (0xEC, bytes(255), 0, 0, 10), "a kind for each byte"),
        (1, (0xEC, bytes(256), 0, 0, 32), "no place"),
    ],
)
def test_rules_are_checked(limit, rules, complaint):
    with pytest.raises(ValueError, match=complaint):
        kernel.sight_sectors(bytes(64), limit, rules)
