"""`eccstream code`. The many textbook cases run in this process, to spare the start-up time."""

from pathlib import Path
from typing import Any

import numpy as np
import pytest
from typer.testing import CliRunner

from eccstream.cli.code import app
from eccstream.errors import DamageError
from tests.codes.commands import assert_refused, records, run
from tests.codes.textbook import Entry, each_matrix, expected_decodes


def output(*args: object) -> str:
    result = CliRunner().invoke(app, list(map(str, args)))
    assert result.exit_code == 0 or isinstance(result.exception, DamageError), result.output
    return result.stdout


def answers(*args: object) -> list[dict[str, Any]]:
    return records(output(*args, "--json"))


@each_matrix
def test_textbook_entry(entry: Entry, kind: str, tmp_path: Path) -> None:
    path = tmp_path / "Matrix File.txt"
    path.write_text("\n".join(entry[kind]))
    code = f"{kind.upper()}:{path}", "--field", entry["q"]
    (info,) = answers("info", *code)
    for key in "n", "k", "minimum_distance", "corrects", "perfect", "weight_distribution", kind:
        assert info[key] == entry[key]
    if encodes := entry.get("encodes"):
        assert output("encode", *code, *encodes).split() == list(encodes.values())
    for word, expected in expected_decodes(entry, kind).items():
        (record,) = answers("decode", *code, word)
        assert {key: record[key] for key in expected} == expected
        assert f"  {expected['status']}" in output("decode", *code, word, "--explain")


def test_decode_reports_every_word_and_then_fails() -> None:
    done = run("code", "decode", "rect:2x3", "111101101010", "1110 0110 1010", "--json")
    assert (done.returncode, done.stderr) == (4, "eccstream: 1 word could not be corrected\n")
    failed, corrected = records(done.stdout)
    assert (failed["status"], failed["codeword"], failed["message"]) == (
        "uncorrectable",
        None,
        None,
    )
    assert corrected == {
        "received": "111001101010",
        "status": "corrected",
        "syndrome": "1000010",
        "codeword": "110001101010",
        "message": "110011",
        "positions": [3],
        "ties": [],
    }


@pytest.mark.parametrize(
    ("command", "line"),
    [
        ("hamming:4,2 --field 3 1222", "2 x column 3 of the check matrix"),
        ("repeat:5 11000", "column 1 + column 2 of the check matrix"),
        ("repeat:3 111", "zero: every check passes"),
        ("repeat:3 100 --max-errors 0", "the syndrome is not zero, and no errors are to be"),
        ("repeat:4 1100", "no pattern of up to 1 error has this syndrome"),
        ("repeat:4 1100 --max-errors 2", "several codewords are equally near; --nearest lists"),
        ("repeat:4 1100 --nearest", "2 codewords are equally near"),
        ("repeat:3 ???", "several codewords fit the other symbols equally well"),
        ("repeat:3 10?", "no codeword is near enough to the other symbols"),
        ("repeat:3 --field 11 10,?,10", "position 2, taken as 0"),
        ("rect:2x3 111101101010", "^   ^  columns 3, 4 fail"),
    ],
)
def test_explanations(command: str, line: str) -> None:
    assert line in output("decode", *command.split(), "--explain")


def test_tables() -> None:
    assert answers("table", "repeat:2", "--cosets") == [
        {"syndrome": "0", "leader": "00", "weight": 0, "coset": ["00", "11"]},
        {"syndrome": "1", "leader": "10", "weight": 1, "coset": ["10", "01"]},
    ]
    assert answers("table", "repeat:2", "--codewords")[1] == {
        "message": "1",
        "codeword": "11",
        "weight": 2,
    }
    assert len(answers("table", "rect:16x16", "--max-errors", 1)) == 1 + 17 * 17


def test_info_gives_what_it_can_of_a_code_too_large_to_count(tmp_path: Path) -> None:
    np.savetxt(tmp_path / "h.txt", np.random.default_rng(0).integers(2, size=(100, 200)), "%d")
    done = run("code", "info", f"check:{tmp_path}/h.txt", "--json")
    (info,) = records(done.stdout)
    assert (done.returncode, info["k"], info["single_error_flaw"]) == (0, 100, None)
    assert info["minimum_distance"] is info["weight_distribution"] is None
    assert "about 1.3e30 codewords" in done.stderr


def test_info_shows_the_permutation_and_the_flaw() -> None:
    done = run("code", "info", "generator:-", stdin="1100\n0011\n")
    assert "from columns 1 3 2 4" in done.stdout
    assert "columns 1 and 2 of the check matrix are dependent" in done.stdout


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("info turbo", 2, "parity:K, generator:FILE or check:FILE"),
        ("info golay", 2, "write golay:N,K"),
        ("info repeat:3 --field 4", 2, "q = 4 is not prime"),
        ("info check:absent.txt", 1, "absent.txt"),
        ("info check:/dev/zero", 1, "a matrix file may hold 16.0 MiB"),
        ("info ragged.txt", 2, "generator:ragged.txt or check:ragged.txt"),
        ("info check:ragged.txt", 2, "ragged.txt: line 3: the row has 2 symbols"),
        ("encode hamming:7,4 1011 101", 2, "the message '101' has 3 symbols"),
        ("decode repeat:3 111 --nearest --max-errors 1", 2, "cannot be combined"),
        ("table rect:16x16", 1, "8,589,934,592 entries"),
    ],
)
def test_refusals(
    command: str, status: int, message: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.chdir(tmp_path)
    Path("ragged.txt").write_text("101\n011\n11\n")
    assert_refused(run("code", *command.split()), status, message)
