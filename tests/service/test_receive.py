"""`eccstream send` to `eccstreamd receive`, as real processes."""

import json
import os
import signal
import socket

import pytest

from eccstream.net.io.pacer import Pacer, wait_for_turn
from tests.net.bridge import Bridge
from tests.net.harm import Faults
from tests.net.oneway.link import lossy, parcels_of, sectors_of, tree
from tests.net.peers import eventually
from tests.service.daemons import eccstreamd
from tests.support import KIB, MIB, random_bytes, run, write_old

ANY_PORT = "udp://127.0.0.1:0"


@pytest.fixture
def folder(tmp_path):
    top = tmp_path / "out" / "t"
    for name, size in {"a": 10, "d/b\x1b[2J": 5 * KIB, "d/c": 20 * KIB}.items():
        write_old(top / name, random_bytes(size, size))
    return top


@pytest.fixture
def receive(start, tmp_path):
    def receive(*flags, listen=ANY_PORT):
        return start("receive", "--listen", listen, "--dir", tmp_path / "in", *flags)

    return receive


def url_of(daemon):
    return f"udp://127.0.0.1:{daemon.port}"


def deliver(parcels, daemon):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for sector in sectors_of(parcels):
            sender.sendto(sector, ("127.0.0.1", daemon.port))


def test_a_folder_arrives_and_is_not_written_twice(receive, folder, tmp_path):
    daemon = receive()
    done = run("send", folder, "-o", url_of(daemon), "--repeat", 2, "--json")
    assert (done.returncode, json.loads(done.stdout)["files"]) == (0, 3)
    daemon.event("send_ended", lacking=0)
    assert tree(tmp_path / "in") == tree(folder.parent)
    assert run("send", ".", "-o", url_of(daemon), cwd=folder).returncode == 0
    eventually(lambda: daemon.metric("receive_files_total", outcome="present") == 3)
    assert daemon.metric("receive_files_total", outcome="received") == 3
    assert daemon.metric("receive_bytes_total") == 10 + 25 * KIB
    assert daemon.metric("receive_up") == 1 < daemon.metric("receive_last_heard_timestamp_seconds")
    assert daemon.event("file", number=1)["name"] == "t/d/b\\x1b[2J"


def test_what_is_missing_is_named_after_a_silence(receive, folder):
    daemon = receive("--stall-timeout", "300ms")
    deliver(parcels_of(folder)[:1], daemon)
    daemon.event("file", outcome="missed", name="t/d/c")
    assert daemon.metric("receive_files_total", outcome="missed") == 3


def test_a_stop_finishes_what_has_come_and_names_the_rest(receive, folder, tmp_path):
    daemon = receive()
    deliver(parcels_of(folder / "a") + parcels_of(folder / "d")[:1], daemon)
    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.wait() == 0
    assert os.listdir(tmp_path / "in") == ["a"]
    assert len(daemon.events("file", outcome="missed")) == 2


def test_only_allowed_senders_are_heard(receive, folder, tmp_path):
    daemon, parcels = receive("--allow", "127.0.0.2"), parcels_of(folder / "a")
    deliver(parcels, daemon)
    eventually(lambda: daemon.metric("receive_rejected_datagrams_total") == 4 * 9)
    assert not daemon.events("send_began") and not os.listdir(tmp_path / "in")


@pytest.mark.parametrize(("flag", "size"), [("--max-size", "9"), ("--min-free", "1000000TiB")])
def test_limits(receive, folder, tmp_path, flag, size):
    daemon = receive(flag, size, "--allow", "127.0.0.0/8")
    deliver(parcels_of(folder / "a"), daemon)
    assert flag[2:].replace("-", "_") in daemon.event("file", outcome="refused")["error"]
    assert not os.listdir(tmp_path / "in")


def test_a_noisy_serial_line_that_is_plugged_in_late_and_twice(receive, folder, tmp_path):
    pytest.importorskip("serial")
    daemon = receive(listen=f"serial:{tmp_path / 'far'}")
    for turn, name in enumerate("ad", 1):
        eventually(lambda: len(daemon.events("device_lost")) >= 1 > daemon.metric("receive_up"))
        bridge = Bridge(faults=Faults(flip_rate=1e-5, lose=100, lose_every=30_000))
        with bridge.between_ptys(tmp_path / "near", tmp_path / "far") as (near, _):
            eventually(lambda: daemon.metric("receive_up"))
            assert run("send", folder / name, "-o", near, "--baud", 4_000_000).returncode == 0
            eventually(lambda turn=turn: len(daemon.events("send_ended", lacking=0)) == turn)
    assert tree(tmp_path / "in") == tree(folder)


@pytest.mark.slow
def test_a_thousand_small_files_and_a_large_one_through_loss(start, folder, tmp_path):
    for number in range(1000):
        write_old(folder / f"small/{number}", random_bytes(500, number))
    write_old(folder / "large", random_bytes(20 * MIB))
    config = tmp_path / "receive.toml"
    config.write_text(
        f'[[listener]]\nrole = "receive"\nlisten = "{ANY_PORT}"\ndir = "{tmp_path / "in"}"\n'
    )
    daemon = start("run", config)
    sectors = lossy(sectors_of(parcels_of(folder, size=8 * MIB)), 0.05)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        address, pacer = ("127.0.0.1", daemon.port), Pacer(3e6)
        for sector in sectors:
            wait_for_turn(pacer, len(sector))
            sender.sendto(sector, address)
    assert daemon.event("send_ended")["lacking"] == 0
    assert tree(tmp_path / "in") == tree(folder.parent)


@pytest.mark.parametrize(
    ("listen", "words"),
    [("127.0.0.1:0", "udp://HOST:PORT or serial:DEVICE"), ("udp://192.0.2.1:1", "--allow")],
)
def test_a_wrong_address(tmp_path, listen, words):
    config = tmp_path / "receive.toml"
    config.write_text(f'[[listener]]\nrole = "receive"\nlisten = "{listen}"\ndir = "in"\n')
    done = eccstreamd("check", config)
    assert (done.returncode, words in done.stderr) == (2, True)
