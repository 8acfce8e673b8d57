"""What the tunnel does about a bad link."""

import functools
import http.server
import shutil
import ssl
import subprocess
import threading

import pytest

from tests.net import peers
from tests.net.peers import KIB, MIB, accept, dial, exchange, noise, read_exactly, read_to_end
from tests.net.relay import Edits, Flips, frames_of, ruined

pytestmark = pytest.mark.slow


def web_server(folder, cleanup, scheme):
    """Serve `folder`; return the port, and what curl needs to trust it."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    server = cleanup.enter_context(http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler))
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    if scheme == "https":
        request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost"]
        files = ["-keyout", key, "-out", certificate]
        subprocess.run(["openssl", *request, *files], check=True, capture_output=True)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate, key)
        server.socket = context.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    cleanup.callback(server.shutdown)
    return server.server_port, ["--cacert", certificate] if scheme == "https" else []


@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("openssl")), reason="needs curl")
@pytest.mark.parametrize("scheme", ["http", "https"])
def test_curl_fetches_a_large_file_and_every_flip_is_counted(tunnel_to, tmp_path, cleanup, scheme):
    payload = noise(32 * MIB)
    (tmp_path / "large").write_bytes(payload)
    port, trust = web_server(tmp_path, cleanup, scheme)
    up, down = Flips(3e-4, seed=1), Flips(1e-5, seed=2)  # few bytes go up, so hit those harder
    tunnel = tunnel_to(port, up=up, down=down)
    route = ["--noproxy", "*", "--connect-to", f"::127.0.0.1:{tunnel.wrap.port}"]
    fetch = ["curl", "-sSf", *route, *trust, f"{scheme}://localhost/large"]
    fetched = subprocess.run(fetch, stdout=subprocess.PIPE, check=True, timeout=peers.PATIENCE)
    assert fetched.stdout == payload
    for daemon, flips in ((tunnel.unwrap, up), (tunnel.wrap, down)):
        daemon.wait_until_idle()
        assert daemon.metric("corrected_bits_total") == flips.count > 0
        assert daemon.metric("rebuilt_sectors_total") == 0


def test_flips_runs_and_slips_are_corrected_in_both_directions(tunnel_to):
    def link(seed):
        flips = Flips(1e-5, seed)
        edits = Edits(
            (MIB, 300, noise(300)), (3 * MIB + 17, 7, b""), (5 * MIB + 17, 0, b"inserted")
        )
        return lambda data: edits(flips(data))

    payload = noise(8 * MIB)
    with peers.serving(peers.echo) as port:
        tunnel = tunnel_to(port, up=link(1), down=link(2))
        assert exchange(dial(tunnel.wrap.port), payload) == (payload, "close")
    for daemon in tunnel:
        assert daemon.metric("resyncs_total") == 2
        assert daemon.metric("rebuilt_sectors_total") >= 3
        assert 0 < daemon.metric("repair_capacity_used_ratio") < 1


def test_a_frame_that_lost_bytes_does_not_wait_for_the_next_message(tunnel_to):
    # Each message of 64 bytes is 480 on the wire: hit a start, then a middle, then an end.
    edits = [(0, 3, b""), (480 + 200, 5, b""), (3 * 480 - 9, 9, b""), (4 * 480, 0, b"junk")]
    with peers.serving(peers.echo) as port:
        tunnel = tunnel_to(port, up=Edits(*edits), down=Edits(*edits))
        with dial(tunnel.wrap.port) as client:
            for number in range(6):
                client.sendall(noise(64, number))
                assert read_exactly(client, 64) == noise(64, number)
            assert exchange(client, b"") == (b"", "close")


@pytest.mark.parametrize(
    "harm", [lambda frame: frame[:-40], lambda frame: frame + b"line noise"], ids=["lost", "added"]
)
def test_a_mended_frame_is_not_later_taken_for_a_stalled_one(unwrap_to_backend, backend, harm):
    first, second, end = frames_of(b"one", b"two", end=True)
    unwrap = unwrap_to_backend("--stall-timeout", "200ms")
    with dial(unwrap.port) as link, accept(backend) as server:
        link.sendall(harm(first))
        assert read_exactly(server, 3) == b"one"
        with dial(unwrap.port) as clock:  # once this one has timed out, the other would have
            clock.sendall(first[:100])
            unwrap.event("connection", reason="stalled")
        link.sendall(second + end)
        assert read_to_end(server) == (b"two", "close")


GOOD, BAD, LATER, END = frames_of(noise(MIB), noise(100 * KIB), b"never delivered", end=True)


@pytest.mark.parametrize(
    ("rest", "then", "reason"),
    [
        (ruined(BAD), "wait", "damage"),
        (ruined(BAD) + LATER + END, "close", "damage"),
        (LATER + END, "close", "damage"),
        (b"", "close", "cut"),
        (b"", "reset", "cut"),
        (BAD[: 50 * KIB], "close", "cut"),
    ],
    ids=["ruined", "ruined and more", "frame missing", "closed", "reset", "closed inside a frame"],
)
def test_a_failure_is_a_reset_after_the_verified_bytes(
    unwrap_to_backend, backend, rest, then, reason
):
    unwrap = unwrap_to_backend()
    with dial(unwrap.port) as link, accept(backend) as server:
        link.sendall(GOOD + rest)
        if then != "wait":
            peers.reset(link) if then == "reset" else link.close()
        peers.eventually(lambda: unwrap.metric("connections_failed_total", reason=reason) == 1)
        assert read_to_end(server) == (noise(MIB), "reset")
    assert unwrap.event("connection")["reason"] == reason
    is_damage = reason == "damage"
    assert unwrap.metric("uncorrectable_frames_total") == is_damage
    assert unwrap.metric("repair_capacity_used_ratio") == is_damage


def test_a_reset_after_the_end_mark_takes_nothing_away(unwrap_to_backend, backend):
    with dial(unwrap_to_backend().port) as link, accept(backend) as server:
        link.sendall(b"".join(frames_of(b"all of it", end=True)))
        peers.reset(link)
        assert read_to_end(server) == (b"all of it", "close")


SLOW_REPAIR = """
import pathlib, eccstream.stream.locator as module
mend = module.read_damaged
def slow_mend(*arguments):
    while pathlib.Path({flag!r}).exists():
        pathlib.Path({flag!r} + ".reached").touch()
        sum(range(100_000))
    return mend(*arguments)
module.read_damaged = slow_mend
"""


def test_a_slow_repair_holds_up_neither_probes_nor_other_connections(tunnel_to, tmp_path):
    flag = tmp_path / "busy"
    flag.touch()
    with peers.serving(peers.echo) as port:
        tunnel = tunnel_to(port, prelude=SLOW_REPAIR.format(flag=str(flag)))
        with dial(tunnel.unwrap.port) as link:
            frame = frames_of(noise(100 * KIB))[0]
            link.sendall(frame[: 9 * KIB] + bytes(3 * KIB) + frame[12 * KIB :])
            peers.eventually((tmp_path / "busy.reached").exists)
            assert tunnel.unwrap.get("/healthz") == (200, "ok\n")
            assert exchange(dial(tunnel.wrap.port), noise(30_000)) == (noise(30_000), "close")
            flag.unlink()
