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
        # Python and its libraries
        "[(1, 0, 1, 1, 0), (0, 1, 0, 1, 1)]",
        "((1, 0, 1, 1, 0),\n (0, 1, 0,\n  1, 1))",
        "(1, 0, 1, 1, 0), (0, 1, 0, 1, 1)",
        "[array([1, 0, 1, 1, 0]), array([0, 1, 0, 1, 1])]",
        "[[ True False  True  True False]\n [False  True False  True  True]]",
        "array([[ True, False,  True,  True, False],\n [False,  True, False,  True,  True]])",
        "[[np.int64(1), 0, np.True_, 1, 0], [0, 1, np.False_, 1, np.uint8(1)]]",
        "GF([[1, 0, 1, 1, 0],\n    [0, 1, 0, 1, 1]], order=2)",
        "Matrix([\n[1, 0, 1, 1, 0],\n[0, 1, 0, 1, 1]])",
        "\u23a11  0  1  1  0\u23a4\n\u23a2             \u23a5\n\u23a30  1  0  1  1\u23a6",
        # pandas: to_csv with and without its index, print, to_markdown
        ",0,1,2,3,4\n0,1,0,1,1,0\n1,0,1,0,1,1\n",
        "0,1,2,3,4\n1,0,1,1,0\n0,1,0,1,1\n",
        ",a,b,c,d,e\n7,1,0,1,1,0\n3,0,1,0,1,1\n",
        "id,0,1,2,3,4\n0,1,0,1,1,0\n1,0,1,0,1,1\n",
        ";0;1;2;3;4\n0;1;0;1;1;0\n1;0;1;0;1;1\n",
        "\t0\t1\t2\t3\t4\n0\t1\t0\t1\t1\t0\n1\t0\t1\t0\t1\t1\n",
        "   0  1  2  3  4\n0  1  0  1  1  0\n1  0  1  0  1  1",
        "   a  b  c  d  e\n0  1  0  1  1  0\n1  0  1  0  1  1",
        "|  | 0 | 1 | 2 | 3 | 4 |\n|-:|-:|-:|-:|-:|-:|\n| 0 | 1|0|1|1|0 |\n| 1 | 0|1|0|1|1 |",
        "| a | b | c | d | e |\n|:-:|:-:|:-:|:-:|:-:|\n| 1 | 0 | 1 | 1 | 0 |\n| 0|1|0|1|1 |",
        "| 1 | 0 | 1 | 1 | 0 |\n|---|---|---|---|---|\n| 0 | 1 | 0 | 1 | 1 |",
        # GAP
        " 1 . 1 1 .\n . 1 . 1 1",
        "[ [ Z(2)^0, 0*Z(2), Z(2)^0, Z(2)^0,\n 0*Z(2) ],\n"
        "  [ 0*Z(2), Z(2)^0, 0*Z(2), Z(2)^0, Z(2)^0 ] ]",
        "G := [[1,0,1,1,0],[0,1,0,1,1]]*Z(2);;",
        "G := [[1,0,1,1,0],[0,1,0,1,1]] * One(GF(2));",
        # Sage and Magma
        "G = matrix(GF(2), [[1,0,1,1,0], [0,1,0,1,1]])",
        "matrix(GF(2), 2, 5, [1,0,1,\n1,0,0,1,0,1,1])",
        "[1 0|1 1 0]\n[---+-----]\n[0 1|0 1 1]",
        "G := Matrix(GF(2), 2, 5, [1,0,1,1,0, 0,1,0,1,1]);",
        "G := Matrix(FiniteField(2), 2, 5, [[1,0,1,1,0], [0,1,0,1,1]]);",
        "G := KMatrixSpace(GF(2), 2, 5) ! [1,0,1,1,0, 0,1,0,1,1];",
        "C := LinearCode<GF(2), 5 | [1,0,1,1,0], [0,1,0,1,1]>;",
        "[5, 2, 3] Linear Code over GF(2)\nGenerator matrix:\n[1 0 1 1 0]\n[0 1 0 1 1]",
        # R: print, in pages too, write.csv and write.table
        "     [,1] [,2] [,3] [,4] [,5]\n[1,]  1  0  1  1  0\n[2,]  0  1  0  1  1",
        "  [,1] [,2] [,3]\n[1,] TRUE FALSE TRUE\n[2,] FALSE TRUE FALSE\n"
        "  [,4] [,5]\n[1,] TRUE FALSE\n[2,] TRUE TRUE",
        '"","V1","V2","V3","V4","V5"\n"1",1,0,1,1,0\n"2",0,1,0,1,1',
        '"V1" "V2" "V3" "V4" "V5"\n"1" 1 0 1 1 0\n"2" 0 1 0 1 1',
        # LaTeX
        r"$G = \begin{pmatrix} 1 & 0 & 1 & 1 & 0 \\ 0 & 1 & 0 & 1 & 1 \end{pmatrix}.$",
        "\\[\n\\mathbf{G} = \\left(\\begin{array}{cc|ccc}\n1&0&1&1&0\\\\[2pt] \\hline\n"
        "0&1&0&\n1&1\\\\\n\\end{array}\\right)\n\\]",
        # The size first, and alist with and without padding
        "2 5\n10110\n01011",
        "5 2\n1 0 1 1 0\n0 1 0 1 1",
        "2 5 2\n1 0 1 1 0\n0 1 0 1 1",
        "5 2\n2 3\n1 1 1 2 1\n3 3\n1 0\n2 0\n1 0\n1 2\n2 0\n1 3 4\n2 4 5\n",
        "5 2\n2 3\n1 1 1 2 1\n3 3\n1\n2\n1\n1 2\n2\n1 3 4\n2 4 5\n",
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
        ("1000110 0100101 0010011 0001111", 2, "line 1: groups of digits parted by spaces"),
        ("0,1,2,3,4,5\n1,0,0,2,6,1\n0,1,0,3,3,4", 7, "line 1 counts from 0 to 5, so it could"),
        ("0,1,0,4\n1,0,1,3\n2,5,5,1", 7, "line 1: the first column counts 0, 1, 2"),
        ("3 2\n1 0\n0 1\n1 1", 5, "line 1 could be the matrix's size or its first row"),
        ("3 5\n10110\n01011", 2, "line 1: the size is given as 3 by 5, but 2 rows of 5"),
        ("matrix(GF(2), 2, 4, [1,0,1,1,0,0,1,0,1,1])", 2, "given as 2 by 4, but 10 symbols"),
        ("Matrix(GF(2), 2, [1,0,1,1,0,0,1,0,1,1])", 2, "2 counts the rows in Sage, but the col"),
        ("matrix(GF(3), [[1,0,1],[0,1,1]])", 2, "line 1: the matrix is over GF(3), but"),
        ("GF([[1, 0, 1],\n [0, 1, 1]], order=2^8)", 2, "line 2: the matrix is over GF(2^8)"),
        ("[[Z(3)^0, 0*Z(3), Z(3)]]", 2, "line 1: the matrix is over GF(3)"),
        ("transpose([[1,0,1],\n[0,1,1]])", 2, "line 1: 'transpose' is not a number"),
        ("matrix(c(1,0,0,\n1,1,1), nrow=2)", 2, "line 1: 'c' is not a number"),
        (r"\begin{pmatrix}1&0&1\\0&1&1\end{pmatrix}^T", 2, "line 1: '^T' is not a number"),
        ("1 0 . . . 1\n0 1 . . . 1", 2, "line 1: '. . .' stands for symbols left out"),
        ("[[1,0,1],[0,1,1]]\n[[1,1,1]]", 2, "line 2: a second matrix begins"),
        ("(1) 1 0 1\n(0) 0 1 1", 2, "some symbols are inside brackets and some outside"),
        ("%%MatrixMarket matrix coordinate\n2 3 1\n1 1 1", 5, "a Matrix Market file"),
        ("3 2\n1 2\n1 1 1\n2 1\n1\n1\n2\n1 3\n3", 2, "disagree at row 1, column 2"),
        ("3 2\n1 2\n1 1 1\n2 1\n1\n1\n2\n1 2", 2, "is it cut short?"),
        ("3 4\n2 1\n2 1 1\n1 1 1 1", 2, "as if it were transposed"),
        ("A title\n" * 1001 + "11", 2, "no matrix found in the first 1,000 lines"),
        ("10110", 6, "q = 6 is not prime (2 x 3)"),
    ],
)
def test_mistakes_name_line_and_cause(text: str, q: int, message: str) -> None:
    with pytest.raises(UsageError, match=re.escape(message)):
        code_from_text(text, "generator", q=q)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("[[Z(7)^0, Z(7), Z(7)^2, 0*Z(7)]]", [[1, 3, 2, 0]]),
        (",0,1,2\n0,1,0,6\n1,0,1,5", [[1, 0, 6], [0, 1, 5]]),
        ("[0,1,2]\n[1,1,1]", [[0, 1, 2], [1, 1, 1]]),
        ("1 2 3 4\n1 4 2 2", [[1, 2, 3, 4], [1, 4, 2, 2]]),
        ("My code\n0 1 1\n1 0 1", [[0, 1, 1], [1, 0, 1]]),
        ("1000 110", [[1, 0, 0, 0, 1, 1, 0]]),
    ],
)
def test_rows_that_look_like_something_else(text: str, rows: list[list[int]]) -> None:
    assert read(text, q=7) == rows


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_wide_and_tall_table_with_a_header_and_an_index(separator: str) -> None:
    matrix = named_code("secded:39,32").generator_matrix.tolist()
    table = [["", *range(39)], *([index, *row] for index, row in enumerate(matrix))]
    assert read("\n".join(separator.join(map(str, row)) for row in table)) == matrix
    assert read("\n".join(separator.join(map(str, row[1:])) for row in table)) == matrix


@pytest.mark.parametrize(
    "text",
    ["1" * 3000, "1 " * 3000, "11\n" * 5000, "1 1;" * 5000, "\n" * 600_000, "[]" * 20_000],
    ids=lambda text: repr(text[:4]),
)
def test_huge_matrices_are_refused(text: str) -> None:
    with pytest.raises(LimitError, match="limit"):
        read(text)
