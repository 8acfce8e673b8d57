import pytest

from eccstream import Encoder
from eccstream.codes.spec import DEFAULT_CODE, parse_spec
from eccstream.net.frame_size import FrameSize
from tests.net.peers import KIB, MIB

SPEC = parse_spec(DEFAULT_CODE)


def wire_size(payload):
    encoder = Encoder(live=True)
    return len(encoder.feed(bytes(payload)) + encoder.flush())


@pytest.mark.parametrize("rate", [2000, 11_520, 1_000_000])
def test_with_a_rate_a_frame_takes_half_a_second(rate):
    size = FrameSize(SPEC, rate)
    size.see(1 << 30, 0, 0)
    assert 0.45 * rate < wire_size(size.most) <= 0.5 * rate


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
