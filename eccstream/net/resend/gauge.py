"""Measuring a line, to choose the parity, the size of packets and how many may be on their way.

Loss says nothing of congestion here, since a bad line loses bytes at any speed. So the rate is
what was seen to arrive, and the window is a little more than that rate keeps on the line.
"""

from __future__ import annotations

import math
from collections import deque

from eccstream.net.resend.outgoing import Sent
from eccstream.net.resend.parity import HEAVY, LIGHT, MEDIUM

# The bit error rates from which the next code delivers more, at each code's best packet size.
_MEDIUM_FROM, _HEAVY_FROM = 1.8e-3, 9e-3
_NOISE_MEMORY_BITS = 32_768  # some 60 flips at the first threshold, so it is known to a seventh

_PACKET_SECONDS = 0.05  # what a key waits behind each packet of a download
_SLOW_LINE_PACKET = 256  # below this, a packet's fixed cost is over a tenth of it
_LEAST_PACKET, _MOST_PACKET = 16, 15_000  # the largest leaves room for the longest inventory
_FIXED_COST = 40  # bytes of head, checksum and inventory, and a share of an answer
_LOSS_MEMORY = 1 - 1 / 64  # for each packet

_ROUNDS = 6  # a rate is believed for so many round trips, which rides out a run of losses
_SPARE_PACKETS = 3  # one leaving, one arriving, and one whose answer is on its way
_GAIN = 1.5  # over what the line holds: enough to find more speed while a quarter is lost
# While each round trip is a quarter faster than the best before it, the limit is still far off.
_CLIMB, _CLIMBING_GAIN = 1.25, 2.5
_JITTER_SECONDS = 0.02  # either end may be kept from running for about this long
# An answer that was held up by an outage must not make us slow to ask again.
_MOST_QUEUE_SECONDS, _MOST_ROUND_TRIPS = 0.5, 4
_SLOWEST_RATE = 120  # 1200 baud; a slower line must have its rate given
_FIRST_ROUND_TRIP = 0.3
_REMEASURE_SECONDS, _REMEASURE_ROUNDS = 15.0, 30  # so emptying the line costs 3% at most


class Noise:
    """The bit error rate of what arrives."""

    def __init__(self) -> None:
        self._flips = 0.0
        self._bits = _NOISE_MEMORY_BITS / 16  # so that one early flip is no verdict

    def see(self, flips: int, bits: int) -> None:
        kept = math.exp(-bits / _NOISE_MEMORY_BITS)
        self._flips, self._bits = self._flips * kept + flips, self._bits * kept + bits

    @property
    def strength(self) -> int:
        """The parity to ask the peer for."""
        rate = self._flips / self._bits
        return LIGHT if rate < _MEDIUM_FROM else MEDIUM if rate < _HEAVY_FROM else HEAVY


class Gauge:
    """What the answers tell of the sending direction.

    Args:
        rate: The line's bytes a second, if they are known. It may turn out slower.

    Attributes:
        rate: The bytes a second that were seen to arrive; 0 if that is not known.
        round_trip: A running mean, in seconds; 0 before the first answer.
    """

    def __init__(self, rate: float | None, now: float) -> None:
        self.round_trip = 0.0
        self._spread = 0.0
        self._shortest, self._shortest_at = math.inf, now
        self._most_rate = rate or math.inf
        self._rates = deque([rate or 0.0], _ROUNDS)
        self.rate = rate or 0.0
        self._round_began, self._round_bytes, self._round_was_full = now, 0, False
        self._losses = self._judged_bytes = 0.0
        self._gain = _GAIN

    @property
    def patience(self) -> float:
        """How long an answer may take before it is worth asking again."""
        if not self.round_trip:
            return 2 * _FIRST_ROUND_TRIP
        usual = self.round_trip + max(4 * self._spread, _JITTER_SECONDS)
        return min(usual, _MOST_QUEUE_SECONDS + _MOST_ROUND_TRIPS * self._shortest)

    def spare_in(self, seconds: float) -> float:
        """Bytes that the line can surely take in this time, whatever it was measured at."""
        return min(_SLOWEST_RATE, self._most_rate) * seconds / 2

    @property
    def packet_size(self) -> int:
        """Long packets spread their fixed cost, and short ones lose less: this is the balance."""
        size = min(max(self.rate * _PACKET_SECONDS, _SLOW_LINE_PACKET), _MOST_PACKET)
        if self._losses * size * size > _FIXED_COST * self._judged_bytes:
            size = math.sqrt(_FIXED_COST * self._judged_bytes / self._losses)
        return max(int(size), _LEAST_PACKET)

    def has_room(self, in_flight: int, now: float) -> bool:
        """Whether another packet may leave. Ask only when one is waiting."""
        if not in_flight:
            return True
        shortest = self._shortest if self.round_trip else _FIRST_ROUND_TRIP
        # The route may have grown longer, which only a packet on an empty line can show.
        if not self._is_stale(now):
            holds = self.rate * (self._gain * shortest + _JITTER_SECONDS)
            if in_flight < holds + (_SPARE_PACKETS - 1) * (self.packet_size + _FIXED_COST):
                return True
        self._round_was_full = True
        return False

    def resume(self, now: float) -> None:
        """Say that sending begins after a pause, which must not count against the rate."""
        self._round_began, self._round_bytes, self._round_was_full = now, 0, False

    def see(self, fates: list[tuple[Sent, bool]], now: float) -> None:
        """Take in the packets that one answer has judged."""
        newest, round_is_over = None, False
        for sent, arrived in fates:
            if sent.start < sent.stop:
                self._losses = self._losses * _LOSS_MEMORY + (not arrived)
                self._judged_bytes = self._judged_bytes * _LOSS_MEMORY + sent.wire_size
                self._round_bytes += sent.wire_size * arrived
                round_is_over |= sent.at >= self._round_began
            if arrived and (newest is None or sent.number > newest.number or sent.alone):
                newest = sent
                if now - sent.at < self._shortest or (sent.alone and self._is_stale(now)):
                    self._shortest, self._shortest_at = now - sent.at, now
        if newest:
            self._see_round_trip(now - newest.at)
        if round_is_over and now > self._round_began:
            self._see_rate(min(self._round_bytes / (now - self._round_began), self._most_rate))
            self.resume(now)

    def _is_stale(self, now: float) -> bool:
        age = now - self._shortest_at
        return age > _REMEASURE_SECONDS and age > _REMEASURE_ROUNDS * self._shortest

    def _see_round_trip(self, seconds: float) -> None:
        if self.round_trip:  # the weights are TCP's
            self._spread += (abs(seconds - self.round_trip) - self._spread) / 4
            self.round_trip += (seconds - self.round_trip) / 8
        else:
            self.round_trip, self._spread = max(seconds, 1e-6), seconds / 2

    def _see_rate(self, rate: float) -> None:
        # A round in which there was little to send shows the least that the line can do.
        if self._round_was_full or rate > self.rate:
            self._gain = _CLIMBING_GAIN if rate > _CLIMB * self.rate else _GAIN
            self._rates.append(rate)
            self.rate = max(self._rates)
