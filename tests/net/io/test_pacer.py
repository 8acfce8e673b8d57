import random

import pytest

from eccstream import UsageError
from eccstream.net.io.pacer import Pacer


@pytest.mark.parametrize("rate", [30, 960, 11_520, 400_000])
def test_a_writer_that_wakes_late_keeps_the_rate_and_a_3_kb_buffer_never_overflows(rate):
    pacer, chance = Pacer(rate), random.Random(rate)
    now = before = queued = fullest = 0.0
    for count, piece in enumerate(pacer.pieces(bytes(2000 * pacer.piece))):
        if count == 1000:
            now += 60  # a pause earns no burst
        if delay := pacer.reserve(len(piece), now):
            now += delay + chance.uniform(0, 0.001)
        queued, before = max(0, queued - (now - before) * rate) + len(piece), now
        fullest = max(fullest, queued)
    assert fullest < 3000
    assert 2000 * pacer.piece / (now - 60) == pytest.approx(rate, rel=0.005)


@pytest.mark.parametrize("rate", [0, -1, 29, float("nan"), float("inf")])
def test_an_impossible_rate_is_refused(rate):
    with pytest.raises(UsageError, match="at least 30 bytes a second"):
        Pacer(rate)
