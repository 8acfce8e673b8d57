"""SIGTERM: not ready at once, then a drain with a deadline."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from eccstream import encode
from tests.net import peers
from tests.net.peers import dial, exchange, read_to_end
from tests.net.relay import frames_of
from tests.service.daemons import WITHOUT_UVLOOP

_NEW_PID_SPACE = ["unshare", "--map-root-user", "--pid", "--kill-child"]


def connected(daemon):
    client = dial(daemon.port)
    peers.eventually(lambda: daemon.metric("connections_open") == 1)
    return client


@pytest.mark.parametrize("prelude", ["", WITHOUT_UVLOOP], ids=["any loop", "asyncio"])
def test_open_connections_finish_while_new_ones_are_refused(start, prelude):
    daemon = start("encode", "--drain-timeout", "1h", prelude=prelude)
    assert daemon.get("/readyz") == (200, "ready\n")
    client = connected(daemon)
    daemon.process.terminate()
    assert daemon.event("draining")["connections"] == 1
    assert daemon.get("/readyz") == (503, "draining\n")
    assert daemon.get("/healthz")[0] == 200
    with pytest.raises(ConnectionRefusedError):
        dial(daemon.port)
    assert exchange(client, b"late") == (encode(b"late"), "close")
    assert daemon.wait() == 0


@pytest.mark.parametrize("prelude", ["", WITHOUT_UVLOOP], ids=["any loop", "asyncio"])
def test_idle_clients_are_reset_at_the_deadline(unwrap_to_backend, backend, prelude):
    daemon = unwrap_to_backend("--drain-timeout", "200ms", prelude=prelude)
    with (
        connected(daemon) as link,
        peers.accept(backend) as server,
        dial(daemon.port_for("metrics")),
    ):
        daemon.process.terminate()
        assert daemon.wait() == 0
        assert read_to_end(link) == read_to_end(server) == (b"", "reset")
    assert daemon.event("connection")["reason"] == "shutdown"
    assert not daemon.events("internal_error")


def test_a_failed_connection_that_waits_for_its_reader_does_not_delay_the_exit(
    unwrap_to_backend, backend
):
    daemon = unwrap_to_backend("--drain-timeout", 0, "--stall-timeout", "1h")
    with dial(daemon.port) as link, peers.accept(backend):
        link.sendall(frames_of(bytes(512 * peers.KIB))[0])
        peers.reset(link)
        peers.eventually(lambda: daemon.metric("connections_failed_total", reason="cut"))
        daemon.process.terminate()
        assert daemon.wait() == 0


def test_a_second_signal_ends_the_wait(start):
    daemon = start("encode", "--drain-timeout", "1h")
    with connected(daemon):
        daemon.process.send_signal(signal.SIGINT)
        daemon.event("draining")
        daemon.process.send_signal(signal.SIGINT)
        assert daemon.wait() == 0


def test_as_pid_1(start):
    if not shutil.which("unshare") or subprocess.run([*_NEW_PID_SPACE, "true"]).returncode:
        pytest.skip("cannot make a PID namespace here")
    prelude = "import os; assert os.getpid() == 1"
    daemon = start("encode", "--drain-timeout", "100ms", prefix=_NEW_PID_SPACE, prelude=prelude)
    with connected(daemon):
        outer = daemon.process.pid
        os.kill(int(Path(f"/proc/{outer}/task/{outer}/children").read_text()), signal.SIGTERM)
        assert daemon.wait() == 0
    assert daemon.events("stopped")
