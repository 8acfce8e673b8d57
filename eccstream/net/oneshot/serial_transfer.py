"""``serial:`` as the input or output of a command: one container, one way, without asyncio."""

from __future__ import annotations

import math
import select
import termios
import threading
import time

from eccstream.errors import EccError
from eccstream.net.address import parse_serial_address
from eccstream.net.io import serial_port
from eccstream.net.io.pacer import paced
from eccstream.stream.sector import FULL_SECTOR

_LOOK_SECONDS = 0.1  # how soon a waiting read notices that the input was closed


class SerialSink:
    def __init__(self, name: str, baud: int, rate: float | None) -> None:
        self._pacer = serial_port.pacer_for(baud, rate)
        self._port = serial_port.open_port(parse_serial_address(name), baud)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        descriptor = self._port.fileno()
        for rest in paced(self._pacer, data):
            while rest := rest[serial_port.write_port(descriptor, rest) :]:
                select.select([], [descriptor], [])

    def commit(self) -> None:
        """Wait until the port has sent the last byte. Nothing says that it was received."""
        try:
            self._port.flush()
        except termios.error as error:
            raise EccError(f"the serial port failed: {error.args[-1]}") from error
        self._port.close()

    def discard(self) -> None:
        if self._port.is_open:
            serial_port.discard_port(self._port)


class SerialSource:
    """Waits for a sender without limit. Once one has begun, `silence` seconds end the input."""

    ends_at_mark = True

    def __init__(self, name: str, baud: int, silence: float) -> None:
        self._port = serial_port.open_port(parse_serial_address(name), baud)
        self._silence = silence
        self._count = 0
        self._in_use = threading.Lock()  # one thread reads and another closes
        self._closed = False

    def readinto(self, buffer: memoryview) -> int:
        has_begun = self._count >= FULL_SECTOR  # less may be the noise of plugging in
        deadline = time.monotonic() + self._silence if has_begun else math.inf
        with self._in_use:
            while not self._closed and time.monotonic() < deadline:
                descriptor = self._port.fileno()
                select.select([descriptor], [], [], _LOOK_SECONDS)
                if data := serial_port.read_port(descriptor, len(buffer)):
                    buffer[: len(data)] = data
                    self._count += len(data)
                    return len(data)
        return 0

    def close(self) -> None:
        self._closed = True
        with self._in_use:
            self._port.close()
