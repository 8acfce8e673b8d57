"""One end against a peer that says exactly what the test wants."""

import itertools
import random

import pytest

from eccstream.net.resend.messages import Hello, Inventory, Letter, pack_numbers
from eccstream.net.resend.multiplex import FIRST_WINDOW
from eccstream.net.resend.packets import HEAD_SIZE, OPEN_KEY, PacketFinder, seal
from eccstream.net.resend.parity import HEAVY, LIGHT, MEDIUM, STRENGTHS, Parity
from tests.net.peers import noise
from tests.net.resend.peer import NAME, Peer

OPEN, END, RESET = b"\x09\x00", b"\x0a\x00", b"\x0b\x00"


def data(payload):
    return bytes(pack_numbers(8, len(payload))) + payload


def found(*pieces):
    finder, contents = PacketFinder(), []
    for piece in pieces:
        finder.feed(piece)
        contents += [packet.content for packet in iter(lambda: finder.next(1), None)]
    return contents


@pytest.mark.parametrize(("strength", "errors"), [(LIGHT, 2), (MEDIUM, 3), (HEAVY, 3)])
def test_parity_mends_as_many_whole_rows_as_its_code_has_errors(strength, errors):
    chance, parity = random.Random(0), STRENGTHS[strength]
    for width in (1, 2, 30):
        body = noise(parity.rows * width)
        grid = bytearray(body + parity.of(body))
        for row in chance.sample(range(parity.rows + parity.checks), errors):
            for at in range(row * width, (row + 1) * width):
                grid[at] ^= 0xFF
        mended = parity.mend(bytes(grid[: len(body)]), bytes(grid[len(body) :]))
        assert mended == (body, 8 * width * errors)


def test_no_loss_in_a_packet_holds_up_the_next_or_changes_it():
    first, second = seal(b"first", MEDIUM, 1), seal(b"second", MEDIUM, 1)
    for start, stop in itertools.combinations(range(len(first) + 1), 2):
        contents = found(first[:start] + first[stop:], second)
        assert contents in ([b"second"], [b"first", b"second"])


def test_packets_are_found_a_byte_at_a_time_among_strays():
    packets = [seal(noise(size), LIGHT, 1) for size in (1, 105, 106, 1000)]
    wire = b"banner\r\n" + b"\xfa\xf3\x20".join(packets)
    assert found(*(wire[at : at + 1] for at in range(len(wire)))) == found(wire)
    assert found(wire) == [noise(size) for size in (1, 105, 106, 1000)]


@pytest.mark.parametrize("size", [16_375, 16_376, 16_391, 16_392, 250_000])
@pytest.mark.parametrize("flip_at", [None, 7, 10_000])
def test_a_long_packet_is_found_and_mended(size, flip_at):
    packet, finder = bytearray(seal(noise(size), LIGHT, 1)), PacketFinder()
    if flip_at:
        packet[flip_at] ^= 1
    finder.longest = 1 << 18
    finder.feed(bytes(packet))
    assert finder.next(1)[:4] == (noise(size), 1, LIGHT, bool(flip_at))


def test_a_long_packet_is_not_waited_for_unless_there_is_room():
    finder = PacketFinder()
    finder.feed(seal(bytes(250_000), LIGHT, 1)[:200_000])
    assert finder.next(1) is None and finder.held < HEAD_SIZE


def test_a_long_packet_that_lost_bytes_holds_up_no_probe():
    finder = PacketFinder()
    finder.longest = 1 << 18
    finder.feed(seal(noise(100_000), LIGHT, 1)[:50_000])
    assert finder.next(1) is None
    finder.feed(seal(b"probe", MEDIUM, 1))
    assert finder.next(1).content == b"probe"


@pytest.mark.parametrize("takes_long", [False, True])
def test_only_a_peer_that_says_so_is_sent_long_packets(takes_long):
    peer = Peer(link_opens=True, rate=50e6)
    stream = peer.link.exchange.streams.open()
    peer.say(takes_long=takes_long)
    stream.write(bytes(stream.room))
    assert (len(peer.link.transmit(0)) > 20_000) == takes_long


def test_a_packet_that_is_carried_does_not_show_through():
    inner = seal(b"inner", LIGHT, 1)
    assert found(seal(inner + bytes(500), LIGHT, 1)[:-200]) == []


def test_false_heads_cost_bounded_work_and_memory(monkeypatch):
    mended = []
    monkeypatch.setattr(Parity, "mend", lambda _, body, parity: mended.append(len(body)))
    heads, finder = seal(bytes(16_000), LIGHT, 1)[:HEAD_SIZE] * 3000, PacketFinder()
    for _ in range(5):
        finder.feed(heads)
        assert finder.next(1) is None and finder.held < 40_000
    assert 0 < sum(mended) < 8 * 5 * len(heads)


def test_bytes_come_out_in_order_and_once():
    peer, sequence = Peer(), OPEN + data(b"hello, world") + END
    repeated = peer.letter(sequence[8:], 8)
    peer.link.receive(repeated + repeated, 0)
    assert Letter.unpack(peer.hear()[-1]).inventory == Inventory(1, 0, [(8, len(sequence))], False)
    peer.say(sequence[4:10], 4)  # it overlaps what is held
    peer.say(sequence[:8], 0)
    peer.say(sequence[:8], 0)
    [stream] = peer.link.exchange.streams.opened
    assert (stream.read(100), stream.peer_ended) == (b"hello, world", True)


def test_bytes_out_of_order_are_kept_only_within_what_was_promised():
    peer = Peer()
    for offset in range(1, 1 << 20, 10_000):
        peer.say(bytes(10_000), offset)
    assert Letter.unpack(peer.hear()[-1]).inventory.ranges == [(1, 30_001)]


@pytest.mark.parametrize(
    "speech",
    [
        [{"data": data(b"no stream is open")}],
        [{"data": b"\x11\x00"}],
        [{"data": OPEN + b"\x0f\x00"}],
        [{"data": OPEN + END + data(b"late")}],
        [{"data": OPEN + RESET + END}],
        [{"data": OPEN}, *[{"data": data(bytes(FIRST_WINDOW // 4 + 1))}] * 4],
        [{"data": b"\xff" * 20}],
        [{"inventory": Inventory(99, 0, [], False)}],
        [{"inventory": Inventory(0, 99, [], False)}],
    ],
)
def test_a_peer_that_breaks_a_rule_is_dropped(speech):
    peer = Peer()
    for letter in speech:
        assert peer.link.exchange
        peer.say(**letter)
    assert not peer.link.exchange and "broke the rules" in str(peer.link.failure)


def test_an_end_mark_that_a_dead_link_never_sent_is_not_confirmed():
    peer = Peer()
    peer.say(OPEN + END)
    [stream] = peer.link.exchange.streams.opened
    peer.link.expire(30)
    stream.close()
    assert stream.failure and not stream.is_confirmed


def test_only_a_fresh_answer_ends_a_pairing():
    peer = Peer()
    exchange = peer.link.exchange
    peer.hello(0xCD, peer.link_name)  # from before this pairing
    peer.hello(0xCD, 0)
    assert peer.link.exchange is exchange
    reply = Hello.unpack(peer.hear(OPEN_KEY)[0])
    assert reply.heard == 0xCD and reply.name != peer.link_name
    peer.hello(0xCD, reply.name)
    assert peer.link.exchange.names == (reply.name, 0xCD)


def test_a_line_that_echoes_pairs_nothing():
    link = Peer(paired=False).link
    for second in range(1, 5):
        link.receive(link.transmit(second), second)
    assert not link.exchange and not link.failure


@pytest.mark.parametrize(
    ("hello", "cause"),
    [({"versions": (2, 3)}, "upgrade eccstream"), ({"opens": False}, "both ends are `unwrap`")],
)
def test_a_peer_that_does_not_fit_is_named(hello, cause):
    peer = Peer(paired=False)
    peer.hello(NAME, peer.link_name, **hello)
    assert not peer.link.exchange and cause in str(peer.link.failure)


def test_a_later_version_that_still_speaks_this_one_is_paired():
    peer = Peer(paired=False)
    peer.hello(NAME, peer.link_name, versions=(1, 7))
    assert peer.link.exchange


def test_a_line_that_passes_answers_and_no_data_is_given_up():
    peer = Peer(link_opens=True)
    peer.link.exchange.streams.open()
    while peer.link.exchange:
        latest = Letter.unpack(peer.hear()[-1]).number
        peer.now += 1
        peer.say(inventory=Inventory(latest, 0, [], False))
        peer.link.expire(peer.now)
    assert peer.now == 30 and "no data got through" in str(peer.link.failure)
