"""Version 1 of the wire, pinned by a capture, and read here as docs/resend-format.md says.

The capture is never remade. `python -m tests.net.resend.test_capture FOLDER` made it.
"""

import hashlib
import io
import struct
import sys
from pathlib import Path

import pytest
from xxhash import xxh3_64_digest, xxh3_64_intdigest

from eccstream import Decoder, VersionError
from eccstream.net.framed.notice import notice
from eccstream.net.resend.incoming import Incoming
from eccstream.net.resend.messages import Hello, Letter, key_between
from eccstream.net.resend.multiplex import Streams
from eccstream.net.resend.packets import OPEN_KEY, PacketFinder, seal
from tests.net.harm import Faults
from tests.net.resend.simulator import Call, Line, Talk, World

GOLDEN = Path(__file__).parents[2] / "golden" / "resend1"
ENDS = ("wrap", "unwrap")
REQUEST, REPLY = (hashlib.shake_128(b"resend").digest(size) for size in (300, 12_000))
CODES = [(113, 14, 0x547D), (45, 18, 0x782CF), (16, 15, 0x8FAF)]


def make(folder):
    calls = [
        Call(Talk(REQUEST, REPLY), Talk(REPLY, REQUEST)),
        Call(Talk(b"", b"no"), Talk(b"no", b"", resets=True), at=0.5),
    ]
    line = Line(faults=Faults(flip_rate=3e-3, lose=64, lose_every=3000), outages=((1, 2),))
    world = World(line, calls)
    world.captures = [bytearray(notice()), bytearray(notice())]
    for end, capture in zip(ENDS, world.run().captures, strict=True):
        Path(folder, f"{end}.bin").write_bytes(capture)


def is_codeword(bits, polynomial):
    rest = int("".join(map(str, bits)), 2)
    while rest.bit_length() >= polynomial.bit_length():
        rest ^= polynomial << rest.bit_length() - polynomial.bit_length()
    return rest == 0


def packets_in(end):
    """Each packet's bytes, strength, checksum and content."""
    rest = (GOLDEN / f"{end}.bin").read_bytes().removeprefix(notice())
    while rest := rest.lstrip(b"\xff"):
        head = int.from_bytes(rest[3:7], "little")
        assert rest[:3] == b"\xfa\xf3\x20"
        assert is_codeword([head >> bit & 1 for bit in range(31)], CODES[2][2])
        length, strength = head & 0x3FFF, head >> 14 & 3
        k, r, polynomial = CODES[strength]
        width = -(-length // k)
        packet, rest = rest[: 7 + length + r * width], rest[7 + length + r * width :]
        grid = packet[7:].rjust((k + r) * width, b"\0")
        for column in range(width):
            assert is_codeword([byte >> column % 8 & 1 for byte in grid[column::width]], polynomial)
        content = bytes(byte ^ (packet[7] | 1) for byte in packet[15 : 7 + length])
        yield packet, strength, packet[7:15], content


def number(file):
    byte = file.read(1)[0]
    return byte if byte < 128 else byte - 128 + (number(file) << 7)


def names_of(end):
    return [struct.unpack_from("<Q", next(packets_in(e))[3], 3)[0] for e in (end, other(end))]


def other(end):
    return ENDS[end == "wrap"]


@pytest.mark.parametrize(
    ("end", "payloads", "marks"),
    [
        ("wrap", {1: REQUEST}, {(1, 1), (1, 2), (2, 1), (2, 2), (1, 4)}),
        ("unwrap", {1: REPLY, 2: b"no"}, {(1, 2), (2, 3)}),
    ],
)
def test_the_capture_reads_as_the_manual_says(end, payloads, marks):
    key, sequence = xxh3_64_intdigest(struct.pack("<QQ", *names_of(end))) | 1, io.BytesIO()
    for packet, strength, checksum, content in packets_in(end):
        if xxh3_64_digest(content, 0) == checksum:
            assert content[:3] == bytes([1, 1, end == "wrap"])
            assert seal(Hello.unpack(content).pack(), strength, OPEN_KEY) == packet
            continue
        assert xxh3_64_digest(content, key) == checksum
        assert seal(Letter.unpack(content).pack(), strength, key) == packet
        letter = io.BytesIO(content)
        for _ in range(2 * [number(letter) for _ in range(5)][-1]):
            number(letter)
        if letter.tell() < len(content):
            sequence.seek(number(letter))
            sequence.write(letter.read())
    sequence.seek(0)
    carried, said = {}, set()
    while sequence.tell() < len(sequence.getvalue()):
        (stream, kind), value = divmod(number(sequence), 8), number(sequence)
        if kind:
            said.add((stream, kind))
        else:
            carried[stream] = carried.get(stream, b"") + sequence.read(value)
    assert (carried, said) == (payloads, marks)


def test_a_long_packet_is_laid_out_as_the_manual_says():
    content = hashlib.shake_128(b"long").digest(20_003)
    packet, (k, r, polynomial) = seal(content, 0, 7), CODES[0]
    head, length = int.from_bytes(packet[3:7], "little"), 20_016
    assert (16 * (head & 0x3FFF), head >> 14 & 3) == (length, 3)
    assert packet[7 : 7 + length] == xxh3_64_digest(content, 7) + content + bytes([5] * 5)
    width = -(-length // k)
    grid = packet[7:].rjust((k + r) * width, b"\0")
    assert len(packet) == 7 + length + r * width
    for column in range(width):
        assert is_codeword([byte >> column % 8 & 1 for byte in grid[column::width]], polynomial)


def test_todays_receiver_reads_the_capture():
    finder, incoming, streams = PacketFinder(), Incoming(), Streams(opens=True, now=0)
    first, second, key = streams.open(), streams.open(), key_between(*names_of("unwrap"))
    finder.feed((GOLDEN / "unwrap.bin").read_bytes())
    while packet := finder.next(key):
        if packet.key == key and (letter := Letter.unpack(packet.content)).data:
            streams.feed(incoming.take(letter.offset, letter.data, 0))
    assert (first.read(1 << 20), first.peer_ended, first.failure) == (REPLY, True, None)
    assert (second.read(1 << 20), second.peer_ended, second.peer_left) == (b"no", False, True)


def test_a_decoder_refuses_the_notice_as_a_newer_format():
    decoder = Decoder(live=True)
    with pytest.raises(VersionError):
        decoder.feed((GOLDEN / "wrap.bin").read_bytes()[:250])
        decoder.idle()


if __name__ == "__main__":
    make(sys.argv[1])
