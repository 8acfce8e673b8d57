import random

import pytest

import eccstream
from eccstream.stream import window as module
from eccstream.stream.window import Window


@pytest.mark.parametrize("seed", range(20))
def test_it_holds_the_input_however_that_is_given_and_dropped(seed, monkeypatch):
    monkeypatch.setattr(module, "_BITE", 5000)
    chance, window = random.Random(seed), Window(100)
    data = chance.randbytes(200_000)
    while window.end < len(data):
        piece = bytearray(data[window.end :][: chance.choice([1, 300, 7000, 30_000])])
        lasting = chance.random() < 0.7
        for _ in window.take(memoryview(piece), lasting=lasting):
            assert window.view(window.start, len(data)) == data[window.start : window.end]
            window.drop_before(window.end - chance.choice([0, 0, 50, 9000]))
        if not lasting:
            piece.clear()  # this fails if the window still looks at it
        if chance.random() < 0.3:
            window.shrink()
        assert window.view(window.start, len(data)) == data[window.start : window.end]


def test_lasting_input_is_not_copied():
    data, window = bytes(10_000), Window()
    list(window.take(memoryview(data), lasting=True))
    assert window.view(0, 10).obj is data


def test_a_decoder_keeps_no_hold_on_a_buffer_that_may_change():
    container, decoder, buffer = eccstream.encode(b"x" * 9000), eccstream.Decoder(), bytearray()
    payload = b""
    for start in range(0, len(container), 5000):
        buffer += container[start : start + 5000]
        payload += decoder.feed(memoryview(buffer).toreadonly())
        buffer.clear()
    assert payload + decoder.finish() == b"x" * 9000
