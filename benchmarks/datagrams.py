"""A one-way link on loopback that loses datagrams at random: what arrives, and how soon."""

from __future__ import annotations

import filecmp
import os
import random
import socket
import subprocess
import time

from benchmarks.tools import ECCSTREAM, MIB, print_row, scratch_folder, start, write_random
from eccstream.codes.spec import LONG_CODE
from eccstream.container.transfer import encode_all
from eccstream.disk.reading import open_regular
from eccstream.net.oneshot.datagrams import DatagramSink
from eccstream.stream.spans import DEFAULT_SPAN

SIZE = 256 * MIB


class LossySocket(socket.socket):
    """Losing them here spares the two cores a relay. A lost one still takes its time."""

    loss, rng = 0.0, random.Random(0)

    def sendto(self, data, peer):
        return len(data) if self.rng.random() < self.loss else super().sendto(data, peer)


def transfer(rate: float, loss: float) -> tuple[float, float, str]:
    """Bytes a second on the wire, seconds in all, and the result."""
    listen = "decode", "udp://127.0.0.1:0", "--listen", "--silence", "5", "-f", "-o", "arrived"
    with start(ECCSTREAM, *listen, stderr=subprocess.PIPE) as receiver:
        sink = DatagramSink(receiver.stderr.readline().decode().split()[-1], rate)
        sink._socket = LossySocket(fileno=sink._socket.detach())
        sink._socket.loss = loss
        began = time.perf_counter()
        with open_regular("data") as source:
            _, written = encode_all(source, sink, LONG_CODE, DEFAULT_SPAN)
        sink.commit()
        sent = time.perf_counter()
        receiver.communicate()
        ended = time.perf_counter()
    exact = receiver.returncode == 0 and filecmp.cmp("data", "arrived", shallow=False)
    result = "exact" if exact else f"exit {receiver.returncode}"
    return written / (sent - began), ended - began, result


def main() -> None:
    print_row("--rate", "lost", "sent at", "data arrives at", "result", heading=True)
    with scratch_folder():
        write_random("data", SIZE)
        os.sync()
        for rate, loss in ((50e6, 0), (50e6, 0.03), (50e6, 0.06), (100e6, 0.03)):
            wire, seconds, result = transfer(rate, loss)
            goodput = f"{SIZE / seconds / 1e6:.0f} MB/s"
            print_row(f"{rate / 1e6:g}MB", f"{loss:.0%}", f"{wire / 1e6:.0f} MB/s", goodput, result)


if __name__ == "__main__":
    main()
