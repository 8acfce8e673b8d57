"""A wrap and an unwrap behave like the TCP connection that they stand in for."""

import contextlib
import importlib.util
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from eccstream import decode
from tests.net import peers
from tests.net.peers import KIB, MIB, accept, dial, exchange, noise, read_exactly, read_to_end
from tests.net.relay import Tap, frames_of
from tests.service.daemons import WITHOUT_UVLOOP, Daemon


@pytest.fixture(scope="module", params=["asyncio", "uvloop"])
def shared_tunnel(request):
    if not importlib.util.find_spec(request.param):
        pytest.skip("uvloop is not installed")
    prelude = WITHOUT_UVLOOP if request.param == "asyncio" else ""
    with contextlib.ExitStack() as stack:
        backend = stack.enter_context(peers.listening())
        port = peers.port_of(backend)
        for role in ("unwrap", "wrap"):
            daemon = Daemon(role, "--listen", 0, "--connect", port, prelude=prelude)
            stack.callback(daemon.stop)
            assert daemon.event("ready")["event_loop"] == request.param
            port = daemon.port
        yield daemon, backend


@pytest.fixture(params=["client first", "server first"])
def ends(request, shared_tunnel):
    """The two plain ends of one connection, in either order: the tunnel must not care."""
    wrap, backend = shared_tunnel
    with dial(wrap.port) as client, accept(backend) as server:
        yield (client, server) if request.param == "client first" else (server, client)


def test_small_messages_take_turns(ends):
    one, other = ends
    for size in (1, 64, 1000, 20_000):
        one.sendall(noise(size))
        assert read_exactly(other, size) == noise(size)
        one, other = other, one


def test_the_reply_arrives_after_a_half_close(ends):
    one, other = ends
    one.sendall(b"question")
    one.shutdown(socket.SHUT_WR)
    assert read_to_end(other) == (b"question", "close")
    time.sleep(0.3)
    other.sendall(b"answer")
    other.close()
    assert read_to_end(one) == (b"answer", "close")


def test_bulk_flows_both_ways_at_once(ends):
    payloads = noise(12 * MIB, 1), noise(12 * MIB + 1, 2)
    with ThreadPoolExecutor(2) as pool:
        answers = list(pool.map(exchange, ends, payloads))
    assert answers == [(payloads[1], "close"), (payloads[0], "close")]


def test_an_empty_stream_closes_cleanly(ends):
    one, other = ends
    one.close()
    assert read_to_end(other) == (b"", "close")


def test_a_reset_comes_as_a_reset_after_the_bytes_before_it(ends):
    one, other = ends
    payload = noise(MIB)  # more than a reader that is not reading has room for
    one.sendall(payload)
    peers.reset(one)
    time.sleep(0.3)
    assert read_to_end(other) == (payload, "reset")


def test_last_words_get_through_to_a_peer_that_is_still_sending(ends):
    one, other = ends
    peers.send_until_stalled(other, 256 * MIB)
    one.sendall(b"413 too large")
    peers.reset(one)
    other.settimeout(20)  # less than stall_timeout, which would also end in a reset
    assert read_to_end(other) == (b"413 too large", "reset")


def test_a_stalled_reader_stalls_the_sender_and_nothing_is_lost(shared_tunnel):
    wrap, backend = shared_tunnel
    with dial(wrap.port) as client, accept(backend) as server:
        sent = peers.send_until_stalled(client, 512 * MIB)
        assert sent < 160 * MIB  # six kernel buffers, each of up to 32 MiB on a recent Linux
        assert wrap.metric("buffered_bytes") < 2 * MIB
        client.shutdown(socket.SHUT_WR)
        assert read_to_end(server) == (bytes(sent), "close")


def test_costs_on_the_wire_and_a_capture_is_a_container(tunnel_to, backend):
    tap, payload = Tap(), noise(24 * MIB)
    tunnel = tunnel_to(peers.port_of(backend), up=tap)
    with dial(tunnel.wrap.port) as client, accept(backend) as server, ThreadPoolExecutor() as pool:
        client.sendall(payload[:64])
        assert read_exactly(server, 64) == payload[:64]
        assert len(tap.seen) <= 512
        sending = pool.submit(exchange, client, payload[64:])
        assert exchange(server, b"") == (payload[64:], "close")
        assert sending.result() == (b"", "close")
    assert len(tap.seen) < 1.16 * len(payload)
    assert decode(tap.seen) == payload


def test_a_bridge_that_drops_half_closes_still_carries_the_end_marks(tunnel_to):
    with peers.serving(peers.echo) as port:
        tunnel = tunnel_to(port, passes_half_close=False)
        assert exchange(dial(tunnel.wrap.port), b"hello") == (b"hello", "close")


def test_a_peer_that_leaves_after_its_end_mark_is_no_failure(unwrap_to_backend, backend):
    unwrap = unwrap_to_backend()
    with dial(unwrap.port) as link:
        link.sendall(b"".join(frames_of(b"one way", end=True)))
    with accept(backend) as server:
        assert read_to_end(server) == (b"one way", "close")
    assert unwrap.event("connection")["outcome"] == "closed"


def test_the_late_tail_of_an_end_mark_does_not_undo_the_reply(unwrap_to_backend, backend):
    [end], reply = frames_of(end=True), noise(512 * KIB)
    with dial(unwrap_to_backend().port) as link, accept(backend) as server:
        link.sendall(end[:-20])
        assert read_to_end(server) == (b"", "close")
        link.sendall(end[-20:])
        server.sendall(reply)
        server.close()
        time.sleep(0.5)
        assert decode(read_to_end(link)[0]) == reply


def test_a_killed_daemon_is_a_reset_on_both_sides(tunnel_to, backend):
    tunnel = tunnel_to(peers.port_of(backend))
    with dial(tunnel.wrap.port) as client, accept(backend) as server:
        client.sendall(b"so far")
        assert read_exactly(server, 6) == b"so far"
        tunnel.wrap.stop()
        assert read_to_end(client) == read_to_end(server) == (b"", "reset")


def test_a_thousand_connections_at_once(tunnel_to, cleanup):
    resource = pytest.importorskip("resource")
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < 4096:
        pytest.skip("too few descriptors")
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 4096), hard))
    backend = cleanup.enter_context(peers.listening())
    tunnel = tunnel_to(peers.port_of(backend))
    port, pairs = tunnel.wrap.port, []
    for number in range(1000):
        client = cleanup.enter_context(dial(port))
        client.sendall(noise(KIB, number))
        client.shutdown(socket.SHUT_WR)
        pairs.append((client, cleanup.enter_context(accept(backend))))
    assert tunnel.unwrap.metric("connections_open") == 1000
    for _, server in pairs:
        server.sendall(read_to_end(server)[0])
        server.close()
    for number, (client, _) in enumerate(pairs):
        assert read_to_end(client) == (noise(KIB, number), "close")
    for daemon in tunnel:
        daemon.wait_until_idle()
        assert daemon.metric("connections_failed_total") == daemon.metric("buffered_bytes") == 0


def test_unix_sockets_and_other_codes(start, tmp_path_factory):
    folder = tmp_path_factory.mktemp("u")  # short: a socket's path has little room
    link = folder / "link"
    with socket.socket(socket.AF_UNIX) as abandoned:
        abandoned.bind(str(link))
    with socket.create_server(str(folder / "end"), family=socket.AF_UNIX) as backend:
        far = ("--listen", f"unix:{link}", "--connect", f"unix:{folder}/end")
        unwrap = start("unwrap", *far, "--code", "rect:8x8")
        unwrap.event("ready")
        wrap = start("wrap", "--connect", f"unix:{link}", "--code", "hamming:7,4", "--span", "4K")
        with ThreadPoolExecutor() as pool:
            answer = pool.submit(exchange, dial(wrap.port), noise(MIB))
            assert exchange(accept(backend), noise(MIB, 1)) == (noise(MIB), "close")
            assert answer.result() == (noise(MIB, 1), "close")
    unwrap.process.terminate()
    assert unwrap.wait() == 0
    assert not link.exists()
