"""A wrap and an unwrap on loopback, beside two chained socat relays. Needs Linux and socat.

python benchmarks/tunnel.py [--mebibytes 1024] [--rounds 5] [--echo-kibibytes 64]
"""

from __future__ import annotations

import argparse
import asyncio
import contextlib
import importlib.util
import multiprocessing
import random
import re
import resource
import shutil
import socket
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

MIB = 1 << 20
CONNECTIONS = 1000
ROUND_TRIPS = 2000
RESEND = "--resend"
_DAEMON = "from eccstream_service.cli import main; main()"
_WITHOUT_UVLOOP = "import sys; sys.modules['uvloop'] = None; "


class Chain(NamedTuple):
    port: int
    pids: list[int]


def sink(connection: socket.socket) -> None:
    buffer, total = bytearray(MIB), 0
    while count := connection.recv_into(buffer):
        total += count
    connection.sendall(str(total).encode())


def echo(connection: socket.socket) -> None:
    while data := connection.recv(1 << 16):
        connection.sendall(data)


def _serve(listener: socket.socket, handler: Callable[[socket.socket], None]) -> None:
    def handle(connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            handler(connection)

    while True:
        threading.Thread(target=handle, args=[listener.accept()[0]], daemon=True).start()


@contextlib.contextmanager
def server(handler: Callable[[socket.socket], None]) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0), backlog=2 * CONNECTIONS) as listener:
        child = multiprocessing.get_context("fork").Process(target=_serve, args=(listener, handler))
        child.start()
        try:
            yield listener.getsockname()[1]
        finally:
            child.kill()
            child.join()


@contextlib.contextmanager
def chain(kind: str, port: int) -> Iterator[Chain]:
    """Two relays in front of `port`. `kind` is socat, the daemons' event loop, or `RESEND`."""
    pids = []
    with contextlib.ExitStack() as running:
        for role in ("unwrap", "wrap"):
            process = running.enter_context(
                subprocess.Popen(_command(kind, role, port), stderr=subprocess.PIPE, text=True)
            )
            running.callback(process.kill)
            assert process.stderr is not None
            announced = next(line for line in process.stderr if "listening" in line)
            port = int(re.findall(r"127\.0\.0\.1:(\d+)", announced)[0])
            threading.Thread(target=process.stderr.read, daemon=True).start()
            pids.append(process.pid)
        yield Chain(port, pids)


def _command(kind: str, role: str, target: int) -> list[str]:
    if kind == "socat":
        listen = "TCP4-LISTEN:0,bind=127.0.0.1,fork,nodelay"
        return ["socat", "-d", "-d", "-b262144", "-t30", listen, f"TCP4:127.0.0.1:{target},nodelay"]
    program = _WITHOUT_UVLOOP + _DAEMON if kind == "asyncio" else _DAEMON
    flags = ["--listen", "0", "--connect", str(target), *[RESEND] * (kind == RESEND)]
    return [sys.executable, "-c", program, role, *flags]


def bulk_rate(port: int, mebibytes: int) -> float:
    """MiB a second, until the sink has confirmed the count."""
    block = random.Random(0).randbytes(MIB)
    with socket.create_connection(("127.0.0.1", port)) as client:
        began = time.perf_counter()
        for _ in range(mebibytes):
            client.sendall(block)
        client.shutdown(socket.SHUT_WR)
        if int(client.recv(32)) != mebibytes * MIB:
            raise SystemExit("the sink did not get every byte")
        return mebibytes / (time.perf_counter() - began)


def round_trip(port: int) -> float:
    """The median, in microseconds, for 64 bytes."""
    message, times = bytes(range(64)), []
    with socket.create_connection(("127.0.0.1", port)) as client:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for _ in range(ROUND_TRIPS):
            began = time.perf_counter()
            client.sendall(message)
            if client.recv(64, socket.MSG_WAITALL) != message:
                raise SystemExit("the echo differs")
            times.append(time.perf_counter() - began)
    return statistics.median(times) * 1e6


async def crowd_errors(port: int, kibibytes: int) -> int:
    """Open every connection, then echo on all of them at once."""
    payload = random.Random(1).randbytes(kibibytes << 10)

    async def exchange(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bool:
        with contextlib.closing(writer):
            writer.write(payload)
            writer.write_eof()
            return await reader.read() == payload

    streams = [await asyncio.open_connection("127.0.0.1", port) for _ in range(CONNECTIONS)]
    for reader, writer in streams:
        writer.write(b"?")
        await reader.readexactly(1)
    results = await asyncio.gather(*(exchange(*pair) for pair in streams), return_exceptions=True)
    return sum(result is not True for result in results)


def peak_mebibytes(pid: int) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def medians(
    kinds: list[str], port: int, measure: Callable[[int], float], rounds: int
) -> dict[str, float]:
    """The kinds take turns, so that a busy moment of the machine hits them alike."""
    with contextlib.ExitStack() as running:
        ports = [running.enter_context(chain(kind, port)).port for kind in kinds]
        samples = [[measure(port) for port in ports] for _ in range(rounds)]
    return dict(zip(kinds, map(statistics.median, zip(*samples, strict=True)), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mebibytes", type=int, default=1024, help="size of the bulk stream")
    parser.add_argument("--rounds", type=int, default=5, help="the median of so many is shown")
    parser.add_argument("--echo-kibibytes", type=int, default=64, help="for each of the crowd")
    options = parser.parse_args()
    if not shutil.which("socat"):
        raise SystemExit("socat is the baseline; install it first")
    hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))
    loops = ["asyncio", *(["uvloop"] if importlib.util.find_spec("uvloop") else [])]
    kinds = ["socat", *loops, RESEND]

    with server(sink) as port:
        rates = medians(kinds, port, lambda p: bulk_rate(p, options.mebibytes), options.rounds)
    crowds = {"socat": "| |"}
    with server(echo) as port:
        trips = medians(kinds, port, round_trip, options.rounds)
        for kind in kinds[1:]:
            with chain(kind, port) as tunnel:
                errors = asyncio.run(crowd_errors(tunnel.port, options.echo_kibibytes))
                unwrap, wrap = map(peak_mebibytes, tunnel.pids)
                crowds[kind] = f"{errors} | {wrap:.0f} + {unwrap:.0f} MiB |"

    print(
        "| two relays | bulk | of socat's | 64-byte round trip | times socat's "
        f"| errors, {CONNECTIONS:,} connections echoing {options.echo_kibibytes} KiB each "
        "| peak memory, wrap + unwrap |"
    )
    print("|---" * 7 + "|")
    names = {"socat": "socat -b262144", RESEND: f"eccstreamd `{RESEND}` on {loops[-1]}"}
    for kind in kinds:
        name = names.get(kind, f"eccstreamd on {kind}")
        print(
            f"| {name} | {rates[kind]:.0f} MiB/s | {rates[kind] / rates['socat']:.2f} "
            f"| {trips[kind]:.0f} us | {trips[kind] / trips['socat']:.1f} | {crowds[kind]}"
        )
    print(f"\nWith {RESEND}, bulk is {rates[RESEND] / rates[loops[-1]]:.2f} of the plain tunnel's.")


if __name__ == "__main__":
    main()
