"""What a connection needs of the Decoder between two messages."""

import tracemalloc

import pytest

from eccstream import Decoder
from tests.net.peers import KIB, MIB, noise
from tests.net.relay import Edits, frames_of


@pytest.mark.parametrize("slip", [b"", b"a few more bytes"], ids=["lost", "inserted"])
def test_a_message_after_a_frame_with_a_slip_and_a_damaged_tail_is_not_held(slip):
    messages = [noise(20_000), b"next", b"and next"]
    first, *rest = frames_of(*messages)
    harmed = Edits((5000, 1, slip), (len(first) - 100, 4, b"ruin"))(first)
    decoder = Decoder(live=True)
    assert [decoder.feed(frame) + decoder.idle() for frame in (harmed, *rest)] == messages


@pytest.mark.parametrize("live", [True, False])
def test_a_quiet_decoder_gives_its_memory_back(live):
    wire = b"".join(frames_of(noise(MIB), noise(MIB)))[: MIB * 5 // 4]
    Decoder().feed(wire)  # fills the caches
    tracemalloc.start()
    try:
        decoder = Decoder(live=live)
        assert len(decoder.feed(wire)) == MIB
        assert tracemalloc.get_traced_memory()[0] < 2 * decoder.pending + 64 * KIB
    finally:
        tracemalloc.stop()
