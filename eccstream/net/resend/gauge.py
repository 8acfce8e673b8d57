"""Measuring a line: its noise, its rate, its round trip and its losses."""

from __future__ import annotations

import math
from collections import deque

from eccstream.net.resend.outgoing import Sent
from eccstream.net.resend.parity import HEAVY, LIGHT, MEDIUM

# The bit error rates from which the next code delivers more, at each code's best packet size.
_MEDIUM_FROM, _HEAVY_FROM = 1.8e-3, 9e-3
_NOISE_MEMORY_BITS = 32_768  # some 60 flips at the first threshold, so it is known to a seventh
_CLEAN_BITS = 1 << 27  # mending is slow, so under one long packet in 50 should need it

_LOSS_MEMORY = 1 - 1 / 64  # for each packet
_ROUNDS = 6  # a rate is believed for so many rounds, which rides out a run of losses
_CLIMB = 1.25  # while each round is so much faster than the last, the limit is still far off
JITTER_SECONDS = 0.02  # either end may be kept from running for about this long
_JITTER_SHARE = 1 / 12  # of a long round trip; the queue that we keep is above that up to 1.5 s
_OVERFLOW_SHARE = 1 / 3  # packets are cut short enough that noise seldom takes more
_CLOGGED_SECONDS = 0.1  # a wait that a typist feels
_CALM_ROUND_TRIPS = 2  # the first packets after a pause meet no queue, whatever the line
_ROUND_TRIPS_A_ROUND = 4  # an answer that is one round trip late then adds at most a third
TICK_SECONDS = 0.002  # no timer is finer
# An answer that was held up by an outage must not make us slow to ask again.
_MOST_QUEUE_SECONDS, _MOST_ROUND_TRIPS = 0.5, 4
_FIRST_PATIENCE = 0.7  # over the round trip of a satellite
_SLOW_ROUND_TRIP = 1.0  # hellos take longer than this at 1200 baud
_REMEASURE_SECONDS, _REMEASURE_ROUNDS = 15.0, 30  # so emptying the line costs 3% at most


class Noise:
    """The bit error rate of what arrives."""

    def __init__(self) -> None:
        self._flips = 0.0
        self._bits = _NOISE_MEMORY_BITS / 16  # so that one early flip is no verdict
        self._since_flip = math.inf

    def see(self, flips: int, bits: int) -> None:
        kept = math.exp(-bits / _NOISE_MEMORY_BITS)
        self._flips, self._bits = self._flips * kept + flips, self._bits * kept + bits
        self._since_flip = 0 if flips else self._since_flip + bits

    @property
    def is_clean(self) -> bool:
        return self._since_flip > _CLEAN_BITS

    @property
    def strength(self) -> int:
        """The parity to ask the peer for."""
        rate = self._flips / self._bits
        return LIGHT if rate < _MEDIUM_FROM else MEDIUM if rate < _HEAVY_FROM else HEAVY


class Gauge:
    """What the answers tell of the sending direction.

    Args:
        rate: The line's bytes a second, if they are known. It may turn out slower.
        pairing_seconds: From our first hello to its answer, so at least one round trip.

    Attributes:
        rate: The bytes a second that were seen to arrive; 0 if that is not known.
        round_trip: A running mean, in seconds; 0 before the first answer.
        shortest: The round trip with no queue in it.
        delivered: All the bytes that were seen to arrive.
        is_measured: Whether `rate` is more than what little there was to send.
        is_clogged: Whether the latest answer took much longer than the line itself needs.
        judged_at: When the latest answer told the fate of any packet.
    """

    def __init__(self, rate: float | None, pairing_seconds: float, now: float) -> None:
        self.round_trip = self._spread = 0.0
        self.shortest, self._shortest_at = max(pairing_seconds, 1e-6), now
        self.most_rate = rate or math.inf
        self.rate = self._earlier_rate = self._round_rate = rate or 0.0
        self._rates = deque([self.rate], _ROUNDS)
        self.delivered = 0
        self.is_measured, self.is_clogged = bool(rate), False
        self.judged_at = now
        self._round_began, self._round_bytes, self._round_was_full = now, 0, False
        self._losses = self._lost_bytes = 0.0
        self._judged_bytes = 1.0
        self._lost_at = self._delivered_at_queue = -math.inf
        self._round_left_at = now

    @property
    def is_quick(self) -> bool:
        """False for a very slow line, and before the first answer for a peer that came late."""
        return self.shortest < _SLOW_ROUND_TRIP

    @property
    def patience(self) -> float:
        """How long an answer may take before it is worth asking again."""
        if not self.round_trip:
            return _FIRST_PATIENCE
        usual = self.round_trip + max(4 * self._spread, JITTER_SECONDS)
        return min(usual, _MOST_QUEUE_SECONDS + _MOST_ROUND_TRIPS * self.shortest)

    @property
    def losses_per_byte(self) -> float:
        return self._losses / self._judged_bytes

    @property
    def lost_share(self) -> float:
        return self._lost_bytes / self._judged_bytes

    @property
    def is_queueing(self) -> bool:
        """Whether a packet has lately had to wait on the line, which then has no speed to spare."""
        since = self.delivered - self._delivered_at_queue
        return since <= _CALM_ROUND_TRIPS * self.rate * self.shortest

    @property
    def is_climbing(self) -> bool:
        return self.rate > _CLIMB * self._earlier_rate

    def is_stale(self, now: float) -> bool:
        """Whether the route may have grown longer, which only a packet on an empty line shows."""
        age = now - self._shortest_at
        return age > _REMEASURE_SECONDS and age > _REMEASURE_ROUNDS * self.shortest

    def note_full(self) -> None:
        """Say that a packet had to wait, so that this round shows what the line can do."""
        self._round_was_full = True

    def resume(self, now: float) -> None:
        """Say that sending begins after a pause, which must not count against the rate."""
        self._round_began, self._round_bytes, self._round_was_full = now, 0, False
        self._round_left_at = now

    def see(self, fates: list[tuple[Sent, bool]], now: float) -> None:
        """Take in the packets that one answer has judged."""
        newest, round_is_over, self.judged_at = None, False, now
        for sent, arrived in fates:
            if sent.start < sent.stop:
                self._see_fate(sent, arrived)
                round_is_over |= sent.at >= self._round_began
            is_fresher = sent.alone and self.is_stale(now)
            if arrived and (is_fresher or now - sent.at < self.shortest):
                self.shortest, self._shortest_at = max(now - sent.at, 1e-6), now
            if arrived and sent.asks and (newest is None or sent.number > newest.number):
                newest = sent
        if newest:
            self._see_train(newest, now)
            self._see_round_trip(newest, now - newest.at)
        seconds = now - self._round_began
        is_steady = self.is_measured and not self.is_climbing
        if round_is_over and seconds > is_steady * _ROUND_TRIPS_A_ROUND * self.shortest:
            # Answers may come bunched, but bytes cannot arrive faster than they left.
            left_at = max(sent.at for sent, _ in fates)
            self._end_round(self._round_bytes / max(seconds, left_at - self._round_left_at))
            self.resume(now)
            self._round_left_at = left_at

    def _see_fate(self, sent: Sent, arrived: bool) -> None:
        self._losses = self._losses * _LOSS_MEMORY + (not arrived)
        self._lost_bytes = self._lost_bytes * _LOSS_MEMORY + sent.wire_size * (not arrived)
        self._judged_bytes = self._judged_bytes * _LOSS_MEMORY + sent.wire_size
        if arrived:
            self._round_bytes += sent.wire_size
            self.delivered += sent.wire_size
        else:
            self._lost_at = max(self._lost_at, sent.at)

    def _see_train(self, last: Sent, now: float) -> None:
        """Packets that leave together are spread out by the line, which shows its rate at once."""
        if last.train.began > self._lost_at:
            seconds = now - last.train.began - self.shortest
            rate = min(last.train.size / max(seconds, TICK_SECONDS), self.most_rate)
            if rate > self.rate:
                self.rate = self._rates[-1] = rate

    def _see_round_trip(self, sent: Sent, seconds: float) -> None:
        self.is_clogged = seconds > 2 * self.shortest + _CLOGGED_SECONDS
        own_time = sent.wire_size / self.rate if self.rate else math.inf
        usual = max(JITTER_SECONDS, _JITTER_SHARE * self.shortest)
        if self.lost_share > _OVERFLOW_SHARE:  # a buffer that small never shows a long wait
            usual = TICK_SECONDS
        if seconds - self.shortest - own_time > usual:
            self._delivered_at_queue = self.delivered
        if self.round_trip:  # the weights are TCP's
            self._spread += (abs(seconds - self.round_trip) - self._spread) / 4
            self.round_trip += (seconds - self.round_trip) / 8
        else:
            self.round_trip, self._spread = max(seconds, 1e-6), seconds / 2

    def _end_round(self, rate: float) -> None:
        rate = min(rate, self.most_rate)
        # A round in which there was little to send shows the least that the line can do.
        if self._round_was_full or rate > self.rate:
            self.is_measured |= self._round_was_full
            self._rates.append(rate)
            self.rate = max(self._rates)
            self._earlier_rate, self._round_rate = self._round_rate, self.rate
