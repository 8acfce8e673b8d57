import array
import doctest
from pathlib import Path

import numpy as np
import pytest

import eccstream
from eccstream import DamageError, Decoder, Encoder, FormatError, UsageError
from eccstream.stream import decoder, encoder
from tests.support import KIB, MIB, random_bytes


@pytest.mark.parametrize("module", [eccstream, encoder, decoder])
def test_examples_in_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("code", ["secded:72,64", "hamming:3,1", "hamming:1023,1013", "rect:32x32"])
@pytest.mark.parametrize("size", [0, 1, 911, 912, 913, 4944, 4945, 9888, 9889, 70_001])
def test_any_length_comes_back_clean(code, size):
    data = random_bytes(size)
    container = eccstream.encode(data, code, span=4096)
    report = eccstream.verify(container)
    assert eccstream.decode(container) == data
    assert (report.code, report.payload_bytes, report.damaged) == (code, size, False)


@pytest.mark.parametrize(
    ("size", "most"),
    [(MIB, 0.16), (16 * MIB, 0.145), (16 * MIB + 70_000, 0.145), (33 * MIB, 0.145)],
)
def test_overhead(size, most):
    assert len(eccstream.encode(bytes(size))) / size - 1 <= most


@pytest.mark.parametrize("step", [1, 1000, 70_000])
def test_the_container_does_not_depend_on_how_the_input_arrives(step):
    data = random_bytes(30_000 if step == 1 else 900_000)
    coder, buffer, container = Encoder(span=8 * KIB), bytearray(step), b""
    for at in range(0, len(data), step):
        buffer[:] = data[at : at + step]  # reused, so the encoder must not keep it
        container += coder.feed(buffer)
    assert container + coder.finish() == eccstream.encode(data, span=8 * KIB)


def test_the_last_frame_is_never_a_sliver():
    span = Encoder(span=MIB).span
    container = eccstream.encode(bytes(2 * span + 10), span=MIB)
    assert eccstream.decode(container[: -60 * KIB]) == bytes(2 * span + 10)


def test_decoding_a_byte_at_a_time():
    data, coder = random_bytes(12_000), Decoder()
    container = eccstream.encode(data, span=4096)
    assert b"".join(coder.feed(container[at : at + 1]) for at in range(len(container))) == data
    assert (coder.ended, coder.pending, coder.finish()) == (True, 0, b"")


def test_any_buffer_will_do():
    numbers = np.arange(6000, dtype="<u4").reshape(2, -1)
    assert eccstream.decode(np.frombuffer(eccstream.encode(numbers), "<u8")) == numbers.tobytes()
    assert eccstream.encode(array.array("I")) == eccstream.encode(b"")


def test_a_flush_delivers_at_once_and_is_not_the_end():
    sender, receiver = Encoder(), Decoder()
    frame = sender.feed(b"x" * 64) + sender.flush()
    assert (len(frame), sender.flush()) == (480, b"")
    assert (receiver.feed(frame), receiver.ended) == (b"x" * 64, False)
    with pytest.raises(DamageError, match="the end is missing; lost: bytes 64 to the end"):
        eccstream.decode(frame)
    assert (receiver.feed(sender.finish()), receiver.ended) == (b"", True)


@pytest.mark.parametrize("lost", [slice(0, 3), slice(200, 207), slice(470, 471), slice(440, 480)])
def test_idle_delivers_a_frame_that_lost_bytes(lost):
    sender, receiver = Encoder(live=True), Decoder(live=True)
    first, second = (bytearray(sender.feed(text * 64) + sender.flush()) for text in (b"a", b"b"))
    del first[lost]
    assert receiver.feed(first) + receiver.idle() == b"a" * 64
    assert receiver.feed(second + sender.finish()) + receiver.idle() == b"b" * 64
    assert (receiver.ended, receiver.finish(), receiver.report.resyncs) == (True, b"", 1)


def test_idle_in_the_middle_of_a_frame_leaves_the_statistics_exact():
    container, receiver = bytearray(eccstream.encode(b"hello")), Decoder()
    container[-100] ^= 1
    assert receiver.feed(container[:6000]) + receiver.idle() == b"hello"
    assert receiver.feed(container[6000:]) + receiver.finish() == b""
    assert (receiver.report.corrected_bits, receiver.report.rebuilt_sectors) == (1, 0)


@pytest.mark.parametrize("padding", [b"", bytes(10_240), b"\x1a" * 77])
def test_joined_containers_decode_as_their_contents_joined(padding):
    parts = [b"one", b"", random_bytes(50_000), random_bytes(50_000), b"one", b"one"]
    joined = b"".join(eccstream.encode(part, span=16 * KIB) + padding for part in parts)
    assert eccstream.decode(joined) == b"".join(parts)
    assert not eccstream.verify(joined).damaged


@pytest.mark.parametrize(
    "data", [b"", b"plain text", bytes(100_000), b"\xec" * 100_000, random_bytes(MIB)], ids=len
)
def test_what_is_not_ours_is_told_from_damage(data):
    with pytest.raises(FormatError, match="not an eccstream container"):
        eccstream.decode(data)


def test_failures_are_sticky_and_keep_the_verified_bytes():
    data = random_bytes(40_000)
    container, receiver = eccstream.encode(data, span=4096), Decoder()
    with pytest.raises(DamageError) as first:
        receiver.feed(container[: 13 * KIB] + container[26 * KIB :] + bytes(200 * KIB))
    assert first.value.verified == data[:4944]
    with pytest.raises(DamageError) as second:
        receiver.feed(container)
    assert (second.value.verified, receiver.ended) == (b"", False)


def test_finished_coders_refuse_more():
    sender, receiver = Encoder(), Decoder()
    receiver.feed(sender.finish())
    receiver.finish()
    for coder in (sender, receiver):
        with pytest.raises(UsageError, match="has finished"):
            coder.feed(b"more")


@pytest.mark.parametrize("span", [0, 4095, (1 << 30) + 1])
def test_a_span_out_of_range_is_refused(span):
    with pytest.raises(UsageError, match="4 KiB to 1 GiB"):
        Encoder(span=span)


@pytest.mark.parametrize("name", ["library.md", "design.md"])
def test_examples_in_the_manual(name):
    page = Path(__file__).parents[2] / "docs" / name
    failed, attempted = doctest.testfile(str(page), module_relative=False)
    assert (failed, attempted > 0) == (0, True)
