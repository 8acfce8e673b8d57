"""`take_whole` against `feed`: the same bytes, reports and state after every piece of the wire."""

import copy
import random

import pytest

from eccstream import EccError, Encoder
from eccstream.codes.spec import DEFAULT_CODE, parse_spec
from eccstream.stream.decoder import FILE_RULES, LIVE_RULES, FrameDecoder
from eccstream.stream.descriptor import SIDECAR
from eccstream.stream.encoder import FrameCutter
from eccstream.stream.events import Payload, Release
from tests.stream.forge import forged_frame, sealed

CODES = [DEFAULT_CODE, DEFAULT_CODE, "hamming:7,4", "rect:2x3", "bch"]
SIZES = [1, 16, 64, 64, 700, 5000, 70_000]


def conversation(rng, count):
    encoder = Encoder(rng.choice(CODES), live=True)
    messages = [rng.randbytes(rng.choice(SIZES)) for _ in range(count)]
    return [encoder.feed(message) + encoder.flush() for message in messages] + [encoder.finish()]


def harm(pieces, rng):
    at = rng.randrange(len(pieces) - 1)
    piece, later = pieces[at : at + 2]
    cut = rng.randrange(len(piece))
    flipped = piece[:cut] + bytes([piece[cut] ^ 1 << rng.randrange(8)]) + piece[cut + 1 :]
    head, tail = piece[: cut + 1], piece[cut + 1 :]
    harmed = [
        [flipped, later],
        [flipped, later],
        [head, tail, later],
        [piece + later],
        [head + tail[1:], later],
        [piece[:-1], later],
        [piece + b"\0", later],
        [piece, rng.randbytes(rng.choice([1, 40, 3000])), later],
        [rng.randbytes(len(piece)), later],
        [later],
        [piece, piece, later],
        [later, piece],
        [piece, rng.choice(conversation(rng, 3)), later],
    ]
    pieces[at : at + 2] = filter(None, rng.choice(harmed))


def state_of(decoder):
    chain, finder = vars(decoder._chain), decoder.finder
    return (
        {name: copy.copy(value) for name, value in chain.items() if not callable(value)}
        | {"unplaced": chain["unplaced"] and chain["unplaced"].start},
        (decoder.state, decoder.pending, decoder.recognised, decoder.checkpoint(), decoder.end()),
        (finder.window.start, finder.window.end, finder.shortfall, finder.is_behind),
    )


def outcome(events):
    try:
        return b"".join(event.data for event in events() if isinstance(event, Payload))
    except EccError as error:
        return type(error), str(error)


def compare(pieces, rules=LIVE_RULES, release=Release.UNTIL_LOSS, pauses=lambda: False):
    """Return the pieces that went the quick way, by number."""
    quick, general, taken = FrameDecoder(rules, release), FrameDecoder(rules, release), []
    for number, piece in enumerate(pieces):
        expected = outcome(lambda: general.feed(memoryview(piece)))  # noqa: B023
        if (found := quick.take_whole(piece)) is None:
            found = outcome(lambda: quick.feed(memoryview(piece)))  # noqa: B023
        else:
            taken.append(number)
        assert found == expected
        if isinstance(expected, bytes) and pauses():
            expected = outcome(general.idle)
            assert outcome(quick.idle) == expected
        assert state_of(quick) == state_of(general)
        if not isinstance(expected, bytes):
            return taken
    assert outcome(quick.finish) == outcome(general.finish)
    assert state_of(quick) == state_of(general)
    return taken


@pytest.mark.parametrize("seed", range(5))
def test_all_but_the_first_and_last_frames_of_a_container_go_the_quick_way(seed):
    rng = random.Random(seed)
    pieces = conversation(rng, 20) + conversation(rng, 3)
    assert compare(pieces) == [*range(1, 20), 22, 23]


def trial(seed):
    rng = random.Random(seed)
    pieces = conversation(rng, 8) + (conversation(rng, 3) if rng.random() < 0.3 else [])
    for _ in range(rng.randint(1, 3)):
        harm(pieces, rng)
    rules = rng.choice([LIVE_RULES, LIVE_RULES, FILE_RULES, LIVE_RULES._replace(max_frame=50_000)])
    release = rng.choice([Release.UNTIL_LOSS] * 4 + list(Release))
    return compare(pieces, rules, release, lambda: rng.random() < 0.5)


def test_damage_of_every_kind_ends_the_same():
    assert sum(len(trial(seed)) for seed in range(150)) > 300


def opening_and_next(**fields):
    first = FrameCutter(parse_spec(DEFAULT_CODE), 4096).cut(b"first", last=False)
    serial, offset, link, root = first.descriptor.successor
    due = {"flags": 0, "serial": serial, "offset": offset, "link": link, "root": root}
    return [bytes(first.seal()), forged_frame(b"next", compact=True, **due | fields)]


@pytest.mark.parametrize(
    "fields",
    [{"version": 2}, {"flags": SIDECAR}, {"flags": 4}, {"offset": 6}, {"link": b"12345678"}],
    ids=str,
)
def test_a_sound_frame_that_is_not_plainly_the_next_is_left_to_feed(fields):
    assert compare(opening_and_next()) == [1]
    assert compare(opening_and_next(**fields)) == []


def test_a_wrong_byte_under_a_right_crc_is_left_to_feed():
    first, frame = opening_and_next()
    sector = bytearray(frame[96:128])  # of 32 bytes, and the first after the descriptor
    sector[12] ^= 1
    assert compare([first, frame[:96] + sealed(sector) + frame[128:]]) == []
