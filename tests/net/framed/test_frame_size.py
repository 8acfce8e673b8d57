import asyncio
import random

import pytest

from eccstream import Encoder
from eccstream.codes.spec import DEFAULT_CODE, parse_spec
from eccstream.net import open_connection
from eccstream.net.framed.frame_size import FrameSize
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.events import Verified
from tests.net.peers import KIB, MIB, accept, listening, port_of, read_to_end

SPEC = parse_spec(DEFAULT_CODE)


def wire_size(payload):
    encoder = Encoder(live=True)
    return len(encoder.feed(bytes(payload)) + encoder.flush())


@pytest.mark.parametrize("rate", [2000, 11_520, 1_000_000])
def test_with_a_rate_a_frame_takes_half_a_second(rate):
    size = FrameSize(SPEC, rate)
    size.see(1 << 30, 0, 0)
    assert 0.45 * rate < wire_size(size.most) <= 0.5 * rate


def test_news_that_it_does_not_need_would_not_have_changed_a_frame():
    told_all, told_less, rng = FrameSize(SPEC, None), FrameSize(SPEC, None), random.Random(0)
    taken, now, spared = 0, 0.0, 0
    for step in range(3000):
        taken += rng.randrange(MIB if step // 500 % 2 else KIB)
        now += rng.uniform(0, 0.02)
        news = taken, rng.choice([0, KIB, KIB]), now
        told_all.see(*news)
        if told_less.needs_news(MIB, now):
            told_less.see(*news)
        else:
            spared += 1
        assert min(told_less.most, MIB) == min(told_all.most, MIB)
    assert spared > 1000


def test_on_the_slowest_lines_a_frame_is_still_a_quarter_payload():
    most = FrameSize(SPEC, 120).most
    assert 4 * most > wire_size(most)


def frames_sent(rate, seconds, next_buffer=128 * KIB, own_buffer=256 * KIB):
    """Each frame's size, when a line of this rate is behind two buffers."""
    size, written, now = FrameSize(SPEC, None), 0, 0.0
    while now < seconds and size.most < MIB:
        taken = min(written, int(now * rate) + next_buffer)
        size.see(taken, written - taken, now)
        written += size.most
        now = max(now + 0.001, (written - next_buffer - own_buffer) / rate)
        yield size.most


def test_without_a_rate_frames_stay_short_on_a_slow_line():
    sizes = list(frames_sent(11_520, 600))
    assert (sizes[0], max(sizes) // KIB) == (4 * KIB, 32)
    assert sizes[-1] == pytest.approx(11_520 / 2, rel=0.01)


def test_and_soon_fill_a_span_on_a_fast_one():
    sizes = list(frames_sent(1e9, 1))
    assert sizes[-1] >= MIB and len(sizes) < 40


def sent_by(write, **options):
    """The payload of each frame that a connection sends, when `write(writer)` is its program."""

    async def program(port):
        _, writer = await open_connection("127.0.0.1", port, **options)
        await write(writer)
        writer.close()
        await writer.wait_closed()

    with listening() as listener:
        asyncio.run(program(port_of(listener)))
        with accept(listener) as peer:
            wire = memoryview(read_to_end(peer)[0])
    return [len(e.data) for e in FrameDecoder().run([wire]) if isinstance(e, Verified) and e.data]


def test_a_connection_begins_with_a_small_frame():
    async def download(writer):
        writer.write(bytes(40 * KIB))

    sizes = sent_by(download)
    assert (sizes[0], sum(sizes)) == (4 * KIB, 40 * KIB)


def test_keys_that_wait_for_a_slow_line_leave_together():
    async def type_keys(writer):
        for _ in range(20):
            writer.write(b"k")
            for _ in range(10):  # without a rate, each key would be gone by the next
                await asyncio.sleep(0)

    assert len(sent_by(type_keys)) == 20
    sizes = sent_by(type_keys, rate=960)
    assert sum(sizes) == 20 and len(sizes) <= 4
