"""The textbook entries, for the tests of the library and of the commands."""

import tomllib
from pathlib import Path
from typing import Any

import pytest

from eccstream.codes import LinearCode

Entry = dict[str, Any]

ENTRIES: list[Entry] = tomllib.loads((Path(__file__).parent / "data/textbook.toml").read_text())[
    "code"
]

each_matrix = pytest.mark.parametrize(
    ("entry", "kind"),
    [
        pytest.param(entry, kind, id=f"{entry['name']} from {kind}")
        for entry in ENTRIES
        for kind in ("generator", "check")
        if kind in entry
    ],
)


def entry_named(name: str) -> Entry:
    (entry,) = (entry for entry in ENTRIES if entry["name"].startswith(name))
    return entry


def code_named(name: str) -> LinearCode:
    entry = entry_named(name)
    return LinearCode(generator_matrix=entry["generator"], q=entry["q"])


def expected_decodes(entry: Entry, kind: str) -> dict[str, dict[str, str]]:
    """A generator cannot tell which dependent checks a book added, so not those syndromes."""
    dependent = kind == "generator" and len(entry.get("check", ())) > entry["n"] - entry["k"]
    return {
        word: {key: value for key, value in facts.items() if not (dependent and key == "syndrome")}
        for word, facts in entry.get("decodes", {}).items()
    }
