"""A one-way link on loopback that loses datagrams at random: what arrives, and how soon."""

from __future__ import annotations

import filecmp
import json
import os
import random
import shutil
import socket
import subprocess
import sys
import time

from benchmarks.tools import ECCSTREAM, MIB, finish, print_row, scratch_folder, start, write_random
from eccstream.codes.spec import LONG_CODE
from eccstream.container.transfer import encode_all
from eccstream.disk.reading import open_regular
from eccstream.net.oneshot.datagrams import DatagramSink
from eccstream.stream.spans import DEFAULT_SPAN

SIZE = 256 * MIB
LOSSY_COMMAND = """
import random, socket
from eccstream.cli import main
send, rng = socket.socket.sendto, random.Random(0)
socket.socket.sendto = lambda *arguments: rng.random() < {} or send(*arguments)
main()
"""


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


def send_folder(loss: float, rounds: int) -> tuple[float, float, int]:
    """Seconds until the receiver has said all, its peak memory in MiB, and the files that came."""
    listen = "receive", "--listen", "udp://127.0.0.1:0", "--dir", "in", "--log-format", "json"
    with start(f"{ECCSTREAM}d", *listen, stderr=subprocess.PIPE) as receiver:
        events = map(json.loads, receiver.stderr)
        url = next(event["address"] for event in events if event["event"] == "listening")
        words = "send", "t", "-o", url, "--rate", "20MB", "--repeat", str(rounds)
        began = time.perf_counter()
        with start(sys.executable, "-c", LOSSY_COMMAND.format(loss), *words):
            next(event for event in events if event["event"] == "send_ended")
            seconds = time.perf_counter() - began
        receiver.terminate()
        memory = finish(receiver)
    exact = filecmp.cmpfiles("t", "in/t", os.listdir("t"), shallow=False)[0]
    shutil.rmtree("in")
    return seconds, memory, len(exact)


def main() -> None:
    print_row("--rate", "lost", "sent at", "data arrives at", "result", heading=True)
    with scratch_folder():
        write_random("data", SIZE)
        os.sync()
        for rate, loss in ((50e6, 0), (50e6, 0.03), (50e6, 0.06), (100e6, 0.03)):
            wire, seconds, result = transfer(rate, loss)
            goodput = f"{SIZE / seconds / 1e6:.0f} MB/s"
            print_row(f"{rate / 1e6:g}MB", f"{loss:.0%}", f"{wire / 1e6:.0f} MB/s", goodput, result)
        print()
        print_row("lost", "--repeat", "exact files", "seconds", "receiver's memory", heading=True)
        os.mkdir("t")
        os.rename("data", "t/large")
        for number in range(1000):
            write_random(f"t/{number}", 1000)
        for loss, rounds in ((0, 1), (0.05, 1), (0.105, 2), (0.3, 3)):
            seconds, memory, exact = send_folder(loss, rounds)
            print_row(f"{loss:.1%}", rounds, f"{exact:,}", f"{seconds:.0f}", f"{memory:.0f} MiB")


if __name__ == "__main__":
    main()
