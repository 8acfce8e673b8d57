"""Each mode of the tunnel on slow and bad lines, beside the bare line. Needs pyserial.

python -m benchmarks.links [--seconds 20]

The line is the tests' `Bridge`: threads that pace and harm bytes between two sockets or two
pseudo-terminals. No hardware is involved.
"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import os
import socket
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks.tools import print_row
from tests.net import peers
from tests.net.bridge import Bridge
from tests.net.harm import FAULTS, Faults
from tests.service.tunnels import tunnel

BARE, PLAIN, PACED, RESEND, SERIAL = MODES = (
    "bare line",
    "tunnel",
    "`--rate`",
    "`--resend`",
    "`serial:`",
)
RESET, WRONG = "reset", "wrong bytes"
KEY_BYTES = 36  # what ssh sends for a key
KEYS_A_SECOND = 5
SILENCE_SECONDS = 40  # longer than the daemons take to give up
FAST, LONG = 1_250_000, 0.3  # 10 Mbit/s, and the delay each way over a satellite
LINES = {
    "115200 baud, clean": Bridge(11_520),
    "with a 3 KB buffer": Bridge(11_520, buffer=3000),
    "bit error rate 1e-3": Bridge(11_520, Faults(flip_rate=1e-3)),
    **{name: Bridge(11_520, faults) for name, faults in FAULTS.items()},
    "2400 baud back": Bridge(11_520, up_rate=240),
    "600 ms round trip, 3 KB buffer": Bridge(11_520, buffer=3000, delay=LONG),
    "9600 baud, clean": Bridge(960),
}


@contextlib.contextmanager
def line_to(mode: str, bridge: Bridge, port: int) -> Iterator[int]:
    if mode == BARE:
        with bridge.to_port(port) as near:
            yield near
        return
    flags = ["--resend"] * (mode == RESEND)
    with tunnel(bridge, port, *flags, serial=mode == SERIAL, paced=mode == PACED) as (wrap, _):
        yield wrap.port


def typing_delay(port: int, listener: socket.socket, seconds: float) -> str:
    """The median and the worst time from a key to its echo, while typing goes on regardless."""
    keys = [peers.noise(KEY_BYTES, seed) for seed in range(int(seconds * KEYS_A_SECOND))]
    with peers.dial(port) as client, peers.accept(listener) as server:
        client.settimeout(SILENCE_SECONDS)
        began, delays = time.monotonic() + 2, []  # the ends have met by then

        def echo() -> None:
            with contextlib.suppress(OSError):
                peers.echo(server)

        def type_keys() -> None:
            with contextlib.suppress(OSError):
                for index, key in enumerate(keys):
                    time.sleep(max(0, began + index / KEYS_A_SECOND - time.monotonic()))
                    client.sendall(key)

        for work in (echo, type_keys):
            threading.Thread(target=work, daemon=True).start()
        for index, key in enumerate(keys):
            try:
                if peers.read_exactly(client, KEY_BYTES) != key:
                    return WRONG
            except (AssertionError, OSError):
                return RESET
            delays.append(time.monotonic() - began - index / KEYS_A_SECOND)
    return f"{statistics.median(delays):.2f} s ({max(delays):.2f})"


def goodput(port: int, listener: socket.socket, rate: float, seconds: float) -> str:
    """Of a download that would take the bare line `seconds`, as a share of the line's rate."""
    payload, got = peers.noise(int(rate * seconds)), bytearray()
    with peers.dial(port) as client, peers.accept(listener) as server:
        client.settimeout(SILENCE_SECONDS)
        began = time.monotonic()

        def send() -> None:
            with contextlib.suppress(OSError):
                server.sendall(payload)

        threading.Thread(target=send, daemon=True).start()
        while len(got) < len(payload):
            try:
                got += peers.read_exactly(client, min(100, len(payload) - len(got)))
            except TimeoutError:  # on a bare line, bytes that are lost are missed by nobody
                return WRONG
            except (AssertionError, OSError):
                return RESET
            if not payload.startswith(got):
                return WRONG
        return f"{seconds / (time.monotonic() - began):.0%}"


def measure(mode: str, line: str, seconds: float) -> str:
    bridge = dataclasses.replace(LINES[line])
    with (
        peers.listening() as listener,
        line_to(mode, bridge, peers.port_of(listener)) as port,
    ):
        delay = typing_delay(port, listener, seconds)
        share = goodput(port, listener, bridge.rate, seconds)
    return next((end for end in (share, delay) if end in (RESET, WRONG)), f"{share}, {delay}")


def fetching_time(bridge: Bridge, size: int, clients: int = 1, rate: int = 0) -> str:
    """From connecting until the last of `clients` has its answer, with `--resend`."""
    payload = peers.noise(size)

    def fetch(port: int) -> bool:
        with peers.dial(port) as client:
            client.sendall(b"?")
            return peers.read_exactly(client, size) == payload

    def answer(server: socket.socket) -> None:
        server.recv(1)
        server.sendall(payload)

    with (
        peers.serving(answer) as port,
        tunnel(bridge, port, "--resend", *("--rate", rate) * bool(rate)) as (wrap, _),
        ThreadPoolExecutor(clients) as pool,
    ):
        ports, began = [wrap.port] * clients, time.monotonic()
        are_right = all(list(pool.map(fetch, ports)))
        return f"{time.monotonic() - began:.1f} s" if are_right else WRONG


def delay_beside(downloads: int, seconds: float) -> str:
    with (
        peers.listening() as listener,
        line_to(SERIAL, Bridge(11_520), peers.port_of(listener)) as port,
        contextlib.ExitStack() as stack,
    ):
        for _ in range(downloads):
            client = stack.enter_context(peers.dial(port))
            server = stack.enter_context(peers.accept(listener))
            server.sendall(bytes(int(11_520 * (seconds + 5) / downloads)))
            threading.Thread(target=_drain, args=[client], daemon=True).start()
        return typing_delay(port, listener, seconds)


def _drain(client: socket.socket) -> None:
    with contextlib.suppress(OSError):
        peers.read_to_end(client)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="length of each measurement")
    seconds = parser.parse_args().seconds
    print_row("line", *MODES, heading=True)
    for line in LINES:  # the lines are slow, so their modes can run side by side
        with ThreadPoolExecutor(len(MODES)) as pool:
            print_row(line, *pool.map(partial(measure, line=line, seconds=seconds), MODES))
    print()
    print_row("case", "time", heading=True)
    for name, size in (("30 kB", 30_000), ("1 MiB", 1 << 20)):
        print_row(f"{name} at 10 Mbit/s and 600 ms", fetching_time(Bridge(FAST, delay=LONG), size))
    for clients, rate in ((10, 960), (200, 11_520)):
        seconds_taken = fetching_time(Bridge(), 5, clients, rate=rate)
        print_row(f"{clients} small requests at once, `--rate {rate}`", seconds_taken)
    for downloads in (1, 20):
        print_row(
            f"a key on `serial:` beside {downloads} downloading", delay_beside(downloads, seconds)
        )
    print(f"\nLoad average: {os.getloadavg()[2]:.1f}")


if __name__ == "__main__":
    main()
