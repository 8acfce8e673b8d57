"""encode and decode over a pair of pseudo-terminals."""

import contextlib
import json
import os
import subprocess

import pytest

from eccstream import encode
from tests.net.bridge import Bridge
from tests.net.harm import Faults
from tests.net.peers import KIB, PATIENCE, noise
from tests.support import ECCSTREAM, run

pytest.importorskip("serial")

DATA = noise(150 * KIB)


@contextlib.contextmanager
def receiver(address, output, *options):
    command = [ECCSTREAM, "decode", address, "--listen", "--json", "-o", output, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stderr.readline().decode() == f"listening on {address}\n"
            yield lambda: (json.loads(process.communicate(timeout=PATIENCE)[0]), process.returncode)
        finally:
            process.kill()


def test_a_file_crosses_a_noisy_line_and_decode_stops_at_the_end_mark(tmp_path):
    bridge = Bridge(faults=Faults(flip_rate=1e-4, lose=100, lose_every=60_000))
    with (
        bridge.between_ptys(tmp_path / "near", tmp_path / "far") as (near, far),
        receiver(far, tmp_path / "out", "--silence", "3600") as result,
    ):
        assert run("encode", "-o", near, "--baud", 4_000_000, stdin=DATA).returncode == 0
        outcome, status = result()
    assert (status, outcome["status"]) == (0, "repaired")
    assert (tmp_path / "out").read_bytes() == DATA


def test_a_sender_that_falls_silent_leaves_no_file(tmp_path):
    with (
        Bridge().between_ptys(tmp_path / "near", tmp_path / "far") as (_, far),
        receiver(far, tmp_path / "out", "--silence", "0.5") as result,
        open(os.open(tmp_path / "near", os.O_WRONLY | os.O_NOCTTY), "wb") as near,
    ):
        near.write(encode(DATA)[: 20 * KIB])
        near.flush()
        assert result()[1] == 4
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("device", "cause"), [("absent", b"No such file"), ("file", b"it is not a serial port")]
)
def test_a_wrong_device_is_named_and_left_alone(tmp_path, device, cause):
    (tmp_path / "file").write_bytes(b"keep")
    done = run("encode", "-o", f"serial:{tmp_path / device}", stdin=b"hello")
    assert done.returncode == 1 and cause in done.stderr
    assert os.listdir(tmp_path) == ["file"] and (tmp_path / "file").read_bytes() == b"keep"
