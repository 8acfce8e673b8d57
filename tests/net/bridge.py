"""A slow, bad line made of threads, between two sockets or two pseudo-terminals."""

import contextlib
import math
import os
import select
import socket
import threading
import time
import tty
from collections import deque
from dataclasses import dataclass, field

from tests.net.harm import Faults, Harm
from tests.net.peers import dial, serving

_TICK = 0.002


@dataclass
class Bridge:
    """Both directions have the same faults and delay.

    Attributes:
        buffer: Bytes that wait for the line. More are dropped; or, with None, left unread.
        overflowed: How many were dropped so.
        up_rate: The speed from the near end, if it is not `rate`.
    """

    rate: float = math.inf
    faults: Faults = field(default_factory=Faults)
    buffer: int | None = None
    seed: int = 0
    overflowed: int = 0
    up_rate: float | None = None
    delay: float = 0.0
    _down_until: float = 0.0

    def cut(self, seconds):
        """Lose everything for so long."""
        self._down_until = time.monotonic() + seconds

    def carry(self, source, target, stop, rate=None):
        """From one descriptor to another, until the source ends or `stop` is set."""
        self.seed += 1
        rate, flying = rate or self.rate, deque()
        harm, queue, ended = Harm(self.faults, self.seed), bytearray(), False
        most = self.buffer or int(min(max(4096, rate / 50), 1 << 18))
        free_at = time.monotonic()
        while (queue or flying or not ended) and not stop.is_set():
            wanted = [source] if not ended and (self.buffer or len(queue) < most) else []
            is_readable = select.select(wanted, [], [], _TICK if queue or flying else 0.05)[0]
            now = time.monotonic()
            if not queue:
                free_at = now - (rate == math.inf)
            if count := int(min(len(queue), (now - free_at) * rate)):
                free_at += count / rate
                flying.append((now + self.delay, harm(queue[:count])))
                del queue[:count]
            while flying and flying[0][0] <= now:
                data = flying.popleft()[1]
                while data and now >= self._down_until and not stop.is_set():
                    if select.select([], [target], [], 0.05)[1]:
                        with contextlib.suppress(BlockingIOError):
                            data = data[os.write(target, data) :]
            if is_readable:
                try:
                    data = os.read(source, 1 << 18 if self.buffer else most)
                except ConnectionError:
                    data = b""
                ended = not data
                queue += data
                if self.buffer:
                    self.overflowed += max(0, len(queue) - most)
                    del queue[most:]

    @contextlib.contextmanager
    def to_port(self, port):
        """Serve the line in front of a TCP port, and give its own port."""
        stop = threading.Event()

        def carry(source, target, rate=None):
            with contextlib.suppress(OSError):
                self.carry(source.fileno(), target.fileno(), stop, rate)
            with contextlib.suppress(OSError):
                target.shutdown(socket.SHUT_WR)

        def handle(near):
            with dial(port) as far:
                replies = threading.Thread(target=carry, args=(far, near), daemon=True)
                replies.start()
                carry(near, far, self.up_rate)
                replies.join()

        with serving(handle) as own_port:
            try:
                yield own_port
            finally:
                stop.set()

    @contextlib.contextmanager
    def between_ptys(self, *paths):
        """Make the two paths name serial devices with the line between. Leaving unplugs them."""
        stop = threading.Event()
        with contextlib.ExitStack() as stack:
            masters = [stack.enter_context(_pty(path)) for path in paths]
            for ends, rate in ((masters, self.up_rate), (masters[::-1], None)):
                thread = threading.Thread(target=self.carry, args=(*ends, stop, rate), daemon=True)
                thread.start()
                stack.callback(thread.join)
            stack.callback(stop.set)
            yield [f"serial:{path}" for path in paths]


@contextlib.contextmanager
def _pty(path):
    master, slave = os.openpty()  # the slave stays open, or the master would see a hang-up
    tty.setraw(slave)
    os.set_blocking(master, False)
    os.symlink(os.ttyname(slave), path)
    try:
        yield master
    finally:
        os.unlink(path)
        os.close(master)
        os.close(slave)
