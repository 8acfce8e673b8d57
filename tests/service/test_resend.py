"""Daemons that resend, over TCP and over pseudo-terminals."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.net import peers
from tests.net.bridge import Bridge
from tests.net.harm import Faults
from tests.net.peers import KIB, accept, dial, exchange, noise, port_of, read_exactly, read_to_end
from tests.service.daemons import WITHOUT_UVLOOP, eccstreamd

pytestmark = pytest.mark.slow

BAD = Faults(flip_rate=1e-3, lose=256, lose_every=20_000)


def talks(client, server):
    client.sendall(b"ping")
    assert read_exactly(server, 4) == b"ping"
    server.sendall(b"pong")
    return read_exactly(client, 4) == b"pong"


def test_a_lossy_tunnel_delivers_everything_and_counts_what_it_resent(start, cleanup, backend):
    unwrap = start("unwrap", "--connect", port_of(backend), "--resend", prelude=WITHOUT_UVLOOP)
    port = cleanup.enter_context(Bridge(faults=BAD).to_port(unwrap.port))
    wrap = start("wrap", "--connect", port, ECCSTREAM_RESEND="true")
    payload = noise(200 * KIB)
    with dial(wrap.port) as client, accept(backend) as server, ThreadPoolExecutor(1) as pool:
        assert talks(client, server)
        assert wrap.metric("round_trip_seconds") > 0
        download = pool.submit(exchange, server, payload)
        assert exchange(client, b"bye") == (payload, "close")
        assert download.result() == (b"bye", "close")
    assert wrap.event("connection")["outcome"] == unwrap.event("connection")["outcome"] == "closed"
    assert unwrap.metric("resent_bytes_total") == unwrap.event("connection")["resent_bytes"] > 0
    assert wrap.metric("corrected_bits_total") > 1000

    with dial(wrap.port) as client, accept(backend) as server:
        assert talks(client, server)
        server.sendall(payload[:5000])
        peers.reset(server)
        assert read_to_end(client) == (payload[:5000], "reset")
    dial(unwrap.port).close()
    assert unwrap.event("connection", outcome="rejected")["reason"] == "empty"
    for daemon in (wrap, unwrap):
        daemon.wait_until_idle()
        assert daemon.metric("buffered_bytes") == daemon.metric("round_trip_seconds") == 0


def test_an_end_without_the_option_is_told_so(start, backend):
    unwrap = start("unwrap", "--connect", port_of(backend))
    wrap = start("wrap", "--connect", unwrap.port, "--resend")
    assert peers.is_turned_away(wrap.port)
    for daemon in (wrap, unwrap):
        assert "turn resend on at both ends" in daemon.event("connection", reason="resend")["error"]


@pytest.fixture
def devices(tmp_path):
    pytest.importorskip("serial")
    return tmp_path / "near", tmp_path / "far"


@pytest.fixture
def start_end(start, devices, backend):
    def start_end(role, *flags, **options):
        near, far = (f"serial:{device}" for device in devices)
        ends = ["--connect", near]
        if role == "unwrap":
            ends = ["--listen", far, "--connect", port_of(backend)]
        return start(role, *ends, "--baud", 4_000_000, *flags, **options)

    return start_end


def test_clients_share_a_serial_line_and_a_stalled_one_blocks_no_other(
    start_end, devices, backend, cleanup
):
    cleanup.enter_context(Bridge(faults=BAD).between_ptys(*devices))
    wrap, unwrap = start_end("wrap"), start_end("unwrap", prelude=WITHOUT_UVLOOP)
    stalled = cleanup.enter_context(dial(wrap.port))
    flooder = cleanup.enter_context(accept(backend))
    flooder.setblocking(False)
    flooder.send(bytes(4096 * KIB))

    def echo_one():
        with accept(backend) as server:
            peers.echo(server)

    payloads = [noise(20 * KIB, seed) for seed in range(3)]
    with ThreadPoolExecutor(6) as pool:
        for _ in payloads:
            pool.submit(echo_one)
        answers = pool.map(lambda payload: exchange(dial(wrap.port), payload), payloads)
        assert list(answers) == [(payload, "close") for payload in payloads]
    assert read_exactly(stalled, 10) == bytes(10)
    assert unwrap.metric("resent_bytes_total") > 0
    assert unwrap.metric("connections_total") == 4


def test_a_serial_line_outlasts_late_starts_unplugging_and_restarts(start_end, devices, backend):
    wrap = start_end("wrap", "--connect-timeout", "2s")
    assert "No such file" in wrap.event("device_lost")["error"]
    assert peers.is_turned_away(wrap.port)
    assert "No such file" in wrap.event("connection", reason="connect")["error"]

    with Bridge().between_ptys(*devices):
        unwrap = start_end("unwrap", "--drain-timeout", 0)
        wrap.event("line_up")
        client, server = dial(wrap.port), accept(backend)
        assert talks(client, server)
    unwrap.event("device_lost")
    with Bridge().between_ptys(*devices), client, server:
        assert talks(client, server)

        unwrap.stop()
        unwrap = start_end("unwrap", "--drain-timeout", 0)
        assert read_to_end(client) == read_to_end(server) == (b"", "reset")
        assert "restarted" in wrap.event("line_down")["error"]

        with dial(wrap.port) as client, accept(backend) as server:
            assert talks(client, server)
            unwrap.process.send_signal(signal.SIGTERM)
            assert read_to_end(client) == (b"", "reset")
        assert unwrap.wait() == 0
        wrap.wait_until_idle()
        assert not wrap.events("connection", reason="stalled")


def test_a_serial_line_without_pyserial_names_the_extra():
    result = eccstreamd(
        *("wrap", "--listen", 0, "--connect", "serial:/nonexistent"),
        prelude="import sys; sys.modules['serial'] = None",
    )
    assert result.returncode == 1 and "its [serial] extra" in result.stderr


@pytest.mark.parametrize(
    ("rate", "count"), [(11_520, 30), pytest.param(11_520, 200, marks=pytest.mark.slow)]
)
def test_a_burst_of_clients_shares_a_slow_rate(tunnel_to, rate, count):
    with peers.serving(peers.echo) as port, ThreadPoolExecutor(count) as pool:
        near = tunnel_to(port, "--resend", "--rate", rate).wrap.port
        answers = pool.map(lambda _: exchange(dial(near), b"hello"), range(count))
        assert list(answers) == [(b"hello", "close")] * count
