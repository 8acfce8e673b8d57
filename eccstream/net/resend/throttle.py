"""Choosing, from what the gauge shows, how large packets are, when they leave and which ask.

Loss says nothing of congestion here, since a bad line loses bytes at any speed. So the window is
what the measured rate keeps on the line, and a queue short enough for a small bridge's buffer.
Answers may have a far slower line to themselves, so few are asked for. Between them, the line is
taken to go on at its rate.
"""

from __future__ import annotations

import math

from eccstream.net.resend.gauge import JITTER_SECONDS, TICK_SECONDS, Gauge
from eccstream.net.resend.outgoing import Outgoing, Train

_PACKET_SECONDS = 0.05  # what a key waits behind a packet of a download
_SLOW_LINE_PACKET = 256  # below this, a packet's fixed cost is over a tenth of it
_LEAST_PACKET, _MOST_PACKET = 16, 15_000  # the largest leaves room for the longest inventory
# Only from 3 MB/s on, where the processor is the limit and no small bridge is in the way.
_LONG_PACKET_SECONDS, _MOST_LONG_PACKET = 0.005, 250_000
FIXED_COST = 40  # bytes of head, checksum and inventory, and a share of an answer

_QUEUED_PACKETS = 2  # besides the one that leaves, so that a late answer never idles the line
_GAIN, _CLIMBING_GAIN = 1.25, 2.5  # over what the line holds, to find more speed
_MOST_LOSS = 0.2  # that is made up for; more is likelier an overflow than noise
_FIRST_TRAIN = 2300  # long enough to time, and with its last packet still within a buffer of 3 KB
_GUESSED_ROUND_TRIP = 0.3
_TRUST = 32  # times what has arrived may be on its way, in case a train was timed wrongly

# A round trip includes an answer's own time, so one in two of them leaves the way back half free.
_ASK_ROUND_TRIPS = 2
_ASK_PACKETS = 8  # an answer then takes a 50th of the data's bytes or less
_COASTED_ASKS = 2  # so that one lost answer stops nothing


class Throttle:
    """Attributes:
    longest: The most data for a long packet; 0 if there may be none. The owner sets it.
    """

    def __init__(self, gauge: Gauge, outgoing: Outgoing) -> None:
        self.longest = 0
        self._gauge, self._outgoing = gauge, outgoing
        self._paced_until, self._sent_little = -math.inf, False
        self._train: Train | None = None

    @property
    def packet_size(self) -> int:
        """Long packets spread their fixed cost, and short ones lose less: this is the balance."""
        size, losses = self._clean_packet, self._gauge.losses_per_byte
        if losses * size * size > FIXED_COST:
            size = math.sqrt(FIXED_COST / losses)
        return max(int(size), _LEAST_PACKET)

    def room_at(self, now: float) -> float:
        """When another packet may leave; never, if that takes an answer."""
        gauge, outgoing = self._gauge, self._outgoing
        if not outgoing.awaits_answer:
            return now
        is_unproven = gauge.most_rate == math.inf and (
            outgoing.in_flight > _FIRST_TRAIN + _TRUST * gauge.delivered
        )
        if is_unproven or gauge.is_stale(now):
            return math.inf
        if (excess := outgoing.in_flight - self._window) < 0:
            return self._paced_until
        if not gauge.is_measured or excess >= gauge.rate * _COASTED_ASKS * self._ask_seconds:
            return math.inf
        draining_since = max(gauge.judged_at, outgoing.oldest_at + self._round_trip)
        return max(draining_since + excess / gauge.rate, self._paced_until)

    @property
    def should_gather(self) -> bool:
        """Whether small writes wait for an answer, as a packet for each is what clogs the line."""
        return self._gauge.is_clogged and self._sent_little and self._outgoing.awaits_answer

    def should_ask(self, size: int, seconds_since_ask: float) -> bool:
        """Whether a packet of data that leaves now, with more behind it, asks for an answer."""
        outgoing = self._outgoing
        return (
            not outgoing.awaits_answer
            or seconds_since_ask >= self._ask_seconds
            or outgoing.unasked + size >= self._ask_bytes
            or (not self._gauge.is_measured and outgoing.in_flight + size >= self._window)
        )

    def note(self, wire_size: int, now: float, *, is_last: bool) -> Train:
        """Say that a packet of data leaves, and return the train that it ends."""
        if self._gauge.is_measured:  # a window that left all at once would overflow a bridge
            start = max(self._paced_until, now - TICK_SECONDS)
            self._paced_until = start + wire_size * self._round_trip / self._window
        self._sent_little = is_last and wire_size < _SLOW_LINE_PACKET
        train = self._train
        if train and now - train.began <= self._round_trip:
            train = Train(train.began, train.size + wire_size)
        else:
            train = Train(now, 0)
        self._train = None if is_last else train
        return train

    @property
    def _clean_packet(self) -> float:
        gauge = self._gauge
        size = min(gauge.rate * _PACKET_SECONDS, _MOST_PACKET)
        size = max(size, min(gauge.rate * _LONG_PACKET_SECONDS, _MOST_LONG_PACKET, self.longest))
        if gauge.most_rate == math.inf:
            size = min(size, gauge.delivered / 4)
        return max(size, _SLOW_LINE_PACKET)

    @property
    def _round_trip(self) -> float:
        gauge = self._gauge
        return gauge.shortest if gauge.round_trip or gauge.is_quick else _GUESSED_ROUND_TRIP

    @property
    def _ask_seconds(self) -> float:
        return min(_ASK_ROUND_TRIPS * self._round_trip, self._ask_bytes / max(self._gauge.rate, 1))

    @property
    def _ask_bytes(self) -> float:
        return _ASK_PACKETS * min(self._clean_packet, _MOST_PACKET)

    @property
    def _window(self) -> float:
        gauge = self._gauge
        if gauge.is_queueing:
            gain = 1.0
        elif gauge.is_climbing:
            gain = _CLIMBING_GAIN
        else:  # what is lost is not in the rate
            gain = _GAIN / (1 - min(gauge.lost_share, _MOST_LOSS))
        window = gauge.rate * (gain * self._round_trip + JITTER_SECONDS)
        window += _QUEUED_PACKETS * (self.packet_size + FIXED_COST)
        is_first = (
            not gauge.is_measured and gauge.is_quick
        )  # at 1200 baud that train would take 20 s
        return max(window, _FIRST_TRAIN) if is_first else window
