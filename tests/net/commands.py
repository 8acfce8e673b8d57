"""The eccstream command as a real process."""

import contextlib
import subprocess
import sys

from tests.net.peers import PATIENCE

_COMMAND = [sys.executable, "-c", "from eccstream.cli import main; main()"]


def eccstream(*arguments, input=b""):
    command = [*_COMMAND, *map(str, arguments)]
    return subprocess.run(command, input=input, capture_output=True, timeout=PATIENCE)


@contextlib.contextmanager
def listening_eccstream(*arguments):
    """Give the process, and the port that it announces."""
    command, pipe = [*_COMMAND, *map(str, arguments), "--listen"], subprocess.PIPE
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe) as process:
        try:
            announced = process.stderr.readline().decode()
            assert announced.startswith("listening on tcp://127.0.0.1:"), announced
            yield process, int(announced.rpartition(":")[2])
        finally:
            process.kill()
