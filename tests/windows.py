"""A pytest plugin that lets tests written for Unix run on Windows.

Commands run in this process, relative paths have slashes, and what needs Unix is skipped.
"""

import _winapi
import gc
import os
import signal
import sys
import tempfile
import traceback
from contextlib import ExitStack
from pathlib import PurePosixPath, WindowsPath
from types import ModuleType
from unittest import mock

import pytest

from eccstream import system
from eccstream.cli import main
from eccstream.disk.reading import DiskFile
from tests.archive import forked
from tests.support import OLD_TIME

NEEDS = {
    "Unix's modes": """
        test_a_private_folder_gets_a_private_mirror
        test_a_set_is_as_private_as_its_most_private_member
        test_edits_that_kept_their_times_can_be_had_back_one_by_one_or_all
        test_it_is_protected_and_as_private_as_its_file
        test_no_setuid_bit_comes_back
        test_the_same_is_still_written_but_for_how_zlib_packs_the_list""",
    "a folder with a link": """
        test_a_folder_comes_back_with_names_modes_and_times
        test_new_files_and_changed_links_are_named
        test_only_what_is_named_is_repaired
        test_several_bands
        test_the_second_decoder_reads_a_new_set
        test_the_second_decoder_reads_them""",
    "Unix's names": """
        test_a_list_comes_back_as_it_was
        test_names_in_another_case_or_unicode_form_are_the_same""",
    "Unix's programs or line ends": """
        test_a_large_sparse_file_in_flat_memory
        test_flushed_text_reaches_a_file_object
        test_missing_headers_are_named""",
}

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

    if "golden" in request.node.nodeid and "guarded" not in request.node.nodeid:
        monkeypatch.setattr(DiskFile, "__init__", finely)


def _utime(path, *arguments, follow_symlinks=True, real=os.utime, **options):
    """Wine makes no links, so the folders that tests share simply lack them."""
    if follow_symlinks or os.path.exists(path):
        real(path, *arguments, **options)


def _is_for_a_test():
    return sys._getframe(2).f_globals["__name__"].startswith("tests.")


def _relpath(path, start=None, real=os.path.relpath):
    return real(path, start).replace("\\", "/") if _is_for_a_test() else real(path, start)


def _relative_to(path, other, real=WindowsPath.relative_to):
    return PurePosixPath(real(path, other).as_posix()) if _is_for_a_test() else real(path, other)


def _symlink_to(path, target):
    if sys._getframe(1).f_code.co_name.startswith("test_"):
        pytest.skip("needs links")


WindowsPath.symlink_to = _symlink_to
os.utime, os.path.relpath = _utime, _relpath
os.set_blocking = lambda *_: pytest.skip("needs pipes that do not block")
WindowsPath.relative_to, WindowsPath.rename = _relative_to, WindowsPath.replace


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    """Only while tests are imported, so that the code under test finds Windows as it is."""
    absent = {name: ModuleType(name) for name in ("fcntl", "pty", "resource", "termios")}
    sys.modules.update(absent)
    try:
        with mock.patch.object(os, "geteuid", lambda: 1000, create=True):
            return (yield)
    finally:
        for name in absent:
            sys.modules.pop(name, None)


def pytest_collection_modifyitems(items):
    needs = {name: need for need, names in NEEDS.items() for name in names.split()}
    for item in items:
        if need := needs.get(item.originalname):
            item.add_marker(pytest.mark.skip(f"needs {need}"))


def _skip_what_needs_unix():
    try:
        return (yield)
    except AttributeError as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        if isinstance(error.obj, ModuleType) and frame.f_globals["__name__"].startswith("tests."):
            pytest.skip(f"needs {error.obj.__name__}.{error.name}")
        raise


pytest_runtest_setup = pytest_runtest_call = pytest.hookimpl(wrapper=True)(_skip_what_needs_unix)
