"""The examples in the docs and docstrings give what they show."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

import eccstream.codes
from tests.codes.commands import run

DOCS = Path(__file__).parents[2] / "docs"
PAGES = [(DOCS / name).read_text() for name in ("codes.md", "choosing-a-code.md")]


def blocks(language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", "\n".join(PAGES), re.M | re.S)


def test_docstrings() -> None:
    names = [module.name for module in pkgutil.iter_modules(eccstream.codes.__path__)]
    results = [doctest.testmod(importlib.import_module(f"eccstream.codes.{n}")) for n in names]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def test_python_examples() -> None:
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks("pycon")), {}, "docs", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("session", blocks("console"), ids=lambda text: text.partition("\n")[0])
def test_shell_examples(session: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    for example in re.split(r"^\$ ", session, flags=re.M)[1:]:
        command, _, shown = example.partition("\n")
        program, *args = shlex.split(command)
        if program == "cat":  # the page shows a file that later commands read
            Path(args[0]).write_text(shown)
        else:
            done = run(*args)
            assert done.stdout + done.stderr == shown
