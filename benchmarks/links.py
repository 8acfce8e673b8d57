"""Each mode of the tunnel on slow and bad lines, beside the bare line. Needs pyserial.

python -m benchmarks.links [--seconds 20]

The line is the tests' `Bridge`: threads that pace and harm bytes between two sockets or two
pseudo-terminals. No hardware is involved.
"""

from __future__ import annotations

import argparse
import contextlib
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
LINES = {
    "115200 baud, clean": (11_520, Faults(), None),
    "with a 3 KB buffer": (11_520, Faults(), 3000),
    "bit error rate 1e-3": (11_520, Faults(flip_rate=1e-3), None),
    **{name: (11_520, faults, None) for name, faults in FAULTS.items()},
    "9600 baud, clean": (960, Faults(), None),
}


@contextlib.contextmanager
def line_to(mode: str, bridge: Bridge, port: int) -> Iterator[int]:
    if mode == BARE:
        with bridge.to_port(port) as near:
            yield near
        return
    flags = {PACED: ("--rate", int(bridge.rate)), RESEND: ("--resend",)}.get(mode, ())
    with tunnel(bridge, port, *flags, serial=mode == SERIAL) as (wrap, _):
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
    rate, faults, buffer = LINES[line]
    with (
        peers.listening() as listener,
        line_to(mode, Bridge(rate, faults, buffer), peers.port_of(listener)) as port,
    ):
        delay = typing_delay(port, listener, seconds)
        share = goodput(port, listener, rate, seconds)
    return next((end for end in (share, delay) if end in (RESET, WRONG)), f"{share}, {delay}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="length of each measurement")
    seconds = parser.parse_args().seconds
    print_row("line", *MODES, heading=True)
    for line in LINES:  # the lines are slow, so their modes can run side by side
        with ThreadPoolExecutor(len(MODES)) as pool:
            print_row(line, *pool.map(partial(measure, line=line, seconds=seconds), MODES))


if __name__ == "__main__":
    main()
