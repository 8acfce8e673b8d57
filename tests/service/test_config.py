"""Flags, the environment and TOML."""

import os
import re
from pathlib import Path

import pytest

from eccstream import UsageError, encode
from eccstream.net.address import TcpAddress
from eccstream_service import config, settings
from tests.net import peers
from tests.net.peers import dial, exchange
from tests.service.daemons import eccstreamd
from tests.support import run

MANUAL = (Path(__file__).parents[2] / "docs" / "daemon.md").read_text()
EXAMPLE = re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1]
FOLDER = '[[folder]]\ndir = "/a"\n'
ENCODE = '[[listener]]\nrole = "encode"\nlisten = 7000\n'


@pytest.fixture
def load(tmp_path, monkeypatch):
    for name in list(os.environ):
        if name.startswith("ECCSTREAM_"):
            monkeypatch.delenv(name)

    def load(content, **flags):
        path = tmp_path / "d.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return config.from_file(path, flags)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_manuals_example_however_it_is_saved(load, encoding, newline):
    chosen = load(EXAMPLE.replace("\n", newline).encode(encoding))
    assert chosen == load(EXAMPLE)
    assert chosen.folders[0].options == ("--exclude=*.tmp",)
    web, store = chosen.listeners
    assert (web.name, web.idle_timeout, web.connect) == ("web", 600, TcpAddress("localhost", 8000))
    assert (store.name, store.span, len(store.allow)) == ("store", 16 << 20, 2)


def test_the_manual_has_every_key_with_its_default():
    for setting in settings.OWN + settings.SHARED + settings.PROCESS:
        [row] = re.findall(rf"^\| (?:`role`, )?`{setting.key}` \| (.*?) \|.*\|$", MANUAL, re.M)
        assert not setting.default or row.strip("`") == setting.default


SERIAL = '[[listener]]\nrole = "wrap"\nlisten = 0\nconnect = "serial:/dev/x"\n'


def test_a_serial_line_resends_and_the_top_of_the_file_speaks_to_tunnels_alone(load):
    serial, encode = load(f'rate = "1K"\n{SERIAL}baud = 9600\n{ENCODE}').listeners
    assert (serial.device.device, serial.baud, serial.resend, serial.rate) == (
        "/dev/x", 9600, True, 1024
    )  # fmt: skip
    assert (encode.resend, encode.rate) == (False, None)
    [host] = load(SERIAL.replace("/dev/x", "7000")).listeners
    assert (host.connect, host.resend) == (TcpAddress("serial", 7000), False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SERIAL.replace('"wrap"', '"unwrap"'), "connect: a serial line goes between a wrap"),
        (SERIAL.replace("serial:/dev/x", "7000") + "baud = 9600", "baud: only a serial:DEVICE"),
        (ENCODE.replace("encode", "receive") + 'dir = "d"', "listen: receive listens on udp://"),
        (SERIAL.replace("serial:/dev/x", "udp://127.0.0.1:1"), "connect: only receive takes"),
        (SERIAL + "baud = 110", "baud: 110 is not a baud rate from 300"),
        (SERIAL + "rate = 0", "rate: '0' is too small"),
        (SERIAL + 'resend = "maybe"', "resend: 'maybe' is not true or false"),
        (SERIAL.replace("/dev/x", ""), "needs a device"),
        (f'{SERIAL}{SERIAL}name = "b"', "device: listener 1 has 'serial:/dev/x' already"),
    ],
)
def test_a_link_that_cannot_work_is_refused(load, text, cause):
    with pytest.raises(UsageError, match=cause):
        load(text)


def test_a_bridge_is_a_line_that_is_paced_only_if_its_speed_is_given(load):
    bridge = SERIAL.replace("serial:/dev/x", "line:bridge:4001")
    for keys, rate in (("", None), ("baud = 9600", 960), ("baud = 9600\nrate = 500", 500)):
        [line] = load(bridge + keys).listeners
        assert (str(line.device), line.resend, line.rate) == ("line:bridge:4001", True, rate)


def test_a_folders_keys_become_the_flags_of_guard(load):
    keys = 'at = 03:30:00\nexclude = ["-x", "* "]\nfrozen = false\nno_repair = true\nprune = false'
    [folder] = load(f'rate = "1K"\n{FOLDER}store = "/s"\nredundancy = 20\n{keys}').folders
    assert (folder.every, str(folder.at)) == (86400, "03:30:00")
    flags = "--store=/s|--redundancy=20|--exclude=-x|--exclude=* |--no-frozen|--no-repair"
    assert folder.options == tuple(flags.split("|"))


def test_guard_takes_every_flag_that_is_passed_on():
    usage = run("guard", "--help").stdout
    assert [s.flag for s in settings.OF_A_FOLDER if s.flag not in str(usage)] == ["--every", "--at"]


def test_the_nearest_value_wins(load, monkeypatch):
    text = f'idle_timeout = 1\nmax_connections = 1\n{ENCODE}idle_timeout = "3m"\n'
    text += '[[listener]]\nrole = "decode"\nlisten = ":7001"\n'
    monkeypatch.setenv("ECCSTREAM_IDLE_TIMEOUT", "2")
    monkeypatch.setenv("ECCSTREAM_MAX_CONNECTIONS", "2")
    monkeypatch.setenv("ECCSTREAM_PORT", "tcp://10.0.0.1:80")
    assert [listener.idle_timeout for listener in load(text).listeners] == [180, 2]
    assert load(text).max_connections == 2
    assert load(text, max_connections="3").max_connections == 3
    assert load(text).listeners[1].listen == TcpAddress("127.0.0.1", 7001)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "listener: give at least one [[listener]]"),
        ('[listener]\nrole = "encode"', "double brackets"),
        ("[[listener]]\nlisten = 1", "listener 1: role is missing"),
        ('[[listener]]\nrole = "warp"', "role: 'warp' is not one of wrap"),
        ('[[listener]]\nrole = "wrap"\nlisten = 1', "connect is missing"),
        ('[[listener]]\nrole = "wrap"\nlisten = 1\nconnect = 1', "cannot connect to itself"),
        (ENCODE + "idle-timeout = 1", "idle-timeout: unknown key; did you mean idle_timeout?"),
        (ENCODE + "connect = 1", "connect: this role has no use for it"),
        (ENCODE + "metrics = 1", "metrics: this holds for the whole process"),
        ("listen = 1\n" + ENCODE, "listen: move it under [[listener]]"),
        (ENCODE + "idle_timeout = -1", "idle_timeout: '-1' is not a duration"),
        (ENCODE + "idle_timeout = nan", "idle_timeout: 'nan' is not a duration"),
        (ENCODE + "stall_timeout = 0", "stall_timeout: it must be longer than 0"),
        (ENCODE + "span = true", "span: expected text or a number"),
        (ENCODE + 'span = "2G"', "span: '2G' is too large"),
        (ENCODE + 'span = "1G"', "max_buffered: 256.0 MiB is less than one connection may need"),
        (ENCODE + 'code = "secded:70,64"', "code: there is no code"),
        (ENCODE + 'name = "a\\u001b"', "name: 'a\\x1b' is not"),
        (ENCODE + 'allow = ["10.0.0.5/8"]', "allow: '10.0.0.5/8' is ambiguous"),
        (ENCODE + 'allow = ["lan"]', "allow: 'lan' is not an address range"),
        (ENCODE.replace("7000", '"0.0.0.0:1"'), "listen: 0.0.0.0:1 is not on loopback"),
        (ENCODE.replace("7000", '"[::]:1"'), "--allow CIDR"),
        ('metrics = "0.0.0.0:1"\n' + ENCODE, "metrics: 0.0.0.0:1 is not on loopback"),
        (ENCODE + ENCODE, "listener 2: name: listener 1 has 'encode' already"),
        (ENCODE + ENCODE + 'name = "b"', "listener 2: listen: listener 1 has"),
        ("[[folder]]\nevery = 1", "folder 1: dir is missing"),
        ('[folder]\ndir = "/a"', "folder: give each a [[folder]] table"),
        ('every = "1d"\n' + FOLDER, "every: move it under [[folder]]"),
        (FOLDER + "excludes = []", "did you mean exclude?"),
        (FOLDER + 'at = "24:00"', "at: '24:00' is not a time of day"),
        (FOLDER + 'at = "3:00"\nevery = "6h"', "every: with a time of day it must be whole days"),
        (FOLDER + 'every = "367d"', "every: '367d' is too long"),
        (FOLDER + 'keep = "a month"', "keep: 'a month' is not a"),
        (FOLDER + "keep = 30", "keep: give '30' a unit"),
        (FOLDER + "redundancy = 2", "redundancy: it is default, or a percentage from"),
        (FOLDER + 'check = "all"', "check: 'all' is not a percentage"),
        (FOLDER + 'notify = "a\\u0000"', "notify: 'a\\x00' has a NUL"),
        (FOLDER + FOLDER.replace("/a", "/a/"), "folder 2: dir: folder 1 has '/a' already"),
        ('page_host = "http://nas"\n' + FOLDER, "page_host: 'http://nas' is not a host's name"),
        (ENCODE + "span = 1M", "line 4, column 9): span = 1M"),
        (b"# caf\xe9\n", "line 1 is not UTF-8"),
        pytest.param("a = " + "[" * 5000, "not valid TOML", id="deep"),
        pytest.param("#" * (2 << 20), "over 1 MiB", id="huge"),
    ],
)
def test_errors_name_the_key(load, content, words):
    with pytest.raises(UsageError, match=re.escape(words)):
        load(content)


@pytest.mark.parametrize(
    ("arguments", "variables", "status", "words"),
    [
        (["wrap", "--listen", "1"], {}, 2, "wrap needs --connect ADDR"),
        (["decode", "--listen", "far"], {}, 2, "--listen: 'far' is not an address"),
        (["decode"], {"ECCSTREAM_LISTEN": "99999"}, 2, "ECCSTREAM_LISTEN: there is no port"),
        (["check", "absent.toml"], {}, 1, "cannot read absent.toml: No such file"),
    ],
)
def test_mistakes_get_one_line(arguments, variables, status, words):
    result = eccstreamd(*arguments, **variables)
    assert result.returncode == status
    [line] = result.stderr.splitlines()
    assert words in line


def test_a_system_that_it_is_not_ported_to_gets_one_line():
    prelude = (
        "import signal, eccstream; from eccstream import system; del signal.SIGHUP\n"
        "def refuse(what): raise eccstream.UsageError(f'{what} needs Unix')\n"
        "system.require_posix = refuse"
    )
    result = eccstreamd("--help", prelude=prelude)
    assert (result.returncode, result.stderr) == (2, "eccstreamd: the daemon needs Unix\n")


def test_a_name_that_the_locale_cannot_spell_is_refused(tmp_path):
    (tmp_path / "d.toml").write_text(FOLDER.replace("/a", "/caf\xe9"), "utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    result = eccstreamd("check", tmp_path / "d.toml", **ascii_only)
    assert (result.returncode, "set LC_ALL=C.UTF-8" in result.stderr) == (2, True)


def test_a_port_in_use_is_named():
    with peers.listening() as taken:
        result = eccstreamd("decode", "--listen", peers.port_of(taken))
    assert result.returncode == 1
    assert re.fullmatch(r'\S+ error cannot_start error=".*already in use.*"\n', result.stderr)


def test_check_and_run_take_the_same_file(start, tmp_path):
    path = tmp_path / "d.toml"
    path.write_text(ENCODE.replace("7000", "0") + '[[listener]]\nrole = "decode"\nlisten = 0\n')
    result = eccstreamd("check", path)
    assert (result.returncode, result.stdout.split("\n")[0]) == (0, f"{path} is valid: 2 listeners")
    daemon = start("run", path)
    container, _ = exchange(dial(daemon.port_for(listener="encode")), b"hello")
    assert container == encode(b"hello")
    assert exchange(dial(daemon.port_for(listener="decode")), container) == (b"hello", "close")
    assert daemon.metric("connections_total", listener="decode") == 1
