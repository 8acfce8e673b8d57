"""One pairing of the two ends: what to send next, and when the peer counts as gone."""

from __future__ import annotations

import math

from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.resend.gauge import Gauge, Noise
from eccstream.net.resend.incoming import Incoming
from eccstream.net.resend.messages import Letter, broken_rule, key_between
from eccstream.net.resend.multiplex import FIRST_WINDOW, MOST_WINDOW, Streams
from eccstream.net.resend.outgoing import Outgoing, Sent, Train
from eccstream.net.resend.packets import CHECKSUM_SIZE, filler, seal
from eccstream.net.resend.parity import HEAVY, LIGHT, MEDIUM, STRENGTHS
from eccstream.net.resend.throttle import FIXED_COST, Throttle
from eccstream.net.statistics import Statistics

_HEARTBEAT_SECONDS = 5.0
_HEARTBEATS_PER_STALL = 6  # so an idle link outlasts an outage of two thirds of its timeout
# The longest wait between probes, and so the most that is added to an outage.
_PROBE_SECONDS, _PROBE_SHARE = 0.5, 0.1
_PROBES_BEFORE_HEAVY = 2
_LONG_PACKETS = 4  # that may be unconfirmed at once, so that both ends always have work
_SLOWEST_RATE = 120  # 1200 baud; a slower line must have its rate given
_READER_SECONDS = 0.02  # a reader's turn may be this late, on top of the round trip


class Exchange:
    """Sends in this order: lost bytes, small writes, other new bytes, then an answer or a probe.

    A probe has no bytes, and is all that a timeout sends. Its answer shows what was lost before it.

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
        self._throttle = Throttle(gauge, self._outgoing)
        self._room_at = math.inf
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
    def most_held(self) -> int:
        """A bound on the received bytes that are not yet in order."""
        return self.streams.promised + FIRST_WINDOW

    @property
    def is_settled(self) -> bool:
        """Whether each end knows that the other has all it sent, so that the line may be closed."""
        return self._peer_is_settled and self.has_said_all and not self._owes_answer

    @property
    def has_said_all(self) -> bool:
        return not (self._outgoing.held or self.streams.has_news)

    @property
    def transmit_at(self) -> float:
        return min(self._room_at, self._probe_at)

    @property
    def _probe_at(self) -> float:
        if not self._outgoing.in_flight and self.is_answered and not self.closing:
            return self._answered_at + self._heartbeat
        if not self._number:
            return -math.inf
        patience, silence = self._gauge.patience, self._asked_at - self._answered_at
        wait = patience * 2 ** min(self._probes, 8)
        if self._gauge.round_trip or self._gauge.is_quick:  # else it may be too slow for many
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
        takes_long = letter.takes_long and letter.strength == LIGHT
        self._throttle.longest = takes_long * self.most_unconfirmed // _LONG_PACKETS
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
        streams.packet_size = self._throttle.packet_size
        streams.confirm(self._outgoing.confirmed)
        if letter.data:
            streams.feed(self._incoming.take(letter.offset, letter.data, self.most_held))

    def transmit(self, now: float, share: float) -> bytes:
        """The next packet, or nothing. `share` is ours of a line that other links are using."""
        outgoing, gauge = self._outgoing, self._gauge
        offset, data = self._next_data(now)
        asks = is_probe = not data and now >= self._probe_at
        if not (data or is_probe or self._owes_answer):
            return b""
        is_last = not (self._has_new or outgoing.has_lost)
        if data:
            asks = is_last or self._throttle.should_ask(
                len(data) + FIXED_COST, now - self._asked_at
            )
        self._number += 1
        self._owes_answer = False
        wanted, inventory = self._noise.strength, self._incoming.inventory()
        content = Letter(
            self._number,
            wanted,
            asks,
            self.has_said_all,
            inventory,
            offset,
            data,
            self._noise.is_clean,
        ).pack()
        packet = seal(content, self._strength_for(len(content), is_probe), self._sending_key)
        if data:
            train = self._throttle.note(len(packet), now, is_last=is_last)
        else:
            train, unheard = Train(now, 0), max(self._probes * is_probe, self._unheard_answers)
            spare = min(_SLOWEST_RATE, gauge.most_rate) * (now - self._sent_at) / 2
            packet = filler(unheard, gauge.rate, share, spare) + packet
        self._sent_at = now
        if data or asks:
            stop, alone = offset + len(data), not outgoing.in_flight
            outgoing.note(Sent(offset, stop, self._number, len(packet), now, alone, asks, train))
        if asks:
            self._asked_at = now
            self._probes += is_probe
        return packet

    @property
    def _has_new(self) -> bool:
        return self.streams.has_news and self._outgoing.held < self.most_unconfirmed

    def _next_data(self, now: float) -> tuple[int, bytes]:
        outgoing, throttle, self._room_at = self._outgoing, self._throttle, math.inf
        if not (outgoing.has_lost or self._has_new):
            self._was_idle = not outgoing.held
            return 0, b""
        if throttle.should_gather and not outgoing.has_lost:
            return 0, b""
        may_jump_queue = self.streams.has_urgent and not outgoing.has_lost
        if not may_jump_queue and (room_at := throttle.room_at(now)) > now:
            self._room_at = room_at
            self._gauge.note_full()
            return 0, b""
        if self._was_idle:
            self._was_idle = False
            self._gauge.resume(now)
        if outgoing.has_lost:
            offset, data = outgoing.take_lost(throttle.packet_size)
            self._statistics.resent_bytes += len(data)
            return offset, data
        if not outgoing.held:
            self._moved_at = now
        data = self.streams.take(throttle.packet_size, outgoing.end)
        return outgoing.add(data), data

    def _strength_for(self, length: int, is_probe: bool) -> int:
        if is_probe and self._probes >= _PROBES_BEFORE_HEAVY:
            return HEAVY  # the line may have turned so noisy that the peer cannot tell us so
        if length + CHECKSUM_SIZE <= STRENGTHS[MEDIUM].rows:  # then it costs four bytes more
            return max(self._strength, MEDIUM)
        return self._strength
