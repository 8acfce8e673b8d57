"""Metrics, probes and the log."""

import re
import socket
from pathlib import Path

import pytest

from eccstream import encode
from eccstream.guard.metrics import GuardMetrics
from eccstream.net.errors import LinkReason
from eccstream_service import ledger
from eccstream_service.log import Log
from tests.net import peers
from tests.net.peers import accept, dial, exchange, noise, read_exactly
from tests.net.relay import Edits, frames_of
from tests.page.states import EMPTY
from tests.service.daemons import Daemon

MANUAL = (Path(__file__).parents[2] / "docs" / "daemon.md").read_text()


@pytest.fixture(scope="module")
def unused():
    daemon = Daemon("decode", "--listen", 0, "--name", "quiet")
    yield daemon
    daemon.stop()


def test_the_documented_metrics_exist_at_zero(unused):
    samples = [s for s in unused.samples() if not s.name.startswith("eccstream_process_")]
    not_for_every_role = {"eccstream_line_up", "eccstream_guard_"}
    documented = set(re.findall(r"\| `(eccstream_\w+)`", MANUAL)) - not_for_every_role
    assert {s.name for s in samples} == documented
    for sample in samples:
        if sample.name == "eccstream_build_info":
            assert sample.value == 1
        else:
            assert sample.value == 0
            assert sample.labels.keys() <= {"listener", "direction", "reason"}
            assert sample.labels.get("listener", "quiet") == "quiet"
    reasons = {s.labels["reason"] for s in samples if "reason" in s.labels}
    assert reasons == set(LinkReason)
    assert all(f"`{reason}`" in MANUAL for reason in reasons)


def test_other_requests_get_an_answer(unused):
    assert unused.get("/healthz?verbose=1") == (200, "ok\n")
    assert unused.get("/metrics", "HEAD") == (200, "")
    assert unused.get("/index.html")[0] == 404
    assert unused.get("/metrics", "POST")[0] == 405
    answer, _ = exchange(dial(unused.port_for("metrics")), b"\x16\x03\x01 hello\r\n\r\n")
    assert answer.startswith(b"HTTP/1.1 400 ")


def test_a_peer_outside_allow_may_probe_and_not_scrape(start):
    no_peer_is_local = "from eccstream.net.address import TcpAddress as T; T.is_loopback = False"
    daemon = start("encode", "--allow", "127.0.0.2", prelude=no_peer_is_local)
    paths = ("/healthz", "/readyz", "/metrics", "/")
    assert [daemon.get(path)[0] for path in paths] == [200, 200, 403, 403]
    assert daemon.event("metrics_refused")["peer"].startswith("127.0.0.1:")


def test_the_page_alone_refuses_a_name_that_is_not_ours(start):
    daemon = start("encode", "--page-host", "NAS.local")
    for host in ("localhost:7100", "10.0.0.5", "[fd00::1]:7100", "nas.LOCAL.:80"):
        assert daemon.get("/", Host=host)[0] == 200
    for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example:7100"):
        assert [daemon.get(path, Host=host)[0] for path in ("/", "/metrics")] == [403, 200]
    head, _ = exchange(dial(daemon.port_for("metrics")), b"HEAD / HTTP/1.0\r\n\r\n")
    assert b"\r\nContent-Security-Policy: default-src 'none'; " in head


def test_the_page_shows_a_links_traffic_and_its_latest_failure(start):
    daemon = start("decode")
    exchange(dial(daemon.port), encode(noise(2048))[:100])
    daemon.event("connection", outcome="failed")
    assert "<h1>decode: The last connection failed: " in daemon.get("/")[1]
    exchange(dial(daemon.port), encode(noise(2048)))
    daemon.event("connection", outcome="closed")
    page = daemon.get("/")[1]
    assert "<h1>All is well with 1 link.</h1>" in page
    assert "<dt>received</dt><dd>2.0 KiB</dd>" in page


def test_the_manual_has_every_metric_of_a_folder():
    families = GuardMetrics([EMPTY]).collect()
    names = [family.name.removeprefix("eccstream_guard_") for family in families]
    assert [name for name in names if f"`{name}`" not in MANUAL] == []


def test_silent_clients_cannot_lock_the_probes_out(unused, cleanup):
    for _ in range(100):
        cleanup.enter_context(socket.socket()).connect_ex(("127.0.0.1", unused.port_for("metrics")))
    assert unused.get("/healthz")[0] == 200


def test_a_hung_loop_fails_its_health_check(start):
    hang = (
        "from eccstream.stream.link_decoder import LinkDecoder as D; import time\n"
        "D.feed_quickly = lambda *_: time.sleep(60)"
    )
    daemon = start("decode", prelude=hang)

    def probe_times_out():
        with dial(daemon.port_for("metrics")) as probe:
            probe.settimeout(1)
            probe.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
            try:
                return not probe.recv(1)
            except TimeoutError:
                return True

    with dial(daemon.port) as client:
        client.sendall(b"small calls run on the loop")
        assert peers.eventually(probe_times_out)


def test_counts_are_live_and_the_log_has_the_same(unwrap_to_backend, backend):
    unwrap = unwrap_to_backend("--name", "radio")
    frame, end = frames_of(noise(64), end=True)
    with dial(unwrap.port) as link, accept(backend) as server:
        link.sendall(Edits((50, 1, bytes([frame[50] ^ 0x10])))(frame))
        server.sendall(read_exactly(server, 64)[:10])
        reply = read_exactly(link, len(frames_of(bytes(10))[0]))
        assert unwrap.metric("connections_open", listener="radio") == 1
        assert unwrap.metric("corrected_bits_total") == 1
        for direction, payload, wire in (("received", 64, frame), ("sent", 10, reply)):
            assert unwrap.metric("payload_bytes_total", direction=direction) == payload
            assert unwrap.metric("wire_bytes_total", direction=direction) == len(wire)
            assert unwrap.metric("frames_total", direction=direction) == 1
            assert unwrap.metric("coding_seconds_total", direction=direction) > 0
        peer = "{}:{}".format(*link.getsockname())
        server.close()
        assert exchange(link, end)[1] == "close"
    unwrap.event("connection", listener="radio", peer=peer, outcome="closed", corrected_bits=1)
    [line] = unwrap.events("connection")
    assert (line["received_payload_bytes"], line["received_frames"]) == (64, 2)
    assert unwrap.metric("corrected_bits_total") == unwrap.metric("connections_total") == 1


def test_the_capacity_gauge_forgets(monkeypatch):
    book = ledger.Ledger("radio")
    for minute, share, shown in ((0, 0.75, 0.75), (4, 0.25, 0.75), (5, 0, 0.25), (9, 0, 0)):
        monkeypatch.setattr(ledger, "_minute", lambda minute=minute: minute)
        book.note_capacity(share)
        assert book.capacity_used == shown


def test_text_in_the_log_stays_one_quoted_value(capfd):
    log = Log("text")
    log.write("info", "event", plain="a:1", hostile='x\n\x1b[2J y="z"', absent=None)
    log.close()
    _, line = capfd.readouterr().err.split(" ", 1)
    assert line == 'info event plain=a:1 hostile="x\\\\n\\\\x1b[2J y=\\"z\\""\n'


def test_a_log_that_nobody_reads_drops_and_counts_lines(start):
    daemon = start("encode", prelude="from eccstream_service import log; log._MOST_WAITING = 20")
    port = daemon.port
    daemon.reading.clear()
    for _ in range(300):  # a pipe holds some 150 lines
        assert exchange(dial(port), b"x") == (encode(b"x"), "close")
    daemon.wait_until_idle()
    dropped = daemon.metric("log_dropped_lines_total")
    assert dropped > 0
    daemon.reading.set()
    peers.eventually(lambda: len(daemon.events("connection")) == 300 - dropped)
    daemon.process.terminate()
    assert daemon.event("draining")["dropped"] == dropped


def test_a_log_that_nobody_reads_does_not_delay_the_exit(start):
    daemon = start("encode")
    port = daemon.port
    daemon.reading.clear()
    for _ in range(300):
        exchange(dial(port), b"x")
    daemon.process.terminate()
    assert daemon.process.wait(peers.PATIENCE) == 0
