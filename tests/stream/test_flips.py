"""The quick way through a frame with a few flips must agree with the thorough one."""

import random

import numpy as np
import pytest

import eccstream
from eccstream.stream.flips import MOST_FLIPS, most_bad_sectors
from eccstream.stream.mending import read_damaged, read_sound
from eccstream.stream.sector import FrameId, read_label


def frame_of(code, size, live=False):
    encoder = eccstream.Encoder(code, live=live)
    wire = encoder.feed(random.Random(size).randbytes(size)) + encoder.finish()
    return FrameId.parse(read_label(wire)), wire


def flipped(frame_id, wire, counts, seed=0):
    """`counts` says how many bits to flip in the sector at each place."""
    damaged, chance, size = bytearray(wire), random.Random(seed), frame_id.geometry.sector_size
    for place, count in counts.items():
        # Half of the time among the label and CRC, which would else seldom be hit.
        ends = [*range(96), *range(8 * size - 32, 8 * size)]
        for bit in chance.sample(chance.choice([ends, range(8 * size)]), count):
            damaged[place * size + bit // 8] ^= 1 << bit % 8
    return memoryview(damaged)


def findings(frame):
    numbers = frame.corrected_bits, frame.rebuilt_sectors, frame.capacity_used
    return bytes(frame.payload), frame.sectors.tobytes(), frame.health.tolist(), numbers


@pytest.mark.parametrize(
    ("code", "size", "live"),
    [
        ("secded:72,64", 900_000, False),
        ("secded:72,64", 700, True),
        ("hamming:15,11", 50_000, False),
        ("rect:4x4", 40_000, False),
        ("bch:63,45", 200_000, False),
        ("bch", 1_000_000, False),
    ],
)
def test_it_finds_what_mending_the_whole_grid_finds(code, size, live):
    frame_id, wire = frame_of(code, size, live)
    sectors = frame_id.geometry.sectors
    for seed in range(8):
        chance = random.Random(seed)
        places = chance.sample(range(sectors), min(6, most_bad_sectors(frame_id.geometry)))
        counts = dict(zip(places, [2, 1 + seed, 1, 1, 1, 1], strict=False))
        damaged = flipped(frame_id, wire, counts, seed)
        quick = read_sound(frame_id, damaged)
        rows = np.frombuffer(damaged, np.uint8).reshape(sectors, -1)
        assert findings(quick) == findings(read_damaged(frame_id, np.arange(sectors), rows))
        assert (quick.sectors.tobytes(), quick.corrected_bits) == (wire, sum(counts.values()))


def test_it_leaves_heavier_damage_to_the_thorough_way():
    frame_id, wire = frame_of("secded:72,64", 60_000)
    most = most_bad_sectors(frame_id.geometry)
    assert read_sound(frame_id, flipped(frame_id, wire, dict.fromkeys(range(most), 1)))
    for counts in (dict.fromkeys(range(most + 1), 1), {3: MOST_FLIPS + 1}):
        assert read_sound(frame_id, flipped(frame_id, wire, counts)) is None
    swapped = wire[1024:2048] + wire[:1024] + wire[2048:]
    assert read_sound(frame_id, memoryview(swapped)) is None
