"""`encode` and `decode` over UDP on loopback, with a relay between them that loses datagrams."""

import json
import os
import select
import signal
import socket
import subprocess
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest

import eccstream
from eccstream.net.oneshot import datagrams
from eccstream.net.oneshot.intake import Intake
from tests.support import ECCSTREAM, MIB, random_bytes, run

DATA = random_bytes(MIB + 5)


@contextmanager
def receiver(output, *options):
    command = [ECCSTREAM, "decode", "udp://127.0.0.1:0", "--listen", "--json", "-o", output]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, *options], **pipes) as process:
        try:
            process.port = int(process.stderr.readline().rpartition(":")[2])
            yield process
        finally:
            process.kill()


def send(sent, port):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for index, datagram in enumerate(sent):
            sender.sendto(datagram, ("127.0.0.1", port))
            time.sleep(0.01 if index % 16 == 0 else 0)


def result_of(process):
    output, _ = process.communicate(timeout=120)
    return process.returncode, json.loads(output)


def sectors(data):
    container = eccstream.encode(data, "bch")
    return [container[at : at + 1024] for at in range(0, len(container), 1024)]


def test_from_encode_to_decode(tmp_path):
    with receiver(tmp_path / "out") as process:
        done = run("encode", "-o", f"udp://127.0.0.1:{process.port}", "--rate", "2MB", stdin=DATA)
        status, outcome = result_of(process)
    assert (done.returncode, status) == (0, 0)
    assert outcome["code"].startswith("bch:")
    assert (tmp_path / "out").read_bytes() == DATA


def test_each_datagram_is_a_sector_and_the_default_rate_is_announced():
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(30)
        done = run(
            "encode", "-o", f"udp://127.0.0.1:{listener.getsockname()[1]}", stdin=DATA[:9000]
        )
        expected = sectors(DATA[:9000])
        assert [listener.recv(2000) for _ in expected] == expected
    assert b"sending 1 MB a second; --rate sets that" in done.stderr


def test_it_ends_though_both_descriptors_and_the_last_datagram_are_lost(tmp_path):
    sent, rng = sectors(DATA), np.random.default_rng(0)
    last_data = (len(DATA) + 95) // 1008
    lost = {0, last_data, len(sent) - 1, *rng.choice(len(sent), 50).tolist()}
    with receiver(tmp_path / "out", "--silence", "600") as process:
        send([b"hello", *(d for at, d in enumerate(sent) if at not in lost)], process.port)
        status, outcome = result_of(process)
    assert (status, outcome["status"]) == (0, "repaired")
    assert outcome["rebuilt_sectors"] >= len(lost)
    assert (tmp_path / "out").read_bytes() == DATA


def test_silence_ends_a_transfer_with_nothing_written(tmp_path):
    with receiver(tmp_path / "out", "--silence", "0.5") as process:
        send(sectors(DATA)[:40], process.port)
        status, outcome = result_of(process)
    assert (status, outcome["status"]) == (4, "beyond_repair")
    assert "none came for 0.5 s" in outcome["message"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("decode udp://127.0.0.1:0", "datagrams can only be waited for; add --listen"),
        ("encode -o udp://127.0.0.1:0 -q", "name the receiver's port"),
        ("decode --silence 5", "--silence needs udp://HOST:PORT or serial:DEVICE as the input"),
    ],
)
def test_mistakes(command, message):
    done = run(*command.split())
    assert (done.returncode, message in done.stderr.decode()) == (2, True)


def test_of_two_files_sent_back_to_back_the_first_is_written(tmp_path):
    with receiver(tmp_path / "out") as process:
        send(sectors(DATA[:20_000]) + sectors(DATA[:60_000]), process.port)
        assert result_of(process)[0] == 0
    assert (tmp_path / "out").read_bytes() == DATA[:20_000]


def test_a_reader_that_falls_behind_finds_what_came_up_to_the_limit():
    ours, theirs = os.pipe()
    os.set_blocking(theirs, False)
    with open(ours), open(theirs, "w"), closing(Intake(ours, MIB)) as intake:
        sent = 0
        while sent < 8 * MIB and (select.select([], [theirs], [], 1)[1] or sent < MIB):
            sent += os.write(theirs, DATA[:4096])
        assert MIB <= sent < 4 * MIB
        for batch in intake:
            if not (sent := sent - len(batch.data)):
                break
        assert sent == 0


def test_a_parent_that_ignores_its_children_gets_no_error():
    before = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        source = datagrams.DatagramSource("udp://127.0.0.1:0", 1, lambda _: None)
        source.close()
    finally:
        signal.signal(signal.SIGCHLD, before)
    with pytest.raises(ProcessLookupError):
        os.kill(source._intake._process.pid, 0)
