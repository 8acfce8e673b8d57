"""Limits, timeouts and strangers."""

import resource
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from eccstream import encode
from tests.net import peers
from tests.net.peers import KIB, MIB, accept, dial, exchange, noise, read_exactly, read_to_end
from tests.net.relay import frames_of

SHORT_GRACE = "from eccstream.net.framed import vetting; vetting._BANNER_SECONDS = 1"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.fixture
def echo_port():
    with peers.serving(peers.echo) as port:
        yield port


def test_strangers_are_dropped_with_a_clear_line(unwrap_to_backend, backend):
    unwrap = unwrap_to_backend(prelude=SHORT_GRACE)
    greetings = [b"GET / HTTP/1.1\r\nHost: x\r\n\r\n", b"hi\n", b"\x1b[2J\n" + noise(40 * KIB)]
    links = [dial(unwrap.port) for _ in greetings]
    for link, greeting in zip(links, greetings, strict=True):
        link.settimeout(20)  # less than stall_timeout
        link.sendall(greeting)
    for link in links:
        with link, accept(backend) as server:
            assert read_to_end(link) == read_to_end(server) == (b"", "reset")
    peers.eventually(lambda: len(unwrap.events("connection", reason="not_ours")) == 3)
    assert unwrap.metric("connections_rejected_total", reason="not_ours") == 3
    errors = [line["error"] for line in unwrap.events("connection", outcome="rejected")]
    assert all(error.isprintable() and "eccstreamd wrap" in error for error in errors)
    assert any("GET / HTTP" in error for error in errors)


def test_a_probe_that_only_connects_is_not_a_failure(unwrap_to_backend):
    unwrap = unwrap_to_backend()
    dial(unwrap.port).close()
    assert unwrap.event("connection")["reason"] == "empty"
    assert unwrap.metric("connections_failed_total") == 0


@linux_only
def test_only_allowed_ranges_get_in_and_refusals_do_not_flood_the_log(start):
    daemon = start("encode", "--allow", "127.0.0.2", "--allow", "fd00::/8")
    assert all(peers.is_turned_away(daemon.port, "127.0.0.3") for _ in range(50))
    assert exchange(dial(daemon.port, "127.0.0.2"), b"hi") == (encode(b"hi"), "close")
    assert daemon.metric("connections_rejected_total", reason="not_allowed") == 50
    daemon.event("connection", outcome="closed")
    assert 5 <= len(daemon.events("connection", reason="not_allowed")) < 50


def test_connections_past_the_limit_are_reset(start):
    daemon = start("encode", "--max-connections", 2)
    with dial(daemon.port) as first, dial(daemon.port):
        assert peers.is_turned_away(daemon.port)
        assert exchange(first, b"") == (encode(b""), "close")
        daemon.event("connection", outcome="closed")
        assert exchange(dial(daemon.port), b"") == (encode(b""), "close")
    assert daemon.metric("connections_rejected_total", reason="connection_limit") == 1


def test_a_frame_past_the_limit_is_refused_before_it_has_arrived(unwrap_to_backend, backend):
    unwrap = unwrap_to_backend("--max-frame", "64K")
    with dial(unwrap.port) as link, accept(backend) as server:
        link.sendall(encode(noise(4 * MIB))[: 40 * KIB])
        assert read_to_end(server) == (b"", "reset")
    assert "max_frame" in unwrap.event("connection", reason="frame_limit")["error"]


def test_a_refused_connection_is_a_reset(tunnel_to):
    with peers.refusing() as port:
        tunnel = tunnel_to(port)
        assert peers.is_turned_away(tunnel.wrap.port)
    assert "refused" in tunnel.unwrap.event("connection", reason="connect")["error"]
    assert tunnel.wrap.event("connection")["outcome"] == "failed"


@linux_only
def test_connecting_times_out(start):
    # Linux ignores new clients of a listener whose backlog is full.
    with socket.create_server(("127.0.0.1", 0), backlog=0) as full, dial(peers.port_of(full)):
        wrap = start("wrap", "--connect", peers.port_of(full), "--connect-timeout", "200ms")
        assert peers.is_turned_away(wrap.port)
    assert "timed out" in wrap.event("connection", reason="connect")["error"]


@pytest.mark.parametrize("size", [40, 20_000])
def test_a_stalled_frame_times_out(unwrap_to_backend, backend, size):
    unwrap = unwrap_to_backend("--stall-timeout", "300ms")
    first, second = frames_of(b"first", noise(50_000))
    with dial(unwrap.port) as link, accept(backend) as server:
        link.sendall(first + second[:size])
        assert read_to_end(server) == (b"first", "reset")
    assert unwrap.event("connection")["reason"] == "stalled"


def test_a_trickle_outlives_both_timeouts_and_silence_does_not(unwrap_to_backend, backend):
    unwrap = unwrap_to_backend("--stall-timeout", "1.5s", "--idle-timeout", "1.5s")
    [frame] = frames_of(noise(1000))
    with dial(unwrap.port) as link, accept(backend) as server:
        for start in range(0, len(frame), 100):
            link.sendall(frame[start : start + 100])
            time.sleep(0.15)
        assert read_to_end(server) == (noise(1000), "reset")
    line = unwrap.event("connection")
    assert (line["reason"], line["rebuilt_sectors"], line["resyncs"]) == ("idle", 0, 0)


def test_many_streams_take_turns_in_little_memory(start, echo_port):
    unwrap = start("unwrap", "--connect", echo_port, "--max-frame", "2M", "--max-buffered", "4M")
    wrap = start("wrap", "--connect", unwrap.port)
    payloads = [noise(3 * MIB, seed) for seed in range(16)]
    with ThreadPoolExecutor(len(payloads)) as pool:
        answers = [pool.submit(exchange, dial(wrap.port), payload) for payload in payloads]
        while not all(answer.done() for answer in answers):
            assert unwrap.metric("buffered_bytes") <= 4 * MIB + len(payloads) * 2 * 32 * KIB
    assert [answer.result() for answer in answers] == [(payload, "close") for payload in payloads]


def test_a_connection_that_sits_on_the_last_buffers_gives_way(start):
    daemon = start("encode", "--span", "1M", "--max-buffered", "2400K", "--stall-timeout", "1s")
    with dial(daemon.port) as hog:
        hog.sendall(noise(MIB))
        peers.eventually(lambda: daemon.metric("buffered_bytes") == MIB)
        assert exchange(dial(daemon.port), b"small") == (encode(b"small"), "close")
        assert daemon.metric("connections_failed_total") == 0
        assert exchange(dial(daemon.port), noise(MIB)) == (encode(noise(MIB), span=MIB), "close")
        assert read_to_end(hog) == (b"", "reset")
    assert daemon.metric("connections_failed_total", reason="buffer_limit") == 1


def test_a_trickle_that_sits_on_the_last_buffers_gives_way_too(start):
    daemon = start("encode", "--span", "1M", "--max-buffered", "2400K", "--stall-timeout", "1s")
    with dial(daemon.port) as hog, ThreadPoolExecutor(1) as pool:
        hog.sendall(noise(MIB // 2))
        peers.eventually(lambda: daemon.metric("buffered_bytes") == MIB // 2)
        answer = pool.submit(exchange, dial(daemon.port), noise(MIB))
        with pytest.raises(ConnectionError):
            peers.eventually(lambda: hog.sendall(b"drip"))
        assert answer.result() == (encode(noise(MIB), span=MIB), "close")
    assert daemon.metric("connections_failed_total", reason="buffer_limit") == 1


def test_a_low_descriptor_limit_leaves_room_for_probes(start, echo_port, cleanup):
    prelude = "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))"
    wrap = start("wrap", "--connect", echo_port, prelude=prelude)
    for _ in range(wrap.event("few_descriptors")["max_connections"]):
        cleanup.enter_context(dial(wrap.port))
    assert peers.is_turned_away(wrap.port)
    assert wrap.get("/healthz")[0] == 200


@linux_only
def test_running_out_of_descriptors_neither_spins_nor_floods(start, cleanup):
    one_line_a_second = "from eccstream_service import log; log._BURST = log._WINDOW_SECONDS = 1"
    daemon = start("encode", prelude=one_line_a_second)
    port, pid = daemon.port, daemon.process.pid
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    waiting = [cleanup.enter_context(dial(port)) for _ in range(20)]
    assert "ulimit" in daemon.event("accept_failed")["error"]
    first, second, *_ = peers.eventually(
        lambda: daemon.events("accept_failed")[1:] and daemon.events("accept_failed")
    )
    began, ended = (datetime.fromisoformat(line["time"]).timestamp() for line in (first, second))
    # A busy machine only makes for fewer tries in a given time.
    assert ended - began > 0.9 and second.get("suppressed", 0) <= 5 * (ended - began)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
    for client in waiting:
        client.shutdown(socket.SHUT_WR)
        assert read_exactly(client, len(encode(b""))) == encode(b"")
