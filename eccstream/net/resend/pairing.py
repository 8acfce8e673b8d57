"""One end of a resending link: pairing with the peer, again and again.

An end that has no peer *calls*: it sends a hello with a fresh random name. Whoever hears a call
replies with its own fresh name and the one it heard. An end pairs only when it hears its fresh
name repeated, so no hello that lay in a buffer can end a live pairing or revive a dead one.
"""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable

from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.resend.exchange import Exchange
from eccstream.net.resend.gauge import Gauge, Noise
from eccstream.net.resend.messages import VERSION, Hello
from eccstream.net.resend.multiplex import MOST_WINDOW, Streams
from eccstream.net.resend.packets import OPEN_KEY, Packet, PacketFinder, filler, seal
from eccstream.net.resend.parity import HEAVY, STRENGTHS
from eccstream.net.statistics import Statistics

_FIRST_CALL_SECONDS, _LONGEST_CALL_SECONDS, _IDLE_CALL_SECONDS = 0.25, 1.0, 3.0
_HOPEFUL_CALLS = 12  # after so many, the peer is absent and a filler is wasted
_HELLO_BYTES = 64  # on the wire
_CALLING_SHARE = 0.25  # of a slow line, which leaves it room for the replies


class LinkEnd:
    """Call `receive` with what arrives, `transmit` until it gives nothing, and both `expire` and
    `transmit` when their time has come. Any use of a stream may give `transmit` more to send.

    Args:
        opens: Whether this is the end that opens streams.
        rate: The line's bytes a second, if they are known.
        stall_timeout: Seconds without an answer, or without progress, that end a pairing.

    Attributes:
        exchange: The present pairing.
        failure: Why the latest pairing ended, or why the peer that was heard cannot be paired.
    """

    def __init__(
        self,
        *,
        opens: bool,
        rate: float | None,
        stall_timeout: float,
        statistics: Statistics,
        random_bits: Callable[[int], int] = secrets.randbits,
    ) -> None:
        self.exchange: Exchange | None = None
        self.failure: LinkError | None = None
        self._opens, self._rate, self._stall_timeout = opens, rate, stall_timeout
        self._statistics = statistics
        self._random_bits = random_bits
        self._finder, self.noise = PacketFinder(), Noise()
        self._name = self._fresh_name()
        self._named_at = math.inf  # when that name was first sent
        self._caller = self._replies = 0
        self._owes_reply = False
        self._call_at, self._calls = -math.inf, 0

    @property
    def transmit_at(self) -> float:
        """When `transmit` will have something, if nothing happens before."""
        if not self.exchange:
            return self._call_at
        return min(
            self.exchange.transmit_at, math.inf if self.exchange.is_answered else self._call_at
        )

    @property
    def expires_at(self) -> float:
        return self.exchange.stalls_at if self.exchange else math.inf

    def expire(self, now: float) -> None:
        if self.exchange and now >= self.exchange.stalls_at:
            self.drop(self.exchange.stalled())

    def drop(self, failure: LinkError) -> None:
        """End the pairing, if there is one, with all its streams."""
        self.failure = failure
        self._statistics.round_trip_seconds = 0.0
        exchange, self.exchange = self.exchange, None
        if exchange:
            exchange.streams.fail(failure)
            self._call_at, self._calls = -math.inf, 0

    def receive(self, data: bytes, now: float) -> None:
        self._statistics.received.wire_bytes += len(data)
        self._finder.longest = min(self.exchange.most_held, MOST_WINDOW) if self.exchange else 0
        self._finder.feed(data)
        while packet := self._finder.next(self.exchange.receiving_key if self.exchange else 0):
            self._count(packet)
            if packet.key == OPEN_KEY:
                if hello := Hello.unpack(packet.content):
                    self._hear(hello, now)
            elif self.exchange:
                try:
                    self.exchange.receive(packet.content, now)
                except LinkError as failure:
                    self.drop(failure)

    def transmit(self, now: float, share: float = 1) -> bytes:
        """The next packet, or nothing. Ask only when the line can take one.

        Args:
            share: How much of the line's rate is ours at present, if other links use it too.
        """
        exchange = self.exchange
        if self._owes_reply:
            packet = self._hello(self._name, self._caller, self._replies, now, share)
            self._owes_reply, self._replies = False, self._replies + 1
        elif now >= self._call_at and not (exchange and exchange.is_answered):
            name, heard = exchange.names if exchange else (self._name, 0)
            packet = self._hello(name, heard, self._calls, now, share)
            wait = min(_FIRST_CALL_SECONDS * (self._calls + 1), _LONGEST_CALL_SECONDS)
            if self._calls >= _HOPEFUL_CALLS:  # a peer that starts later makes its own call
                wait = _IDLE_CALL_SECONDS
            least = _HELLO_BYTES / (_CALLING_SHARE * share * self._rate) if self._rate else 0.0
            self._call_at, self._calls = now + max(wait, least), self._calls + 1
        else:
            packet = exchange.transmit(now, share) if exchange else b""
        self._statistics.sent.wire_bytes += len(packet)
        self._statistics.sent.frames += bool(packet)
        return packet

    def _hello(self, name: int, heard: int, unheard: int, now: float, share: float) -> bytes:
        if name == self._name:
            self._named_at = min(self._named_at, now)
        hello = seal(Hello(VERSION, VERSION, self._opens, name, heard).pack(), HEAVY, OPEN_KEY)
        return filler(unheard, self._rate, share) + hello if unheard < _HOPEFUL_CALLS else hello

    def _hear(self, hello: Hello, now: float) -> None:
        if hello.name == self._name or (self.exchange and hello.name in self.exchange.names):
            return  # an echo, or a repeat
        if refusal := self._refusal(hello):
            if not self.exchange:
                self.failure = refusal
        elif hello.heard == self._name:
            self._pair(hello.name, now)
        elif not hello.heard:
            if hello.name != self._caller:
                self._caller, self._replies = hello.name, 0
            self._owes_reply = True

    def _refusal(self, hello: Hello) -> LinkError | None:
        if not hello.oldest_version <= VERSION <= hello.newest_version:
            return LinkError(
                f"the other end resends in version {hello.oldest_version}, and this eccstream in "
                f"version {VERSION}; upgrade eccstream",
                LinkReason.VERSION,
            )
        if bool(hello.opens_streams) == self._opens:
            role = "wrap" if self._opens else "unwrap"
            return LinkError(
                f"both ends are `{role}`; one must be `wrap` and the other `unwrap`",
                LinkReason.NOT_OURS,
            )
        return None

    def _pair(self, peer: int, now: float) -> None:
        if self.exchange:
            self.drop(
                LinkError("the other end has restarted, or had given up on us", LinkReason.CUT)
            )
        else:
            self.failure = None
        self.exchange = Exchange(
            (self._name, peer),
            Streams(opens=self._opens, now=now),
            Gauge(self._rate, now - self._named_at, now),
            self.noise,
            self._statistics,
            self._stall_timeout,
        )
        self._name, self._named_at, self._owes_reply = self._fresh_name(), math.inf, False
        self._call_at, self._calls = now, 0

    def _fresh_name(self) -> int:
        return self._random_bits(64) | 1

    def _count(self, packet: Packet) -> None:
        self.noise.see(packet.flips, packet.bits)
        received, report = self._statistics.received, self._statistics.report
        report.resyncs += packet.after_gap and report.frames > 0
        report.corrected_bits += packet.flips
        report.code = STRENGTHS[packet.strength].name
        received.frames = report.frames = report.frames + 1
