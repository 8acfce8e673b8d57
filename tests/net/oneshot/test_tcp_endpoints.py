"""tcp:// and --listen in the encode and decode commands."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from eccstream import Decoder, encode
from tests.net import peers
from tests.net.commands import eccstream, listening_eccstream
from tests.net.peers import KIB, MIB, PATIENCE, accept, dial, noise, read_to_end
from tests.net.relay import Flips, relay

PAYLOAD = noise(2 * MIB)


def test_encode_sends_to_a_listening_decode_across_a_bad_link(tmp_path):
    flips = Flips(1e-5, seed=1)
    with (
        listening_eccstream("decode", "tcp://:0", "-o", tmp_path / "out", "--json") as (far, port),
        relay(port, up=flips) as bad_port,
    ):
        assert (
            eccstream("encode", "-o", f"tcp://localhost:{bad_port}", input=PAYLOAD).returncode == 0
        )
        report = json.loads(far.communicate(timeout=PATIENCE)[0])
    assert (far.returncode, report["corrected_bits"]) == (0, flips.count)
    assert (tmp_path / "out").read_bytes() == PAYLOAD
    assert flips.seen == encode(PAYLOAD)


def test_decode_fetches_from_a_listening_encode(tmp_path):
    (tmp_path / "in").write_bytes(PAYLOAD)
    with listening_eccstream("encode", tmp_path / "in", "-o", "tcp://127.0.0.1:0") as (far, port):
        result = eccstream("decode", f"tcp://127.0.0.1:{port}")
        assert (result.returncode, far.wait(PATIENCE)) == (0, 0)
    assert result.stdout == PAYLOAD


@pytest.mark.parametrize(
    ("command", "end", "status"),
    [("decode", "close", 4), ("decode", "reset", 1), ("encode", "reset", 1)],
)
def test_a_cut_input_leaves_no_file(tmp_path, command, end, status):
    with listening_eccstream(command, "tcp://:0", "-o", tmp_path / "out") as (far, port):
        with dial(port) as client:
            client.sendall(encode(PAYLOAD)[:MIB])
            if end == "reset":
                peers.reset(client)
        assert far.wait(PATIENCE) == status
    assert list(tmp_path.iterdir()) == []


def test_damage_reaches_a_plain_peer_as_a_reset():
    cut = encode(PAYLOAD, span=64 * KIB)[:MIB]
    with peers.listening() as listener, ThreadPoolExecutor() as pool:
        url = f"tcp://127.0.0.1:{peers.port_of(listener)}"
        sending = pool.submit(eccstream, "decode", "-o", url, input=cut)
        with accept(listener) as server:
            assert read_to_end(server) == (Decoder().feed(cut), "reset")
    assert sending.result().returncode == 4


def test_a_peer_that_talks_back_does_not_block_the_sender():
    with peers.serving(peers.echo) as port:
        assert eccstream("encode", "-o", f"tcp://:{port}", input=bytes(48 * MIB)).returncode == 0


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (b"", "no receipt"),
        (encode(b"[1]"), "no receipt"),
        (encode(b'{"name": "a", "payload_bytes": 2, "sha256": "0"}'), "not for the data"),
        (encode(b'{"error": "no\\u001b[2J"}'), "refused the upload: no\\x1b[2J"),
    ],
    ids=["silence", "other JSON", "wrong digest", "refusal"],
)
def test_only_a_matching_receipt_counts(answer, words):
    def pretend_to_store(sock):
        read_to_end(sock)
        sock.sendall(answer)

    with peers.serving(pretend_to_store) as port:
        result = eccstream("encode", "-o", f"tcp://:{port}", "--receipt", input=b"hi")
    assert (result.returncode, result.stdout) == (1, b"")
    assert words in result.stderr.decode()


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("encode -o tcp://127.0.0.1:{port}", 1, "Connection refused; start the other side"),
        ("decode tcp://127.0.0.1:{port} --listen", 1, "already in use"),
        ("decode tcp://localhost", 2, "write tcp://HOST:PORT"),
        ("decode --listen", 2, "--listen needs tcp://"),
        ("encode --receipt", 2, "--receipt needs"),
        ("decode tcp://:0 --listen -o {existing}", 1, "already exists"),
    ],
)
def test_mistakes_get_one_line(tmp_path, arguments, status, words):
    (existing := tmp_path / "existing").touch()
    with peers.refusing() as port:
        result = eccstream(*(w.format(port=port, existing=existing) for w in arguments.split()))
    [line] = result.stderr.decode().splitlines()
    assert (result.returncode, words in line) == (status, True), line


def test_the_blocking_side_does_not_load_asyncio():
    check = "import sys, eccstream.net.oneshot.tcp; sys.exit('asyncio' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
