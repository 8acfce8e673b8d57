"""Real programs through a resending tunnel on a bad line. Needs OpenSSH, rsync, Redis and curl.

python -m tests.service.programs [tcp] [pty]

Every server is started here, on loopback, with keys and folders that are thrown away.
"""

import contextlib
import functools
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.net import peers
from tests.net.bridge import Bridge
from tests.net.harm import FAULTS, Faults
from tests.service.tunnels import tunnel

RATE = 200_000
PATIENCE = 300
_run = functools.partial(subprocess.run, check=True, timeout=PATIENCE, capture_output=True)


@contextlib.contextmanager
def ssh_server(folder):
    for key in ("host", "user"):
        _run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key])
    (folder / "sshd_config").write_text(
        f"HostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\nStrictModes no\n"
        "PasswordAuthentication no\nKbdInteractiveAuthentication no\nUsePAM no\n"
    )
    (folder / "known").write_text(f"far {(folder / 'host.pub').read_text()}")
    sshd = [shutil.which("sshd") or "/usr/sbin/sshd", "-i", "-q", "-f", folder / "sshd_config"]

    def serve(sock):
        sock.settimeout(None)
        subprocess.run(sshd, stdin=sock, stdout=sock, timeout=PATIENCE)

    with peers.serving(serve) as port:
        yield port


def ssh_command(folder, port):
    options = f"UserKnownHostsFile={folder}/known HostKeyAlias=far BatchMode=yes IdentitiesOnly=yes"
    words = f"ssh -F /dev/null -p {port} -i {folder}/user".split()
    return words + [f"-o{option}" for option in options.split()]


def ssh(folder, port):
    """A thousand keys, each awaited as its echo."""
    command, pipe = [*ssh_command(folder, port), "127.0.0.1", "cat"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0) as session:
        for key in peers.noise(1000):
            session.stdin.write(bytes([key]))
            assert session.stdout.read(1) == bytes([key])
    assert session.returncode == 0


def rsync(folder, port):
    (folder / "tree").mkdir()
    files = {f"{number}.bin": peers.noise(20_000, number) for number in range(50)}
    for name, data in files.items():
        (folder / "tree" / name).write_bytes(data)
    shell = " ".join(ssh_command(folder, port))
    _run(["rsync", "-a", "-e", shell, f"{folder}/tree/", f"127.0.0.1:{folder}/copy/"])
    assert {path.name: path.read_bytes() for path in (folder / "copy").iterdir()} == files


@contextlib.contextmanager
def redis_server(folder):
    with peers.listening() as free:
        port = peers.port_of(free)
    command = f"redis-server --bind 127.0.0.1 --port {port} --dir {folder} --save".split()
    with subprocess.Popen([*command, ""], stdout=subprocess.PIPE, text=True) as server:
        try:
            next(line for line in server.stdout if "Ready to accept" in line)
            yield port
        finally:
            server.kill()


def redis(folder, port):
    """A doubled or a missing command would show in the count."""
    client = ["redis-cli", "-h", "127.0.0.1", "-p", str(port)]
    counts = _run([*client, "-r", "1000", "incr", "count"]).stdout.split()
    assert list(map(int, counts)) == list(range(1, 1001))
    value = peers.noise(200_000)
    _run([*client, "-x", "set", "value"], input=value)
    assert _run([*client, "get", "value"]).stdout == value + b"\n"


def web_server(_):
    def serve(sock):
        with sock.makefile("rb") as request:
            while request.readline().strip():
                pass
        sock.settimeout(PATIENCE)
        sock.sendall(b"HTTP/1.0 200 OK\r\n\r\n" + peers.noise(3_000_000))

    return peers.serving(serve)


def download(folder, port):
    got = _run(["curl", "-sS", "--noproxy", "*", f"http://127.0.0.1:{port}/"]).stdout
    assert got == peers.noise(3_000_000)


PROGRAMS = {ssh: ssh_server, rsync: ssh_server, redis: redis_server, download: web_server}


def attempt(program, faults, serial):
    """`faults` is None for an outage of 10 s."""
    bridge = Bridge(RATE, faults or Faults())
    with (
        tempfile.TemporaryDirectory() as folder,
        PROGRAMS[program](Path(folder)) as port,
        tunnel(bridge, port, "--resend", serial=serial) as (wrap, _),
    ):
        near, began = wrap.port, time.monotonic()
        if not faults:
            threading.Timer(1, bridge.cut, [10]).start()
        try:
            program(Path(folder), near)
        except (AssertionError, OSError, subprocess.SubprocessError) as error:
            return f"FAILED {error!r} {wrap.events('connection')}"
        return f"{time.monotonic() - began:.0f} s"


def main(lines):
    results = []
    for line in lines:
        for name, faults in {**FAULTS, "an outage of 10 s": None}.items():
            with ThreadPoolExecutor(len(PROGRAMS)) as pool:
                each = functools.partial(attempt, faults=faults, serial=line == "pty")
                row = dict(zip(PROGRAMS, pool.map(each, PROGRAMS), strict=True))
            results += row.values()
            print(line, name, {program.__name__: text for program, text in row.items()}, flush=True)
    return any(result.startswith("FAILED") for result in results)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ["tcp", "pty"]))
