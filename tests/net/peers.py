"""Plain servers and clients on loopback, which tell a reset from a close."""

import contextlib
import random
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from eccstream.net.io.sockets import reset_on_close
from eccstream.system import bytes_in_flight

PATIENCE = 60  # seconds; only a failing test ever waits this long
KIB, MIB = 1 << 10, 1 << 20


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def eventually(look):
    """The first true value of `look()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def dial(port, source=None):
    sock = socket.create_connection(("127.0.0.1", port), PATIENCE, source and (source, 0))
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock


def read_exactly(sock, size):
    data = bytearray()
    while len(data) < size:
        piece = sock.recv(size - len(data))
        assert piece, f"closed after {len(data)} of {size} bytes"
        data += piece
    return bytes(data)


def read_to_end(sock):
    """All that comes, and how it ends: "close" or "reset"."""
    data = bytearray()
    try:
        while piece := sock.recv(MIB):
            data += piece
    except ConnectionResetError:
        return bytes(data), "reset"
    return bytes(data), "close"


def exchange(sock, data):
    """Send `data` and half-close while reading the answer; return it and how it ended."""

    def send():
        try:
            sock.sendall(data)
            sock.shutdown(socket.SHUT_WR)
        except OSError:
            return "reset"  # the kernel reports it once, so the reader may have missed it
        return None

    with sock, ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send)
        answer, end = read_to_end(sock)
        return answer, sending.result() or end


def is_turned_away(port, source=None):
    try:
        with dial(port, source) as sock:
            return read_to_end(sock) == (b"", "reset")
    except ConnectionResetError:
        return True


def send_until_stalled(sock, most):
    """Send zeros until the peer has taken none for a second; return how many went."""
    sock.settimeout(1)
    sent, block = 0, bytes(MIB)
    with contextlib.suppress(TimeoutError):
        while sent < most:
            sent += sock.send(block)
    sock.settimeout(PATIENCE)
    return sent


def reset(sock):
    """Reset, once the peer's system has all that was sent."""
    eventually(lambda: not bytes_in_flight(sock))
    reset_on_close(sock)
    sock.close()


def echo(sock):
    while data := sock.recv(256 * KIB):
        sock.sendall(data)


def listening():
    listener = socket.create_server(("127.0.0.1", 0), backlog=2048)
    listener.settimeout(PATIENCE)
    return listener


def accept(listener):
    sock = listener.accept()[0]
    sock.settimeout(PATIENCE)
    if sock.family != socket.AF_UNIX:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock


def port_of(listener):
    return listener.getsockname()[1]


@contextlib.contextmanager
def serving(handler):
    """Run `handler(sock)` in a thread for each client, and give the port."""

    def handle(sock):
        with sock, contextlib.suppress(OSError):
            handler(sock)

    def loop():
        while not stopping.is_set():
            with contextlib.suppress(TimeoutError):
                threading.Thread(target=handle, args=[accept(listener)], daemon=True).start()

    stopping = threading.Event()
    with listening() as listener:
        listener.settimeout(0.05)
        thread = threading.Thread(target=loop, daemon=True)
        thread.start()
        try:
            yield port_of(listener)
        finally:
            stopping.set()
            thread.join()


@contextlib.contextmanager
def refusing():
    """A port that is ours and refuses connections."""
    with socket.socket() as sock:
        sock.bind(("127.0.0.1", 0))
        yield port_of(sock)
