"""What `code table` prints."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from eccstream.cli.code.layout import aligned
from eccstream.codes import LinearCode
from eccstream.codes.algebra import add
from eccstream.codes.limits import require_listable
from eccstream.codes.words import format_word

Record: TypeAlias = dict[str, str | int | list[str]]


def codeword_records(code: LinearCode) -> Iterator[Record]:
    codewords = code.codewords()
    for message, codeword in zip(code.message_of(codewords), codewords, strict=True):
        yield {
            "message": format_word(message, code.q),
            "codeword": format_word(codeword, code.q),
            "weight": int(np.count_nonzero(codeword)),
        }


def coset_records(code: LinearCode, max_weight: int | None, with_words: bool) -> Iterator[Record]:
    leaders = code.coset_leaders(max_weight)
    if with_words:
        require_listable("the standard array", len(leaders) * code.q**code.dimension, code.length)
        codewords = code.codewords()
    for syndrome, leader in zip(code.syndrome(leaders), leaders, strict=True):
        record: Record = {
            "syndrome": format_word(syndrome, code.q),
            "leader": format_word(leader, code.q),
            "weight": int(np.count_nonzero(leader)),
        }
        if with_words:
            record["coset"] = [format_word(word, code.q) for word in add(codewords, leader, code.q)]
        yield record


def print_records(records: Iterator[Record], q: int, as_json: bool) -> None:
    """Print as they come: a table may have a million lines."""
    widths: list[int] = []
    for record in records:
        if as_json:
            print(json.dumps(record))
            continue
        cells = [" ".join(v) if isinstance(v, list) else str(v) for v in record.values()]
        if not widths:
            # The first line is all zeros; leave room for each to become the widest symbol.
            widest = [cell.replace("0", str(q - 1)) for cell in cells]
            widths = [max(map(len, pair)) for pair in zip(record, widest, strict=True)]
            print(aligned(record, widths))
        print(aligned(cells, widths))
