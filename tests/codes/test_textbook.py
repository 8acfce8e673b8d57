"""The library gives every textbook answer, from either matrix and from the families."""

import pytest

from eccstream.codes import LinearCode, named_code
from tests.codes.brute import digits
from tests.codes.textbook import Entry, each_matrix, entry_named, expected_decodes


def assert_reproduces(code: LinearCode, entry: Entry, kind: str) -> None:
    assert (code.length, code.dimension) == (entry["n"], entry["k"])
    assert code.minimum_distance() == entry["minimum_distance"]
    assert code.errors_corrected() == entry["corrects"]
    assert code.is_perfect() is entry["perfect"]
    assert code.weight_distribution() == entry["weight_distribution"]
    assert digits(code.generator_matrix) == entry["generator"]
    for message, codeword in entry.get("encodes", {}).items():
        assert code.encode(message) == codeword
        assert code.message_of(codeword) == message
    for word, expected in expected_decodes(entry, kind).items():
        result = code.decode(word)
        assert {key: getattr(result, key) for key in expected} == expected


@each_matrix
def test_entry(entry: Entry, kind: str) -> None:
    code = LinearCode(**{f"{kind}_matrix": entry[kind]}, q=entry["q"])
    assert_reproduces(code, entry, kind)


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("repeat:3", "repetition"),
        ("parity:3", "single parity"),
        ("positional:7,4", "Hamming (7,4), positional"),
        ("rect:2x3", "rectangular"),
        ("hamming:4,2", "ternary Hamming"),
    ],
)
def test_family_is_the_textbook_code(name: str, title: str) -> None:
    entry = entry_named(title)
    assert_reproduces(named_code(name, q=entry["q"]), entry, "check")
