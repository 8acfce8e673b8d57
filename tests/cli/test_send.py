"""What `send` says. tests/service/test_receive.py follows its files to the other end."""

import os
import socket

import pytest

from tests.support import run, write_old


@pytest.fixture
def url():
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        yield f"udp://127.0.0.1:{listener.getsockname()[1]}"


def test_what_cannot_be_sent_is_named_and_the_rest_goes(tmp_path, url):
    write_old(tmp_path / "t/file", b"data")
    (tmp_path / "t/link").symlink_to("file")
    (tmp_path / "named-link").symlink_to("t/file")
    os.mkfifo(tmp_path / "fifo")
    done = run("send", "t", "absent", "fifo", "named-link", "-o", url, cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.decode().splitlines() == [
        "eccstream: warning: t/link is not a file or a folder, and is left out",
        "eccstream: absent: No such file or directory",
        "eccstream: fifo: not a regular file",
        "sending 1 MB a second; --rate sets that",
        f"{url}: protected: sent 2 files, 8 B in 36.0 KiB",
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a -o copy", "send needs udp://HOST:PORT or serial:DEVICE"),
        ("a/x b/x -o URL", "two of these would arrive as 'x'"),
        ("a -o URL --redundancy 20000", "send with less"),
        ("a -o URL --baud 9600", "--baud needs serial:DEVICE"),
    ],
)
def test_mistakes(tmp_path, url, words, message):
    done = run("send", *words.replace("URL", url).split(), cwd=tmp_path)
    assert (done.returncode, message in done.stderr.decode()) == (2, True)
