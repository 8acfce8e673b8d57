"""What a packet holds."""

from __future__ import annotations

import struct
from typing import NamedTuple

from xxhash import xxh3_64_intdigest

from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.resend.parity import HEAVY

VERSION = 1

_HELLO = struct.Struct("<BBBQQ")
_STRENGTH, _ASKS, _SETTLED, _MORE, _TAKES_LONG = 0x03, 0x04, 0x08, 0x10, 0x20
_MOST_NUMBER_BYTES = 9


def broken_rule(what: str) -> LinkError:
    return LinkError(f"the peer broke the rules of a resending link: {what}", LinkReason.NOT_OURS)


def pack_numbers(*numbers: int) -> bytearray:
    """Seven bits to a byte, the lowest first; the top bit says that another byte follows."""
    packed = bytearray()
    for number in numbers:
        while number > 0x7F:
            packed.append(number & 0x7F | 0x80)
            number >>= 7
        packed.append(number)
    return packed


def read_numbers(data: bytes, at: int, count: int) -> tuple[list[int], int] | None:
    """`count` numbers and the position after them; None if the data ends first."""
    numbers: list[int] = []
    number = shift = 0
    while len(numbers) < count:
        if at >= len(data):
            return None
        byte = data[at]
        at += 1
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            numbers.append(number)
            number = shift = 0
        elif shift == 7 * _MOST_NUMBER_BYTES:
            raise broken_rule("a number is too long")
    return numbers, at


class Hello(NamedTuple):
    """`name` is the sender's for one pairing. `heard` is the peer's name, or 0 in a call."""

    oldest_version: int
    newest_version: int
    opens_streams: int
    name: int
    heard: int

    def pack(self) -> bytes:
        return _HELLO.pack(*self)

    @classmethod
    def unpack(cls, content: bytes) -> Hello | None:
        """Later versions may add to the end."""
        return cls._make(_HELLO.unpack_from(content)) if len(content) >= _HELLO.size else None


def key_between(sender: int, receiver: int) -> int:
    """Packets of an earlier pairing, and our own that a line echoes, fail under this key."""
    return xxh3_64_intdigest(struct.pack("<QQ", sender, receiver)) | 1


class Inventory(NamedTuple):
    """What the sender of a packet has received.

    Attributes:
        latest: The number of the latest packet.
        in_order: How many bytes have come with no gap.
        ranges: The first half-open ranges held beyond that.
        more: Whether it holds further ranges, of which this says nothing.
    """

    latest: int
    in_order: int
    ranges: list[tuple[int, int]]
    more: bool


class Letter(NamedTuple):
    """The content of every packet but a hello.

    Attributes:
        number: Counts the sender's letters from 1.
        strength: The parity that the sender wants to receive.
        asks: Whether it wants an answer at once.
        settled: Whether all that the sender had to say has been confirmed.
        offset: Where `data` belongs in the sender's sequence of bytes.
        takes_long: Whether the sender wants long packets on a line that is fast enough.
    """

    number: int
    strength: int
    asks: bool
    settled: bool
    inventory: Inventory
    offset: int = 0
    data: bytes = b""
    takes_long: bool = False

    def pack(self) -> bytes:
        latest, position, ranges, more = self.inventory
        flags = self.strength | _ASKS * self.asks | _SETTLED * self.settled | _MORE * more
        numbers = [
            flags | _TAKES_LONG * self.takes_long,
            self.number,
            latest,
            position,
            len(ranges),
        ]
        for start, stop in ranges:
            numbers += (start - position, stop - start)
            position = stop
        if self.data:
            numbers.append(self.offset)
        return bytes(pack_numbers(*numbers)) + self.data

    @classmethod
    def unpack(cls, content: bytes) -> Letter:
        (flags, number, latest, in_order, count), at = _whole(content, 0, 5)
        lengths, at = _whole(content, at, 2 * count)
        ranges, position = [], in_order
        for gap, length in zip(lengths[::2], lengths[1::2], strict=True):
            ranges.append((position + gap, position := position + gap + length))
        offset = 0
        if at < len(content):
            (offset,), at = _whole(content, at, 1)
        return cls(
            number,
            min(flags & _STRENGTH, HEAVY),
            bool(flags & _ASKS),
            bool(flags & _SETTLED),
            Inventory(latest, in_order, ranges, bool(flags & _MORE)),
            offset,
            content[at:],
            bool(flags & _TAKES_LONG),
        )


def _whole(content: bytes, at: int, count: int) -> tuple[list[int], int]:
    if not (found := read_numbers(content, at, count)):
        raise broken_rule("a packet ends too soon")
    return found
