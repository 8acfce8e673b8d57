"""SIGHUP: a valid file applies to new connections and drops none; a wrong one changes nothing."""

import os

import pytest

from eccstream import encode
from tests.net import peers
from tests.net.commands import eccstream
from tests.net.peers import dial, exchange


def listener(role, listen=0, **keys):
    rows = [f'{key} = "{value}"' for key, value in {"role": role, "listen": listen, **keys}.items()]
    return "\n".join(["[[listener]]", *rows, ""])


@pytest.fixture
def file(tmp_path):
    return tmp_path / "d.toml"


@pytest.fixture
def run(start, file):
    def run(text):
        file.write_text(text)
        return start("run", file)

    return run


def connected(daemon, name):
    client = dial(daemon.port_for(listener=name))
    peers.eventually(lambda: daemon.metric("connections_open", listener=name))
    return client


def free_port():
    with peers.listening() as sock:
        return peers.port_of(sock)


def test_without_a_file_it_carries_on(start):
    daemon = start("encode")
    port = daemon.port
    assert daemon.reload()["event"] == "reloaded"
    assert exchange(dial(port), b"hi") == (encode(b"hi"), "close")


def test_new_connections_get_the_new_settings_and_open_ones_go_on(run, file):
    daemon = run(listener("encode") + listener("decode"))
    port, removed = (daemon.port_for(listener=name) for name in ("encode", "decode"))
    old, orphan = connected(daemon, "encode"), connected(daemon, "decode")
    file.write_text(listener("encode", code="rect:8x8") + listener("decode", name="added"))
    assert daemon.reload()["event"] == "reloaded"
    assert exchange(dial(port), b"new") == (encode(b"new", "rect:8x8"), "close")
    assert exchange(dial(daemon.port_for(listener="added")), encode(b"a")) == (b"a", "close")
    with pytest.raises(ConnectionRefusedError):
        dial(removed)
    assert exchange(old, b"old") == (encode(b"old"), "close")
    assert exchange(orphan, encode(b"last")) == (b"last", "close")
    assert daemon.metric("connections_total", listener="encode") == 2


def test_the_limits_of_the_process_change_too(run, file):
    daemon = run(listener("encode"))
    with connected(daemon, "encode"):
        file.write_text("max_connections = 1\n" + listener("encode"))
        daemon.reload()
        assert peers.is_turned_away(daemon.port)


def test_a_wrong_file_changes_nothing(run, file):
    daemon, spare = run(listener("encode")), free_port()
    changed = listener("encode", code="rect:8x8") + listener("decode", spare)
    with peers.listening() as taken:
        for mistake, words in (
            ("alow = 1", "did you mean allow?"),
            (listener("decode", peers.port_of(taken), name="b"), "already in use"),
            (listener("store", dir=file / "below"), "cannot store in"),
        ):
            daemon.event("ready")
            file.write_text(changed + mistake)
            line = daemon.reload()
            assert (line["event"], words in line["error"]) == ("reload_failed", True)
            assert exchange(dial(daemon.port), b"hi") == (encode(b"hi"), "close")
            with pytest.raises(ConnectionRefusedError):
                dial(spare)


def test_a_port_can_move_to_another_address_or_stays_if_it_cannot(run, file):
    port = free_port()
    daemon = run(listener("encode", port))
    daemon.event("ready")
    with peers.listening() as taken:
        moved = listener("encode", f"localhost:{port}")
        file.write_text(moved + listener("decode", peers.port_of(taken)))
        assert daemon.reload()["event"] == "reload_failed"
    assert exchange(dial(port), b"hi") == (encode(b"hi"), "close")
    file.write_text(moved)
    assert daemon.reload()["event"] == "reloaded"
    assert exchange(dial(port), b"hi") == (encode(b"hi"), "close")


def test_a_line_changes_only_while_it_carries_nothing(run, file, cleanup):
    pytest.importorskip("serial")
    ends = os.openpty()
    for end in ends:
        cleanup.callback(os.close, end)
    line = {"connect": f"serial:{os.ttyname(ends[1])}", "connect_timeout": "1h"}
    daemon = run(listener("wrap", **line))
    assert daemon.metric("line_up", listener="wrap") == 0
    file.write_text(listener("wrap", **line, baud=9600))
    assert daemon.reload()["event"] == "reloaded"
    with connected(daemon, "wrap"):
        file.write_text(listener("wrap", **line, baud=9600, idle_timeout="5m"))
        assert daemon.reload()["event"] == "reloaded"
        file.write_text(listener("wrap", **line))
        assert "would drop its connections" in daemon.reload()["error"]
        assert daemon.metric("connections_open") == 1


def test_a_receiver_changes_only_while_its_link_is_quiet(run, file, tmp_path):
    def receiver(folder):
        return listener("receive", "udp://127.0.0.1:0", dir=tmp_path / folder, min_free=0)

    daemon = run(receiver("first"))
    daemon.event("ready")
    file.write_text(receiver("second"))
    assert daemon.reload()["event"] == "reloaded"
    assert (tmp_path / "second").is_dir()
    assert eccstream("encode", "-o", f"udp://127.0.0.1:{daemon.port}", input=b"a").returncode == 0
    heard = peers.eventually(lambda: daemon.metric("receive_last_heard_timestamp_seconds"))
    file.write_text(receiver("third"))
    assert "would lose what is arriving" in daemon.reload()["error"]
    file.write_text(receiver("second") + listener("encode"))
    assert daemon.reload()["event"] == "reloaded"
    assert daemon.metric("receive_last_heard_timestamp_seconds") >= heard
