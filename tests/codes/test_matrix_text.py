"""Matrix files as people write them."""

import io
import re

import numpy as np
import pytest

from eccstream.codes import code_from_text, named_code
from eccstream.errors import LimitError, UsageError
from tests.codes.brute import digits

ROWS = ["10110", "01011"]


def read(text: str | bytes, q: int = 2) -> list[list[int]]:
    rows: list[list[int]] = code_from_text(text, "check", q=q).check_matrix.tolist()
    return rows


@pytest.mark.parametrize(
    "text",
    [
        "10110\n01011",
        "10 110\n01 011\n",
        "1 0 | 1 1 0\n----+------\n0 1 | 0 1 1",
        "1\t0\t1\t1\t0\r\n0\t1\t0\t1\t1\r\n",
        "10110\r01011\r",
        "1,0,1,1,0,\n,,,,,\n0, 1, 0, 1, 1,",
        "1;0;1;1;0\n0;1;0;1;1",
        'sep=;\n"1";"0";"1";"1";"0"\n"0";"1";"0";"1";"1"',
        "c1,c2,c3,c4,c5\n1,0,1,1,0\n0,1,0,1,1",
        "1\u00a00\u00a01\u00a01\u00a00\n0 1 0 1 1",
        "10110;01011",
        "G = [1 0 1 1 0; 0 1 0 1 1];",
        "G = [1,0,1,1,0;\n     0,1,0, ...\n 1,1]  % from the notes",
        "G =\n\n     1     0     1     1     0\n     0     1     0     1     1\n\n",
        " Columns 1 through 4\n\n 1 0 1 1\n 0 1 0 1\n\n Column 5\n\n 0\n 1\n",
        "[[1 0 1 1 0]\n [0 1 0 1 1]]",
        "[[1. 0. 1. 1. 0.]\n [0. 1. 0. 1. 1.]]",
        "[1 0 1 1 0]\n[0 1 0 1 1]",
        "G = np.array([[1, 0, 1, 1, 0],\n              [0, 1, 0, 1, 1]], dtype=np.uint8)",
        "{{1,0,1,1,0},{0,1,0,1,1}}",
        '["10110", "01011"]',
        "A (5,2) code\n\n# n = 5\n10110  # first\n\n01011 // second\n",
        "(5,2) code, d=3:\n=====\n10110\n01011",
        "2024 exam, question 1\n10110\n01011",
        "CS 101\nExercise 10\n10110\n01011",
        "G\n10110\n01011",
    ],
)
def test_spellings(text: str) -> None:
    assert digits(code_from_text(text, "generator").generator_matrix) == ROWS


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding: str) -> None:
    content = "Prüfmatrix für Übung 1\r\n10110\r\n01011\r\n".encode(encoding)
    assert digits(np.array(read(content))) == ROWS


def test_a_title_with_no_ascii_in_it() -> None:
    assert read("Матрица\n11".encode("cp1251")) == [[1, 1]]


def test_whatever_numpy_prints() -> None:
    matrix = named_code("secded:72,64").check_matrix  # wide enough for rows to wrap
    saved = io.StringIO()
    np.savetxt(saved, matrix)
    for text in (
        str(matrix),
        repr(matrix),
        repr(matrix * 1.0),
        str(matrix.tolist()),
        saved.getvalue(),
    ):
        assert read(text) == matrix.tolist()


@pytest.mark.parametrize("text", ["1 10 12\n0 11 3", "1;10;12\n0;11;3", "[1,10,12; 0,11,3]"])
def test_symbols_of_several_digits(text: str) -> None:
    assert read(text, q=13) == [[1, 10, 12], [0, 11, 3]]


def test_codewords_as_columns() -> None:
    assert digits(code_from_text("10\n01\n10\n11\n01", "generator").generator_matrix) == ROWS


@pytest.mark.parametrize(
    ("text", "q", "message"),
    [
        ("", 2, "no matrix found"),
        ("only words\n# 101", 2, "no matrix found"),
        ("title\n1011\n\n01011\n00111", 2, "line 2: the row has 4 symbols, but the row on line 4"),
        ("10110\n01021", 2, "line 2: 2 is outside GF(2)"),
        ("1 0 10 1\n0 1 1 1 1", 2, "line 1: 10 is outside GF(2)"),
        (
            "1 0 -1\n0 1 1",
            3,
            "line 1: -1 is outside GF(3), whose symbols run from 0 to 2; write it",
        ),
        ("1 0 0.5", 2, "line 1: 0.5 is outside"),
        ("1011\n0112", 11, "line 1: 1011 is outside GF(11), whose symbols run from 0 to 10; part"),
        ("1O110\n01011", 2, "line 1: '1O110' is not a number"),
        ("x 0 1 1 0\n0 1 0 1 1", 2, "line 1: 'x' is not a number"),
        ("10110 first row\n01011", 2, "line 1: 'first' is not a number"),
        ("NaN,0,1,1,0\n0,1,0,1,1", 2, "line 1: 'NaN' is not a number"),
        ("#DIV/0!,0,1,1,0\n0,1,0,1,1", 2, "line 1: '#DIV/0!' is not a number"),
        ("row1 10110\nrow2 01011", 2, "line 1: 'row1' is not a number"),
        ("10110\nH =\n01011", 2, "line 2: 'H' is not a number"),
        ("10110,01011", 2, "line 1: groups of digits parted by commas"),
        ("[[1 0 ... 1 0]\n [0 1 ... 1 1]]", 2, "line 1: '...' stands for symbols left out"),
        ("# G\n10110\n01011\n\n11101", 2, "line 5: row 3 is a combination of the rows before it"),
        ("10110\n00000", 2, "line 2: row 2 is zero, so the generator matrix has rank 1, not 2"),
        ("11\n11\n00", 2, "column 2 is a combination of the columns before it"),
        ("10110", 6, "q = 6 is not prime (2 x 3)"),
    ],
)
def test_mistakes_name_line_and_cause(text: str, q: int, message: str) -> None:
    with pytest.raises(UsageError, match=re.escape(message)):
        code_from_text(text, "generator", q=q)


@pytest.mark.parametrize("text", ["1" * 3000, "1 " * 3000, "11\n" * 5000], ids=len)
def test_huge_matrices_are_refused(text: str) -> None:
    with pytest.raises(LimitError, match="limit"):
        read(text)
