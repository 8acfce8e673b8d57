"""A link that corrupts: a TCP relay whose damage depends on a seed and on offsets alone."""

import contextlib
import random
import socket
import threading

from eccstream import Encoder
from tests.net.peers import KIB, dial, serving


class Tap:
    """Passes bytes on unharmed, and keeps them."""

    def __init__(self):
        self.seen = bytearray()

    def __call__(self, data):
        start = len(self.seen)
        self.seen += data
        return self.harm(bytearray(data), start)

    def harm(self, data, start):
        return data


class Flips(Tap):
    def __init__(self, rate, seed):
        super().__init__()
        self.count = 0
        self._rate, self._random = rate, random.Random(seed)
        self._next_bit = self._gap()

    def _gap(self):
        return 1 + int(self._random.expovariate(self._rate))

    def harm(self, data, start):
        while (at := self._next_bit // 8 - start) < len(data):
            data[at] ^= 1 << self._next_bit % 8
            self.count += 1
            self._next_bit += self._gap()
        return data


class Edits(Tap):
    """Each edit is (offset, bytes to take out, bytes to put in)."""

    def __init__(self, *edits):
        super().__init__()
        self._edits = sorted(edits, reverse=True)

    def harm(self, data, start):
        size = len(data)
        for offset, removed, inserted in self._edits:
            at = offset - start
            if at < size and (at >= 0 or at + removed > 0):
                data[max(at, 0) : at + removed] = inserted if at >= 0 else b""
        return data


def relay(port, up=None, down=None, *, passes_half_close=True):
    """Serve a relay to `port`. Any end of a direction, a reset too, goes on as a plain FIN."""

    def carry(source, target, harm):
        with contextlib.suppress(OSError):
            while data := source.recv(64 * KIB):
                target.sendall(harm(data) if harm else data)
        if passes_half_close:
            with contextlib.suppress(OSError):
                target.shutdown(socket.SHUT_WR)

    def handle(near):
        with dial(port) as far:
            replies = threading.Thread(target=carry, args=(far, near, down), daemon=True)
            replies.start()
            carry(near, far, up)
            replies.join()

    return serving(handle)


def frames_of(*messages, end=False):
    """What a live sender puts on the wire for each message, and then for the end mark."""
    encoder = Encoder(live=True)
    frames = [encoder.feed(message) + encoder.flush() for message in messages]
    return [*frames, encoder.finish()] if end else frames


def ruined(frame):
    """The frame with its labels intact at both ends, and too much lost between them."""
    quarter = len(frame) // 4
    return frame[:quarter] + bytes(2 * quarter) + frame[3 * quarter :]
