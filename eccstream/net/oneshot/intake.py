"""What arrives on a one-way link, which does not wait for its reader."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from eccstream import system
from eccstream.errors import EccError
from eccstream.net.oneshot import spooler


class Batch(NamedTuple):
    """Attributes:
    time: When it arrived, by `time.monotonic`. It may be read much later.
    rejected: Datagrams of another size than a sector's, or from an address that may not send.
    data: The other datagrams, joined, or the bytes from a serial line.
    """

    time: float
    rejected: int
    data: bytes


class Intake:
    """Batches from a socket or a port, some twenty a second at least, until that fails.

    A process of its own reads them, and holds up to `most_held` bytes until they are asked for.
    """

    def __init__(self, descriptor: int, most_held: int, allow: Iterable[object] = ()) -> None:
        command = [sys.executable, "-I", "-S", spooler.__file__, str(most_held), *map(str, allow)]
        self._process = subprocess.Popen(command, stdin=descriptor, stdout=subprocess.PIPE)
        assert self._process.stdout
        self._pipe = self._process.stdout
        system.widen_pipe(self._pipe.fileno())
        self._first = self._read()  # so that whoever is told to send finds it running
        if self._first is None:
            self.close()
            raise EccError("the link could not be read; try again")

    def __iter__(self) -> Iterator[Batch]:
        batch = self._first
        while batch:
            yield batch
            batch = self._read()

    def _read(self) -> Batch | None:
        head = self._pipe.read(spooler.BATCH_HEAD.size)
        if len(head) < spooler.BATCH_HEAD.size:
            return None
        arrived, rejected, length = spooler.BATCH_HEAD.unpack(head)
        return Batch(arrived, rejected, self._pipe.read(length))

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipe.close()
