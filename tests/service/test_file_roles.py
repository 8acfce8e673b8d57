"""The encode, decode and store roles."""

import hashlib
import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from eccstream import Decoder, decode, encode
from tests.net import peers
from tests.net.commands import eccstream
from tests.net.peers import KIB, MIB, dial, exchange, noise
from tests.net.relay import Flips, relay, ruined

PAYLOAD = noise(3 * MIB)


def test_encode_gives_the_same_container_as_the_library(start):
    daemon = start("encode", "--code", "rect:8x8", "--span", "1M")
    for payload in (b"", b"x", PAYLOAD):
        assert exchange(dial(daemon.port), payload) == (encode(payload, "rect:8x8", MIB), "close")


def test_decode_takes_what_a_file_may_be(start):
    daemon, container = start("decode"), encode(PAYLOAD)
    headless = bytes(200 * KIB) + container[200 * KIB :]
    padded_and_joined = container + bytes(10 * KIB) + encode(b"more")
    assert exchange(dial(daemon.port), headless) == (PAYLOAD, "close")
    assert exchange(dial(daemon.port), padded_and_joined) == (PAYLOAD + b"more", "close")
    assert exchange(dial(daemon.port), b"plain text") == (b"", "reset")


def test_decode_resets_after_the_frames_that_it_verified(start):
    container = encode(PAYLOAD, span=256 * KIB)[: 2 * MIB]
    assert exchange(dial(start("decode").port), container) == (Decoder().feed(container), "reset")


@pytest.fixture
def vault(tmp_path):
    return tmp_path / "new" / "vault"


@pytest.fixture
def store(start, vault):
    return lambda *flags, **options: start(
        "store", "--dir", vault, "--min-free", 0, *flags, **options
    )


def upload(port, *flags, payload=PAYLOAD):
    return eccstream("encode", "-o", f"tcp://127.0.0.1:{port}", "--receipt", *flags, input=payload)


@pytest.mark.parametrize("payload", [b"", PAYLOAD], ids=["empty", "3 MiB"])
def test_the_receipt_names_a_corrected_container(store, vault, payload):
    daemon, flips = store(), Flips(2e-5, seed=3)
    with relay(daemon.port, up=flips, down=Flips(1e-3, seed=4)) as port:
        result = upload(port, payload=payload)
    assert result.returncode == 0, result.stderr
    [stored] = vault.iterdir()
    digest = hashlib.sha256(payload).hexdigest()
    receipt = {"name": stored.name, "payload_bytes": len(payload), "sha256": digest}
    assert json.loads(result.stdout) == receipt
    assert stored.read_bytes() == encode(payload)
    assert daemon.event("connection")["stored_as"] == stored.name
    assert daemon.metric("corrected_bits_total") == flips.count
    assert daemon.metric("stored_files_total") == 1
    assert daemon.metric("stored_bytes_total") == stored.stat().st_size


def test_json_output_holds_the_receipt(store, vault):
    line = json.loads(upload(store().port, "--json").stdout)
    assert [line["receipt"]["name"]] == [path.name for path in vault.iterdir()]


def test_a_plain_program_uploads_through_a_wrap(store, start, vault):
    answer, end = exchange(dial(start("wrap", "--connect", store().port).port), PAYLOAD)
    assert end == "close"
    assert decode((vault / json.loads(answer)["name"]).read_bytes()) == PAYLOAD


def test_a_cut_or_ruined_upload_publishes_nothing(store, vault):
    daemon, container = store("--span", "64K"), encode(PAYLOAD, span=256 * KIB)
    for sent, reason in ((container[: 2 * MIB], "cut"), (ruined(container), "damage")):
        assert exchange(dial(daemon.port), sent)[1] == "reset"
        daemon.event("connection", reason=reason)
    with dial(daemon.port) as client:
        client.sendall(container[: 2 * MIB])
        peers.eventually(lambda: daemon.metric("connections_open"))
        daemon.process.terminate()
        daemon.event("draining")
        daemon.process.terminate()
        assert daemon.wait() == 0
    assert list(vault.iterdir()) == []


FULL_DISK = """
import errno, os
def fail(*arguments): raise OSError(errno.ENOSPC, "full")
os.{} = fail
"""


@pytest.mark.parametrize(
    ("flags", "prelude", "reason", "words"),
    [
        (["--max-size", "1M"], "", "size_limit", "over the limit of 1.0 MiB"),
        (["--min-free", "1000000T"], "", "disk", "min_free"),
        (["--max-frame", "64K"], "", "frame_limit", "max_frame"),
        ([], FULL_DISK.format("fsync"), "disk", "No space left"),
        (
            [],
            "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (9999, 9999))",
            "disk",
            "too large",
        ),
    ],
    ids=["max_size", "min_free", "max_frame", "sync fails", "write fails"],
)
def test_a_refusal_says_why_and_publishes_nothing(store, vault, flags, prelude, reason, words):
    daemon = store("--span", "64K", *flags, prelude=prelude)
    result = upload(daemon.port, "--span", "256K", payload=PAYLOAD * 8)
    assert (result.returncode, result.stdout) == (1, b"")
    assert words in result.stderr.decode()
    assert daemon.event("connection")["reason"] == reason
    assert daemon.metric("stored_files_total") == 0
    assert list(vault.iterdir()) == []


SMALL_SLOW_DISK = """
import shutil, time, types
from eccstream.disk.output import AtomicFile
write, written = AtomicFile.write, []
def slow_write(file, data):
    time.sleep(0.2)
    write(file, data)
    written.append(len(data))
AtomicFile.write = slow_write
shutil.disk_usage = lambda _: types.SimpleNamespace(free=(4 << 20) - sum(written))
"""


def test_uploads_at_once_leave_min_free(store, vault):
    daemon = store("--min-free", "1M", prelude=SMALL_SLOW_DISK)
    clients = [dial(daemon.port) for _ in range(6)]
    with ThreadPoolExecutor(len(clients)) as pool:
        ends = [end for _, end in pool.map(exchange, clients, [encode(noise(MIB))] * 6)]
    assert sorted(ends) == ["close"] * 2 + ["reset"] * 4
    assert [path.read_bytes() for path in vault.iterdir()] == [encode(noise(MIB))] * 2
    assert daemon.metric("connections_failed_total", reason="disk") == 4


HELD_SYNC = """
import os, pathlib, time
sync, flag = os.fsync, pathlib.Path({flag!r})
def held_sync(descriptor):
    flag.touch()
    while flag.exists():
        time.sleep(0.01)
    sync(descriptor)
os.fsync = held_sync
"""


def test_the_receipt_waits_for_the_file_and_then_its_folder_to_be_synced(store, vault, tmp_path):
    syncing = tmp_path / "syncing"
    daemon = store(prelude=HELD_SYNC.format(flag=str(syncing)))
    with dial(daemon.port) as client:
        client.sendall(encode(b"precious"))
        client.shutdown(socket.SHUT_WR)
        for files in (0, 1):
            peers.eventually(syncing.exists)
            assert len(list(vault.iterdir())) == files
            assert daemon.metric("wire_bytes_total", direction="sent") == 0
            syncing.unlink()
        assert json.loads(decode(peers.read_to_end(client)[0]))["payload_bytes"] == 8


def test_a_folder_that_cannot_be_made_stops_the_start(start, tmp_path):
    (tmp_path / "file").touch()
    daemon = start("store", "--dir", tmp_path / "file" / "vault")
    assert daemon.wait() == 1
    assert "cannot store in" in daemon.event("cannot_start")["error"]
