"""Run whole processes, ours and par2, and measure their time and memory."""

from __future__ import annotations

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import IO, NamedTuple

MIB, GIB = 1 << 20, 1 << 30
ECCSTREAM = str(Path(sys.executable).with_name("eccstream"))


class Cost(NamedTuple):
    seconds: float
    mebibytes: float


def compile_packages() -> None:
    """An installed package has its bytecode, and an editable one may not."""
    for package in ("eccstream", "service"):
        compileall.compile_dir(Path(__file__).parent.with_name(package), quiet=1)


def par2() -> str:
    """par2cmdline-turbo's own binary, so that its Python launcher is not timed."""
    package = find_spec("par2")
    if not (package and package.submodule_search_locations):
        raise SystemExit("par2cmdline-turbo is the baseline; install the bench extra")
    return str(Path(*package.submodule_search_locations, "binaries", "par2"))


def start(*command: str, **streams: IO[bytes] | int | None) -> subprocess.Popen[bytes]:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(command, **(quiet | streams))


def finish(process: subprocess.Popen[bytes], expect: int = 0) -> float:
    """Wait for a process, and return its peak resident memory in MiB."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != expect:
        raise SystemExit(f"{process.args!r} exited with {process.returncode}, not {expect}")
    return usage.ru_maxrss / 1024


def cost(*command: str, expect: int = 0) -> Cost:
    began = time.perf_counter()
    memory = finish(start(*command), expect)
    return Cost(time.perf_counter() - began, memory)


def write_random(path: str, size: int) -> None:
    with open(path, "wb") as file:
        for done in range(0, size, MIB):
            file.write(os.urandom(min(MIB, size - done)))


@contextmanager
def keeping_times(path: str) -> Iterator[None]:
    """Change a file as rot does."""
    before = os.stat(path)
    yield
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def make_hole(path: str, offset: int, length: int) -> None:
    """Overwrite with noise."""
    with keeping_times(path), open(path, "r+b") as file:
        file.seek(offset)
        for _ in range(length // MIB):
            file.write(os.urandom(MIB))
        os.fsync(file)


@contextmanager
def scratch_folder(parent: str | None = None) -> Iterator[None]:
    with tempfile.TemporaryDirectory(dir=parent) as folder, chdir(folder):
        yield


def print_row(*cells: object, heading: bool = False) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    if heading:
        print("|" + "---|" * len(cells))
