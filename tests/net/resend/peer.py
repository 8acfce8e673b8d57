"""A hand-driven peer for one `LinkEnd`, which can say anything under a good checksum."""

from eccstream.net.resend.messages import Hello, Inventory, Letter, key_between
from eccstream.net.resend.packets import OPEN_KEY, PacketFinder, seal
from eccstream.net.resend.pairing import LinkEnd
from eccstream.net.resend.parity import HEAVY, LIGHT
from eccstream.net.statistics import Statistics

NAME = 0xAB


class Peer:
    def __init__(self, *, link_opens=False, paired=True, rate=None):
        self.statistics, self.now = Statistics(), 0.0
        self.link = LinkEnd(
            opens=link_opens, rate=rate, stall_timeout=30, statistics=self.statistics
        )
        self._opens, self._finder = not link_opens, PacketFinder()
        self._number = self._offset = 0
        self.link_name = Hello.unpack(self.hear(key=OPEN_KEY)[0]).name
        if paired:
            self.hello(NAME, self.link_name)

    def hello(self, name, heard, versions=(1, 1), opens=None):
        hello = Hello(*versions, self._opens if opens is None else opens, name, heard)
        self.link.receive(seal(hello.pack(), HEAVY, OPEN_KEY), self.now)

    def sealed(self, content, strength=LIGHT):
        return seal(content, strength, key_between(NAME, self.link_name))

    def letter(self, data=b"", offset=None, inventory=None, asks=True, takes_long=False):
        """The next letter, by default with the next bytes of the sequence."""
        self._number += 1
        if offset is None:
            offset, self._offset = self._offset, self._offset + len(data)
        inventory = inventory or Inventory(0, 0, [], False)
        letter = Letter(self._number, LIGHT, asks, False, inventory, offset, data, takes_long)
        return self.sealed(letter.pack())

    def say(self, *arguments, **keywords):
        self.link.receive(self.letter(*arguments, **keywords), self.now)

    def hear(self, key=None):
        """The contents of the letters that the link sends now, or of those under `key`."""
        key = key_between(self.link_name, NAME) if key is None else key
        while packet := self.link.transmit(self.now):
            self._finder.feed(packet)
        packets = iter(lambda: self._finder.next(key), None)
        return [packet.content for packet in packets if packet.key == key]


def fuzz(choices):
    """Whatever a paired peer sends, nothing may be raised, and memory stays bounded."""
    peer = Peer(link_opens=bool(choices.below(2)))
    link, streams = peer.link, []
    for _ in range(40):
        action, exchange = choices.below(10), link.exchange
        if action == 1:
            link.receive(choices.bytes(choices.below(64)), peer.now)
        elif action == 2:
            content = choices.bytes(choices.below(32)) or b"\0"
            content += bytes(17_000 * (choices.below(16) == 15))  # a long packet
            packet = bytearray(peer.sealed(content, choices.below(3)))
            for _ in range(choices.below(4)):
                packet[choices.below(len(packet))] ^= choices.number()
            link.receive(bytes(packet[: choices.below(256) or None]), peer.now)
        elif action == 3:
            versions = choices.below(3), choices.below(3)
            peer.hello(choices.number(), peer.link_name * choices.below(2), versions)
        elif action == 4:
            offset = choices.number() << choices.below(4) if choices.below(4) == 3 else None
            peer.say(choices.bytes(choices.below(16)), offset)
        elif action == 5:
            edges = sorted(choices.number() << choices.below(4) for _ in range(5))
            ranges = [(edges[1], edges[2]), (edges[3], edges[4])][: choices.below(3)]
            peer.say(
                inventory=Inventory(choices.below(16), edges[0], ranges, bool(choices.below(2)))
            )
        elif action == 6:
            peer.now += choices.number() / 16
            link.expire(peer.now)
        elif action == 7 and exchange:
            streams += [*exchange.streams.opened, exchange.streams.open()][: choices.below(3)]
            exchange.streams.opened.clear()
        elif action == 8 and streams:
            stream = streams[choices.below(len(streams))]
            stream.write(bytes(min(stream.room, 8 * choices.number())))
            stream.read(choices.number())
        elif action == 9 and streams:
            stream = streams.pop(choices.below(len(streams)))
            stream.close() if choices.below(2) else stream.reset(at_once=bool(choices.below(2)))
        for content in peer.hear():
            Letter.unpack(content)
        assert not link.exchange or link.exchange.unconfirmed < 2 << 20
