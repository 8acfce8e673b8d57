"""The two sides agree, and what Windows makes of names, which needs no Windows to test."""

import ast
from pathlib import Path

import pytest

from eccstream import system
from eccstream.system.windows import names

WINDOWS_ONLY = {"name_fault", "rename_open", "private_attributes"}
ALIASES = {"encode_name", "decode_name", "close"}


def offered(side):
    """The public functions and methods, with their parameters."""
    found = set()
    for path in Path(system.__file__).with_name(side).glob("*.py"):
        body = [] if path.name == "api.py" else ast.parse(path.read_bytes()).body
        methods = [item for node in body if isinstance(node, ast.ClassDef) for item in node.body]
        for node in body + methods:
            if isinstance(node, ast.FunctionDef) and not node.name.startswith("_"):
                found.add((node.name, ast.unparse(node.args)))
    return found


def test_both_sides_offer_the_same():
    posix, windows = offered("posix"), offered("windows")
    assert {name for name, _ in posix ^ windows} == WINDOWS_ONLY | ALIASES


@pytest.mark.parametrize(
    "name",
    [
        *("..\\up", "C:x", "a:stream", "what?", "a*", "<", "a|b", '"', "line\nbreak", "\udcff"),
        *("CON", "nul", "Aux.txt", "com1.tar.gz", "LPT³", "NUL .txt", "CONOUT$", "dot.", "space "),
    ],
)
def test_names_that_windows_would_take_for_something_else(name):
    assert names.name_fault(name).startswith("Windows")


@pytest.mark.parametrize("name", ["console", "COM10", ".git", "a.con", " a", "写真 😀.jpg", "[1]"])
def test_names_that_windows_takes(name):
    assert names.name_fault(name) is None


@pytest.mark.parametrize("raw", [b"plain", "Ελλάδα 😀".encode(), b"caf\xe9", b"\xed\xa0\x80"])
def test_any_stored_name_keeps_its_bytes(raw):
    assert names.encode_name(names.decode_name(raw)) == raw
    assert system.encode_name(system.decode_name(raw)) == raw


def test_wildcards_are_expanded_but_not_brackets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a [1].jpg", "a 1.jpg", "b.jpg", "c.txt"):
        Path(name).touch()
    found = names.expand_wildcards(["a [1].*", "?.jpg", "*.png", "-", "a [1].jpg"])
    assert found == ["a [1].jpg", "b.jpg", "*.png", "-", "a [1].jpg"]
