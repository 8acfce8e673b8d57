"""One pairing of the two ends: what to send next, and when the peer counts as gone."""

from __future__ import annotations

import math

from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.resend.gauge import Gauge, Noise
from eccstream.net.resend.incoming import Incoming
from eccstream.net.resend.messages import Letter, broken_rule, key_between
from eccstream.net.resend.multiplex import FIRST_WINDOW, MOST_WINDOW, Streams
from eccstream.net.resend.outgoing import Outgoing, Sent
from eccstream.net.resend.packets import CHECKSUM_SIZE, filler, seal
from eccstream.net.resend.parity import HEAVY, LIGHT, MEDIUM, STRENGTHS
from eccstream.net.statistics import Statistics

_HEARTBEAT_SECONDS = 5.0
_HEARTBEATS_PER_STALL = 6  # so an idle link outlasts an outage of two thirds of its timeout
# The longest wait between probes, and so the most that is added to an outage.
_PROBE_SECONDS, _PROBE_SHARE = 0.5, 0.1
_PROBES_BEFORE_HEAVY = 2
_READER_SECONDS = 0.02  # a reader's turn may be this late, on top of the round trip


class Exchange:
    """Sends in this order: lost bytes, new bytes, then an answer or a probe with no bytes.

    A probe is the only thing that a timer sends. Its answer shows what was lost before it.

    Attributes:
        names: Ours and the peer's.
        most_unconfirmed: A bound on the sent bytes that are kept. The owner may change it.
        is_answered: Whether the peer has shown that it is paired with us too.
        closing: Set it to keep asking until `is_settled`.
    """

    def __init__(
        self,
        names: tuple[int, int],
        streams: Streams,
        gauge: Gauge,
        noise: Noise,
        statistics: Statistics,
        stall_timeout: float,
    ) -> None:
        self.names = names
        self.streams = streams
        self.receiving_key = key_between(names[1], names[0])
        self.most_unconfirmed = MOST_WINDOW
        self.is_answered = False
        self.closing = False
        self._sending_key = key_between(*names)
        self._gauge, self._noise, self._statistics = gauge, noise, statistics
        self._stall_timeout = stall_timeout
        self._heartbeat = min(_HEARTBEAT_SECONDS, stall_timeout / _HEARTBEATS_PER_STALL)
        self._incoming, self._outgoing = Incoming(), Outgoing()
        self._number = self._reached = 0
        self._strength = LIGHT
        self._owes_answer = self._peer_is_settled = self._was_idle = False
        self._probes = self._unheard_answers = 0
        self._answered_at = self._moved_at = self._sent_at = streams.now
        self._asked_at = -math.inf

    @property
    def unconfirmed(self) -> int:
        return self._outgoing.held

    @property
    def is_settled(self) -> bool:
        """Whether each end knows that the other has all it sent, so that the line may be closed."""
        return self._peer_is_settled and self.has_said_all and not self._owes_answer

    @property
    def has_said_all(self) -> bool:
        return not (self._outgoing.held or self.streams.has_news)

    @property
    def probe_at(self) -> float:
        if not self._outgoing.in_flight and self.is_answered and not self.closing:
            return self._answered_at + self._heartbeat
        if not self._number:
            return -math.inf
        patience, silence = self._gauge.patience, self._asked_at - self._answered_at
        wait = patience * 2 ** min(self._probes, 8)
        if self._gauge.round_trip:  # else the line may be too slow to carry frequent probes
            wait = min(wait, max(patience, _PROBE_SECONDS, silence * _PROBE_SHARE))
        return max(self._asked_at, self._answered_at) + min(wait, self._heartbeat)

    @property
    def stalls_at(self) -> float:
        moved_at = self._moved_at if self._outgoing.held else math.inf
        return min(self._answered_at, moved_at) + self._stall_timeout

    def stalled(self) -> LinkError:
        is_silent = self.stalls_at == self._answered_at + self._stall_timeout
        what = "the other end did not answer" if is_silent else "no data got through the damage"
        return LinkError(
            f"{what} for {self._stall_timeout:g} s (stall_timeout)", LinkReason.STALLED
        )

    def receive(self, content: bytes, now: float) -> None:
        letter = Letter.unpack(content)
        if letter.number <= self._incoming.latest:  # the line has repeated some bytes
            return
        if not self._reached <= letter.inventory.latest <= self._number:
            raise broken_rule("it answered a packet that it cannot have")
        self._incoming.latest = letter.number
        self.is_answered = True
        self._owes_answer |= letter.asks
        self._strength, self._peer_is_settled = letter.strength, letter.settled
        if letter.inventory.latest > self._reached:
            self._reached, self._answered_at, self._probes = letter.inventory.latest, now, 0
            self._unheard_answers = 0
        elif letter.asks and not letter.data and self._reached < self._number:
            self._unheard_answers += 1
        fates = list(self._outgoing.judge(letter.inventory))
        if fates:
            if any(arrived and sent.start < sent.stop for sent, arrived in fates):
                self._moved_at = now
            self._gauge.see(fates, now)
            self._statistics.round_trip_seconds = self._gauge.round_trip
        streams = self.streams
        streams.now, streams.round_trip = now, self._gauge.round_trip + _READER_SECONDS
        streams.confirm(self._outgoing.confirmed)
        if letter.data:
            most_held = streams.promised + FIRST_WINDOW
            streams.feed(self._incoming.take(letter.offset, letter.data, most_held))

    def transmit(self, now: float) -> bytes:
        """The next packet, or nothing."""
        offset, data = self._next_data(now)
        is_probe = not data and now >= self.probe_at
        if not (data or is_probe or self._owes_answer):
            return b""
        self._number += 1
        self._owes_answer = False
        asks, inventory = bool(data) or is_probe, self._incoming.inventory()
        wanted = self._noise.strength
        content = Letter(
            self._number, wanted, asks, self.has_said_all, inventory, offset, data
        ).pack()
        packet = seal(content, self._strength_for(len(content), is_probe), self._sending_key)
        if not data:
            unheard = max(self._probes * is_probe, self._unheard_answers)
            spare = self._gauge.spare_in(now - self._sent_at)
            packet = filler(unheard, self._gauge.rate, spare) + packet
        self._sent_at = now
        if asks:
            alone = not self._outgoing.in_flight
            self._outgoing.note(
                Sent(offset, offset + len(data), self._number, len(packet), now, alone)
            )
            self._asked_at = now
            self._probes += is_probe
        return packet

    def _next_data(self, now: float) -> tuple[int, bytes]:
        outgoing, gauge = self._outgoing, self._gauge
        has_new = self.streams.has_news and outgoing.held < self.most_unconfirmed
        if not (has_new or outgoing.has_lost):
            self._was_idle = not outgoing.held
            return 0, b""
        if not gauge.has_room(outgoing.in_flight, now):
            return 0, b""
        if self._was_idle:
            self._was_idle = False
            gauge.resume(now)
        if outgoing.has_lost:
            offset, data = outgoing.take_lost(gauge.packet_size)
            self._statistics.resent_bytes += len(data)
            return offset, data
        if not outgoing.held:
            self._moved_at = now
        data = self.streams.take(gauge.packet_size, outgoing.end)
        return outgoing.add(data), data

    def _strength_for(self, length: int, is_probe: bool) -> int:
        if is_probe and self._probes >= _PROBES_BEFORE_HEAVY:
            return HEAVY  # the line may have turned so noisy that the peer cannot tell us so
        if length + CHECKSUM_SIZE <= STRENGTHS[MEDIUM].rows:  # then it costs four bytes more
            return max(self._strength, MEDIUM)
        return self._strength
