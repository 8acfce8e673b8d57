"""A pytest plugin for Windows: commands run in this process, and what needs Unix is skipped."""

import _winapi
import gc
import os
import signal
import sys
import tempfile
from contextlib import ExitStack
from unittest import mock

import pytest

from eccstream import system
from eccstream.cli import main
from eccstream.disk.reading import DiskFile
from tests.archive import forked
from tests.support import OLD_TIME

_OF_UNIX = ("chown", "fork", "geteuid", "mkfifo", "preadv", "symlink")

vars(_winapi).pop("CopyFile2", None)  # Wine 8 lacks it, and shutil can do without


class InProcess:
    def __init__(self, *words, prepare=None):
        if prepare:
            pytest.skip("needs fork")
        self._words = ["eccstream", *map(str, words)]

    def wait(self):
        with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
            with ExitStack() as undo, pytest.raises(SystemExit) as leaving:
                for number, name, output in ((1, "stdout", stdout), (2, "stderr", stderr)):
                    undo.callback(os.close, kept := os.dup(number))
                    undo.callback(os.dup2, kept, number)
                    os.dup2(output.fileno(), number)
                    text = open(number, "w", 1, "utf-8", newline="", closefd=False)  # noqa: SIM115
                    undo.enter_context(mock.patch.object(sys, name, undo.enter_context(text)))
                for number in system.STOP_SIGNALS:
                    undo.callback(signal.signal, number, signal.getsignal(number))
                undo.callback(gc.set_threshold, *gc.get_threshold())
                undo.enter_context(mock.patch.object(sys, "argv", self._words))
                main()
            stdout.seek(0)
            stderr.seek(0)
            return forked.Done(leaving.value.code, stdout.read(), stderr.read().decode())


@pytest.fixture(autouse=True)
def _as_windows(monkeypatch):
    monkeypatch.setattr(forked, "Child", InProcess)


@pytest.fixture(autouse=True)
def _with_the_golden_time(request, monkeypatch):
    """Golden sidecars hold a time finer than Windows keeps. Given that, the bytes must be alike."""
    begin = DiskFile.__init__

    def finely(file, *arguments, **options):
        begin(file, *arguments, **options)
        if file.mtime_ns == OLD_TIME // 100 * 100:
            file.mtime_ns = OLD_TIME

    if "golden" in request.node.nodeid:
        monkeypatch.setattr(DiskFile, "__init__", finely)


def _utime(path, *arguments, follow_symlinks=True, real=os.utime, **options):
    """Wine makes no links, and says nothing. The tests' folders then simply lack them."""
    if follow_symlinks or os.path.exists(path):
        real(path, *arguments, **options)


os.utime = _utime


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except AttributeError as error:
        if error.name in _OF_UNIX:
            pytest.skip(f"needs os.{error.name}")
        raise
