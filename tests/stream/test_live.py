"""A conversation over a link that drops bytes or adds its own, with a pause after each message."""

import os

import pytest

from eccstream import DamageError, Decoder, Encoder
from eccstream.stream.events import Repair, State
from eccstream.stream.sector import FrameId, read_label
from eccstream.stream.strength import longest_run
from tests.support import overwritten, random_bytes

LATER = [b"x", b"and next"]
STRAY = [b"\0", b"\xec", b"\xec" * 40, b"ser2net port 2000 [9600 N81]\r\n", random_bytes(4096)]


def frames_of(messages):
    encoder = Encoder(live=True)
    return [encoder.feed(message) + encoder.flush() for message in messages] + [encoder.finish()]


def heard(pieces):
    """What each piece of the wire delivered by the pause after it, and the state then."""
    decoder, result = Decoder(live=True), []
    try:
        for piece in pieces:
            result.append((decoder.feed(piece) + decoder.idle(), decoder.state))
        assert decoder.finish() == b""
    except DamageError as error:
        result.append((error.verified, decoder.state))
    return result


def in_time(messages):
    return [(message, State.BETWEEN_FRAMES) for message in messages] + [(b"", State.ENDED)]


def check_losses(size, losses):
    """Each message arrives at once; or the frame is past mending, and the next one shows that."""
    messages = [b"first", random_bytes(size), *LATER]
    first, frame, *rest = frames_of(messages)
    geometry = FrameId.parse(read_label(frame)).geometry
    promised = longest_run(geometry.spec, geometry.stripes, geometry.sector_size)
    for at, length in losses(len(frame), geometry.sector_size):
        result = heard([first, frame[:at] + frame[at + length :], *rest])
        if result != in_time(messages):
            assert length > promised, (at, length)
            assert b"".join(data for data, _ in result) == b"first", (at, length)
            assert result[-1][1] is State.FAILED and len(result) <= 3, (at, length)


def every_loss(size, sector_size):
    return ((at, length) for at in range(size) for length in range(1, size - at + 1))


def around_each_sector(size, sector_size):
    edges = [at + d for at in range(0, size + 1, sector_size) for d in (-1, 0, 1)][1:-1]
    return ((at, stop - at) for at in edges for stop in edges if at < stop)


def tails(size, sector_size):
    return ((size - n, n) for n in range(1, size + 1) if size < 400 or n % sector_size < 2)


@pytest.mark.parametrize("size", [1, 1000, 16_000])
def test_a_frame_that_loses_its_tail_holds_up_no_other(size):
    check_losses(size, tails)


def test_a_loss_from_any_sector_to_any_other_holds_up_nothing():
    check_losses(1, around_each_sector)


@pytest.mark.skipif(not os.environ.get("ECCSTREAM_TEST_HUGE"), reason="takes minutes")
def test_every_length_of_loss_at_every_offset_holds_up_nothing():
    check_losses(1, every_loss)
    check_losses(1000, around_each_sector)
    check_losses(16_000, around_each_sector)


def test_every_frame_may_lose_its_tail():
    messages = [b"%d" % number for number in range(20)]
    assert heard([frame[:-32] for frame in frames_of(messages)]) == in_time(messages)


def test_more_of_a_frame_that_has_been_delivered_is_no_stall():
    message = random_bytes(60_000)
    frame, *rest = frames_of([message, *LATER])
    result = heard([frame[:-7168], frame[-7168:-1024], *rest])
    assert result == in_time([message, b"", *LATER])


@pytest.mark.parametrize("stray", STRAY, ids=len)
@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("cut", [0, 32])
def test_stray_bytes_change_no_state_and_hold_up_nothing(stray, place, cut):
    pieces, expected = [frame[: -cut or None] for frame in frames_of(LATER)], in_time(LATER)
    pieces.insert(place, stray)
    expected.insert(place, (b"", expected[place - 1][1] if place else State.SEARCHING))
    assert heard(pieces) == expected


def test_a_label_or_a_long_ruin_is_part_of_a_frame():
    first, second, *_ = frames_of(LATER)
    for part in (second[:12], b"\0" + second[:40], second[320:340], bytes(4097)):
        decoder = Decoder(live=True)
        assert decoder.feed(first + part) + decoder.idle() == b"x"
        assert decoder.state is State.IN_FRAME


def test_each_frame_says_what_its_repair_cost():
    clean, hit, *_ = frames_of(LATER)
    decoder = Decoder(live=True)
    assert decoder.feed(clean + overwritten(hit, 128, bytes(64))) == b"".join(LATER)
    assert decoder.repairs == [Repair(384, 0, 0, 0, 0.0), Repair(384, 0, 2, 0, 2 / 8)]
    decoder.idle()
    assert decoder.repairs == []
