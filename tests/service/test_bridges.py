"""Daemons behind a bridge from TCP to a serial line: ser2net, or a stand-in that can hang."""

import contextlib
import os
import shutil
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.net import peers
from tests.net.bridge import Bridge
from tests.net.peers import KIB, accept, dial, exchange, noise, port_of, read_to_end
from tests.service.test_resend import talks

pytestmark = pytest.mark.slow

SER2NET = shutil.which("ser2net") or shutil.which("ser2net", path="/usr/sbin")


class Ser2net:
    def __init__(self, device, cleanup):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = port_of(probe)
        self._config = device.with_suffix(".yaml")
        self._config.write_text(
            f"connection: &line\n  accepter: tcp,127.0.0.1,{self.port}\n"
            f"  connector: serialdev,{os.readlink(device)},115200n81,local\n"
        )
        self.start()
        cleanup.callback(self.stop)

    def start(self):
        files = ["-c", self._config, "-P", self._config.with_suffix(".pid")]
        self._process = subprocess.Popen([SER2NET, "-n", "-u", *files], stderr=subprocess.DEVNULL)

    def stop(self):
        self._process.kill()
        self._process.wait()


@pytest.fixture
def devices(tmp_path, cleanup):
    if not SER2NET:
        pytest.skip("needs ser2net")
    paths = tmp_path / "near", tmp_path / "far"
    cleanup.enter_context(Bridge().between_ptys(*paths))
    return paths


def test_clients_share_ser2net_and_outlast_its_restart(start, devices, backend, cleanup):
    near, far = (Ser2net(device, cleanup) for device in devices)
    unwrap = start(
        "unwrap", "--listen", f"line:127.0.0.1:{far.port}", "--connect", port_of(backend)
    )
    wrap = start("wrap", "--connect", f"line:127.0.0.1:{near.port}", "--baud", 4_000_000)
    wrap.event("line_up")
    pairs = [[cleanup.enter_context(dial(wrap.port)), accept(backend)] for _ in range(2)]
    assert all(talks(*pair) for pair in pairs)

    (client, server), payload = pairs[0], noise(200 * KIB)
    with ThreadPoolExecutor(1) as pool:
        download = pool.submit(exchange, server, payload)
        first = peers.read_exactly(client, 10 * KIB)
        near.stop()
        peers.eventually(lambda: wrap.metric("line_up") == 0)
        far.stop()
        near.start(), far.start()
        assert exchange(client, b"bye") == (payload[len(first) :], "close")
        assert first == payload[: len(first)] and download.result() == (b"bye", "close")
    with pairs[1][1]:
        assert talks(*pairs[1])
    assert not wrap.events("line_down") and not unwrap.events("line_down")


def test_plain_resend_serves_one_client_after_another_through_ser2net(start, devices, cleanup):
    pytest.importorskip("serial")
    port = cleanup.enter_context(peers.serving(lambda sock: sock.sendall(b"hello")))
    bridge = Ser2net(devices[0], cleanup)
    start("unwrap", "--listen", f"serial:{devices[1]}", "--connect", port).event("device_opened")
    wrap = start("wrap", "--connect", bridge.port, "--resend", "--rate", 11_520)

    def fetch():
        with dial(wrap.port) as client:
            return read_to_end(client)

    peers.eventually(lambda: fetch()[0])  # ser2net does not say when it listens
    assert [fetch() for _ in range(5)] == [(b"hello", "close")] * 5


@contextlib.contextmanager
def carrying(one, other):
    """Afterwards the sockets stay open and say nothing, as when a bridge loses its power."""
    stop, ends = threading.Event(), (one.fileno(), other.fileno())
    with ThreadPoolExecutor(2) as pool:
        for way in (ends, ends[::-1]):
            pool.submit(Bridge().carry, *way, stop)
        try:
            yield
        finally:
            stop.set()


def test_a_bridge_that_falls_silent_is_dialled_again_in_time(start, backend, cleanup):
    bridges = [cleanup.enter_context(peers.listening()) for _ in range(2)]
    near, far = (f"line:127.0.0.1:{port_of(bridge)}" for bridge in bridges)
    start("unwrap", "--listen", far, "--connect", port_of(backend), "--stall-timeout", "12s")
    wrap = start("wrap", "--connect", near, "--stall-timeout", "12s")

    def next_calls():
        return [cleanup.enter_context(accept(bridge)) for bridge in bridges]

    with carrying(*next_calls()):
        client = cleanup.enter_context(dial(wrap.port))
        server = cleanup.enter_context(accept(backend))
        assert talks(client, server)
    with carrying(*next_calls()):
        assert talks(client, server)


def test_a_missing_bridge_is_named(start):
    with peers.refusing() as port:
        wrap = start("wrap", "--connect", f"line:localhost:{port}", "--connect-timeout", "200ms")
        assert wrap.event("device_lost")["device"] == f"line:localhost:{port}"
        assert peers.is_turned_away(wrap.port)
        assert "Connection refused" in wrap.event("connection", reason="connect")["error"]
