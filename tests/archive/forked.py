"""Run the command in a forked child: far quicker than a new interpreter, and open to faults."""

import errno
import functools
import json
import os
import signal
import sys
import tempfile
import traceback
import warnings
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from typer.testing import CliRunner

from eccstream.cli import main
from eccstream.cli.app import build_app
from tests.support import write_old

NOBODY = 65534
_HANG_SECONDS = 280


class Done(NamedTuple):
    """`exit` is negative for a child that a signal ended."""

    exit: int
    stdout: bytes
    stderr: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.stdout.splitlines()]


@functools.cache
def _warm_up():
    """Load what loads on use, which a child without root may not reach."""
    app = build_app([])
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "data")
        with open(path, "wb") as file:
            file.write(bytes(9000))
        CliRunner().invoke(app, ["encode", path])
        CliRunner().invoke(app, ["protect", path])
        os.truncate(path, 8999)
        CliRunner().invoke(app, ["repair", "--force", path, "--metrics-file", os.devnull])


class Child:
    def __init__(self, *words, prepare=None):
        """`prepare` is called in the child, before the command."""
        _warm_up()
        self._outputs = [tempfile.TemporaryFile(), tempfile.TemporaryFile()]  # noqa: SIM115
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self.pid = os.fork()
        if not self.pid:
            self._become_command(words, prepare)

    def _become_command(self, words, prepare):
        status = 99
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(_HANG_SECONDS)
            for descriptor, output in enumerate(self._outputs, 1):
                os.dup2(output.fileno(), descriptor)
            sys.stdout, sys.stderr = (os.fdopen(n, "w", 1, encoding="utf-8") for n in (1, 2))
            sys.argv = ["eccstream", *map(str, words)]
            if prepare:
                prepare()
            main()
        except SystemExit as leaving:
            status = leaving.code
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(status)

    def wait(self):
        status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        with self._outputs[0] as stdout, self._outputs[1] as stderr:
            stdout.seek(0)
            stderr.seek(0)
            done = Done(status, stdout.read(), stderr.read().decode())
        assert "Traceback" not in done.stderr, done.stderr
        return done


def cli(*words, prepare=None):
    return Child(*words, prepare=prepare).wait()


def one(*words, prepare=None):
    """The JSON line of a command on one file, with the exit status under `exit`."""
    done = cli(*words, "--json", prepare=prepare)
    [line] = done.lines
    return {**line, "exit": done.exit}


def verdict(*words, prepare=None):
    line = one(*words, prepare=prepare)
    return line["exit"], line["status"]


def protect(*words):
    done = cli("protect", *words)
    assert done.exit == 0, done


def statuses(*words, prepare=None):
    """The exit status of a command, and each file's status by its name."""
    done = cli(*words, "--json", prepare=prepare)
    return done.exit, {os.path.basename(line["path"]): line["status"] for line in done.lines}


def guarded(path, data, *flags):
    protect(write_old(path, data), *flags)
    return path


def names_in(folder):
    """Without undo files."""
    return sorted(name for name in os.listdir(folder) if not name.endswith(".eccu"))


def snapshot(folder):
    """All that a command must keep, of everything below a folder but undo files."""
    return {
        str(path.relative_to(folder)): (
            path.read_bytes() if path.is_file() else None,
            path.lstat().st_mode,
            None if path.is_dir() else path.lstat().st_mtime_ns,
        )
        for path in folder.rglob("*")
        if path.suffix != ".eccu"
    }


@contextmanager
def public_folder():
    """Unlike `tmp_path`, a folder that a child can enter after `drop_root`."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


def drop_root():
    if os.geteuid() == 0:
        os.setgroups([])
        os.setgid(NOBODY)
        os.setuid(NOBODY)


def give_away(folder):
    """Make a folder belong to whoever `drop_root` leaves us as."""
    for path in [folder, *folder.rglob("*")] if os.geteuid() == 0 else ():
        os.chown(path, NOBODY, NOBODY)


def failing_disk(path, blocks):
    """A `prepare` after which these 4 KiB blocks of a file give EIO, as on a real disk.

    Reading one fails, and so does writing a part of it or moving the end within it. Writing all
    4 KiB of it makes it sound again.
    """
    inode, bad = path.stat(), set(blocks)

    def touched(descriptor, offset, length):
        if not os.path.samestat(os.fstat(descriptor), inode):
            return set()
        return bad.intersection(range(offset // 4096, -(-(offset + length) // 4096)))

    def prepare():
        preadv, pwrite, ftruncate = os.preadv, os.pwrite, os.ftruncate

        def read(descriptor, buffers, offset, *flags):
            if touched(descriptor, offset, len(buffers[0])):
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return preadv(descriptor, buffers, offset, *flags)

        def write(descriptor, data, offset):
            for block in touched(descriptor, offset, len(data)):
                if offset > 4096 * block or offset + len(data) < 4096 * (block + 1):
                    raise OSError(errno.EIO, os.strerror(errno.EIO))
                bad.remove(block)
            return pwrite(descriptor, data, offset)

        def resize(descriptor, size):
            end = min(size, os.fstat(descriptor).st_size)
            if end % 4096 and touched(descriptor, end - 1, 1):
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            ftruncate(descriptor, size)

        os.preadv, os.pwrite, os.ftruncate = read, write, resize

    return prepare


def before_first(name, action):
    """A `prepare` after which `action` is called just before the first call of an os function."""

    def prepare():
        real = getattr(os, name)

        def first(*arguments, **options):
            setattr(os, name, real)
            action()
            return real(*arguments, **options)

        setattr(os, name, first)

    return prepare


def die():
    os.kill(os.getpid(), signal.SIGKILL)
