"""`encode` from a pipe to a one-way link."""

import io
import select
import subprocess
from types import SimpleNamespace

import pytest

import eccstream
from eccstream.codes.spec import LONG_CODE
from eccstream.disk.reading import no_progress
from eccstream.net.oneshot import trickle
from eccstream.net.oneshot.way import OneWay
from tests.net.bridge import Bridge
from tests.net.peers import PATIENCE
from tests.support import ECCSTREAM, KIB, MIB, random_bytes


@pytest.mark.parametrize("kind", ["udp", "serial"])
def test_each_line_of_a_log_arrives_before_the_next_is_written(kind, tmp_path, request):
    near = far = "udp://127.0.0.1:0"
    if kind == "serial":
        pytest.importorskip("serial")
        line = Bridge().between_ptys(tmp_path / "near", tmp_path / "far")
        near, far = line.__enter__()
        request.addfinalizer(lambda: line.__exit__(None, None, None))

    def start(*words, **pipes):
        process = subprocess.Popen([ECCSTREAM, *words], **pipes)
        request.addfinalizer(lambda: (process.kill(), process.__exit__(None, None, None)))
        return process

    receiver = start("decode", far, "--listen", stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    announced = receiver.stderr.readline().decode().split()[-1]
    sender = start("encode", "-qo", announced if kind == "udp" else near, stdin=subprocess.PIPE)
    for text in b"one\n", b"two\n":
        sender.stdin.write(text)
        sender.stdin.flush()
        assert select.select([receiver.stdout], [], [], PATIENCE)[0]
        assert receiver.stdout.readline() == text
    sender.stdin.close()
    assert (sender.wait(PATIENCE), receiver.wait(PATIENCE)) == (0, 0)


def encoded(data, rate, read):
    pipe, frames = io.BytesIO(data), []
    source = SimpleNamespace(readinto=lambda buffer: pipe.readinto(buffer[:read]))
    way, sink = OneWay(rate, takes_small_sectors=False), SimpleNamespace(write=frames.append)
    report, written = trickle.encode_trickle(source, sink, LONG_CODE, MIB, no_progress, way)
    assert (report.payload_bytes, report.frames) == (len(data), len(frames))
    assert written == sum(map(len, frames))
    return frames


def test_a_fast_pipe_gives_the_frames_that_a_file_does(monkeypatch):
    monkeypatch.setattr(trickle, "HOLD_SECONDS", PATIENCE)
    data = random_bytes(5 * MIB)
    assert b"".join(encoded(data, 1e9, 64 * KIB)) == eccstream.encode(data, "bch", MIB)


def test_frames_are_not_cut_short_while_the_link_is_busy(monkeypatch):
    monkeypatch.setattr(trickle, "HOLD_SECONDS", 0)
    data = random_bytes(MIB)
    frames = encoded(data, 30, 10 * KIB)
    assert len(frames) == 2 and eccstream.decode(b"".join(frames)) == data
