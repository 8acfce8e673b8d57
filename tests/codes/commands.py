"""Run the command line as a process."""

import json
import subprocess
import sys
from typing import Any


def run(*args: object, stdin: str = "", prelude: str = "") -> subprocess.CompletedProcess[str]:
    program = f"{prelude}\nfrom eccstream.cli import main\nmain()"
    command = [sys.executable, "-c", program, *map(str, args)]
    return subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=120)


def records(output: str) -> list[dict[str, Any]]:
    return [json.loads(line) for line in output.splitlines()]


def assert_refused(done: subprocess.CompletedProcess[str], status: int, message: str) -> None:
    assert (done.returncode, done.stdout) == (status, "")
    (line,) = done.stderr.splitlines()
    assert message in line
