import pytest

from eccstream import UsageError
from eccstream.net.address import (
    LineAddress,
    TcpAddress,
    UnixAddress,
    parse_address,
    parse_tunnel_address,
)


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("80", TcpAddress("127.0.0.1", 80)),
        (":80", TcpAddress("127.0.0.1", 80)),
        ("my_db.example:65535", TcpAddress("my_db.example", 65535)),
        ("[::1]:0", TcpAddress("::1", 0)),
        ("unix:/run/a:b", UnixAddress("/run/a:b")),
    ],
)
def test_addresses_are_read_and_written(text, address):
    assert parse_address(text) == address == parse_address(str(address))


@pytest.mark.parametrize(
    "text",
    ["", "host", "host:", "::1:80", "[x]:80", "a b:80", "a..b:80", "a:-1", "a:65536", "http://a:80",
     "unix:", "unix:a\0", "unix:" + "x" * 200],
)  # fmt: skip
def test_anything_else_is_refused(text):
    with pytest.raises(UsageError):
        parse_address(text)


def test_a_line_needs_a_host_and_a_port():
    assert parse_tunnel_address("line:[::1]:4001") == LineAddress(TcpAddress("::1", 4001))
    assert parse_tunnel_address("line:4001") == TcpAddress("line", 4001)  # as before there were any
    for text in ("line:", "line:bridge", "line:bridge:0", "line:unix:/run/a"):
        with pytest.raises(UsageError):
            parse_tunnel_address(text)


def test_loopback_is_told_without_a_lookup():
    hosts = ["127.0.0.9", "::1", "LOCALHOST", "0.0.0.0", "::", "localhost.example", "0"]
    assert [host for host in hosts if TcpAddress(host, 1).is_loopback] == hosts[:3]
