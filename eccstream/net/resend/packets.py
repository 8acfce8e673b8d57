"""Packets on the wire: sealing one, and finding them among damaged bytes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from xxhash import xxh3_64_digest

from eccstream.net.resend.parity import HEAVY, LIGHT, STRENGTHS

SYNC = b"\xfa\xf3\x20"
HEAD_SIZE = len(SYNC) + 4
CHECKSUM_SIZE = 8
_LENGTH_BITS = 14
_SHORT_BODY = (1 << _LENGTH_BITS) - 1
# A long packet spreads the interpreter's work over more bytes. It has a strength to itself.
_LONG, _LONG_UNIT = 3, 16
OPEN_KEY = 0
"""The key of a hello, which has to be read before the two ends share one."""

_SYNC_WORD = int.from_bytes(SYNC, "little")
_SYNC_FLIPS = 4  # where a packet is due; garbage comes this close once in 1,300 times
_MOST_AWAITED = 16  # each is a packet that lost bytes, so an honest line leaves few
_WORK_PER_BYTE = 4  # false heads packed together must not each cost a whole packet's work
_MOST_WORK = 1 << 18
_MOST_FILLER = 1024
_FILLER_SECONDS = 0.25  # half of the usual wait between probes, so fillers never pile up
_GUESSED_RATE = 480  # low, since too much filler would clog a slow line


class Packet(NamedTuple):
    """Content that its checksum vouches for, under `key`."""

    content: bytes
    key: int
    strength: int
    flips: int
    bits: int  # that were checked for flips
    after_gap: bool  # it did not begin where the one before ended


def seal(content: bytes, strength: int, key: int) -> bytes:
    """Content that is too much for a short packet makes a long one, whose parity is light."""
    if CHECKSUM_SIZE + len(content) <= _SHORT_BODY:
        checksum = xxh3_64_digest(content, key)
        body = checksum + content.translate(_mask(checksum[0]))
        message = len(body) | strength << _LENGTH_BITS
    else:
        padding = _LONG_UNIT - (CHECKSUM_SIZE + len(content)) % _LONG_UNIT
        body = b"".join((xxh3_64_digest(content, key), content, bytes([padding]) * padding))
        message, strength = len(body) // _LONG_UNIT | _LONG << _LENGTH_BITS, LIGHT
    head = STRENGTHS[HEAVY].codeword(message).to_bytes(4, "little")
    return b"".join((SYNC, head, body, STRENGTHS[strength].of(body)))


def filler(unheard: int, rate: float | None, share: float, spare: float = 0) -> bytes:
    """Bytes that mean nothing, to go before a short packet after `unheard` others were lost.

    A fault may last for a count of bytes and not for a time, as when a bridge drops a whole
    segment. Short packets alone would take many seconds to use it up. It takes a moment of
    the line's `rate` and `spare` bytes more, or our `share` of that if others use the line.
    """
    if unheard < 2:
        return b""
    size = min((rate or _GUESSED_RATE) * _FILLER_SECONDS + spare, _MOST_FILLER)
    return b"\xff" * int(size * share)  # lets a UART find its start bit


@cache
def _mask(first_of_checksum: int) -> bytes:
    """Keeps packets that are carried as content from showing through."""
    return bytes(byte ^ (first_of_checksum | 1) for byte in range(256))


@dataclass(slots=True)
class _Sighting:
    """A head, and where the rest of its packet would lie. `needs` is how far input must reach."""

    start: int
    body_end: int
    end: int
    strength: int
    flips: int
    needs: int
    is_long: bool


class PacketFinder:
    """Every head is tried when its bytes are in, so a packet that lost some holds up no other.

    Attributes:
        longest: The largest long packet to wait for, since its bytes must be held meanwhile.
    """

    def __init__(self) -> None:
        self.longest = 0
        self._is_flowing = False
        self._buffer = bytearray()
        self._base = 0  # all positions count from the first byte ever fed
        self._scanned = 0
        self._due = 0
        self._awaited: list[_Sighting] = []
        self._work = _MOST_WORK

    @property
    def held(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> None:
        self._buffer += data
        self._work = min(self._work, _MOST_WORK + 2 * self.longest) + _WORK_PER_BYTE * len(data)
        self._is_flowing = len(data) > _SHORT_BODY

    def next(self, key: int) -> Packet | None:
        """The next packet sealed with `key` or `OPEN_KEY`; None once more input is needed."""
        end = self._base + len(self._buffer)
        while True:
            for sighting in self._awaited:
                if sighting.needs <= end:
                    if packet := self._try(sighting, key):
                        return packet
                    break
            else:
                # The rest of a long packet is likely to follow. If not, the peer's probe will.
                is_coming = self._is_flowing and self._awaited and self._awaited[-1].is_long
                if is_coming or not self._scan():
                    break
        keep = self._awaited[0].start if self._awaited else self._scanned
        del self._buffer[: keep - self._base]
        self._base = keep
        return None

    def _scan(self) -> bool:
        """Look at the next place where a packet may start. False if there is none yet."""
        buffer, base = self._buffer, self._base
        last = len(buffer) - HEAD_SIZE
        first, due = self._scanned - base, self._due - base
        if first > last:
            return False
        is_due = first <= due <= last
        at = buffer.find(SYNC, first, (due if is_due else last) + len(SYNC))
        if at < 0:
            at = due if is_due else last
        self._scanned = base + at + 1
        word = int.from_bytes(buffer[at : at + HEAD_SIZE], "little")
        flips = ((word ^ _SYNC_WORD) & 0xFFFFFF).bit_count()
        if flips <= (_SYNC_FLIPS if at == due else 0):
            self._read_head(base + at, word >> 8 * len(SYNC), flips)
        return True

    def _read_head(self, start: int, word: int, sync_flips: int) -> None:
        if not (head := STRENGTHS[HEAVY].message(word)):
            return
        strength, length = divmod(head[0], 1 << _LENGTH_BITS)
        if is_long := strength == _LONG:
            strength, length = LIGHT, length * _LONG_UNIT
        if length > CHECKSUM_SIZE and (length <= self.longest or not is_long):
            body_end = start + HEAD_SIZE + length
            end = body_end + STRENGTHS[strength].size_for(length)
            flips = sync_flips + head[1]
            self._awaited.append(
                _Sighting(start, body_end, end, strength, flips, body_end, is_long)
            )
            del self._awaited[:-_MOST_AWAITED]

    def _try(self, sighting: _Sighting, key: int) -> Packet | None:
        """First as it came, without waiting for its parity; then mended."""
        size, opened = sighting.needs - sighting.start, None
        if size <= self._work:
            self._work -= size
            body = self._bytes(sighting.start + HEAD_SIZE, sighting.body_end)
            if sighting.needs == sighting.body_end:
                if not (opened := _open(body, key, sighting.is_long)):
                    sighting.needs = sighting.end
                    return None
            elif mended := STRENGTHS[sighting.strength].mend(
                body, self._bytes(sighting.body_end, sighting.end)
            ):
                opened = _open(mended[0], key, sighting.is_long)
                sighting.flips += mended[1]
        if not opened:
            self._awaited.remove(sighting)
            return None
        after_gap = sighting.start != self._due
        packet = Packet(*opened, sighting.strength, sighting.flips, 8 * size, after_gap)
        # Bytes may be missing from its parity, and then the next packet starts inside that.
        self._awaited = [other for other in self._awaited if other.start >= sighting.body_end]
        self._scanned, self._due = max(self._scanned, sighting.body_end), sighting.end
        return packet

    def _bytes(self, start: int, stop: int) -> bytes:
        with memoryview(self._buffer) as view:
            return bytes(view[start - self._base : stop - self._base])


def _open(body: bytes, key: int, is_long: bool) -> tuple[bytes, int] | None:
    checksum = body[:CHECKSUM_SIZE]
    if is_long:
        content = body[CHECKSUM_SIZE : -body[-1]]
    else:
        content = body[CHECKSUM_SIZE:].translate(_mask(body[0]))
    for tried in (key, OPEN_KEY):
        if xxh3_64_digest(content, tried) == checksum:
            return content, tried
    return None
