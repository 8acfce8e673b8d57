"""From the ways to ask for more or less parity to a code, or to what a set must meet."""

from __future__ import annotations

from eccstream.codes.spec import CodeSpec
from eccstream.errors import UsageError
from eccstream.sets.stored import set_overhead
from eccstream.sets.surviving import EVERYTHING, Need, Room, Survive
from eccstream.sidecar.layout import sidecar_overhead
from eccstream.stream.choice import choose_code, percent_of
from eccstream.text import parse_size

_SURELY_ALL = 1.15
"""A code that is fitted to the data may lose a tenth of its checks, and must keep one a sector."""


def choose_strength(
    code: str | None, redundancy: float | str | None, survive: str | int | None, *, for_set: bool
) -> tuple[CodeSpec | None, Need | None]:
    if code is None and redundancy is None and survive is None:
        return None, None
    text = str(redundancy).strip()
    is_size = text[:1].isdigit() and text[-1].isalpha()
    if survive is None and not is_size:
        spec = choose_code(code, redundancy, set_overhead if for_set else sidecar_overhead)
        wants_all = for_set and redundancy is not None and percent_of(redundancy) >= 100
        is_short = spec.redundancy < _SURELY_ALL * spec.dimension
        return EVERYTHING if wants_all and is_short else spec, None
    if [code, redundancy, survive].count(None) < 2:
        raise UsageError("code, redundancy and survive all choose the parity; give one of them")
    if not for_set:
        raise UsageError(
            "only a set can be given a size, or a loss to survive; sidecars take a percentage"
        )
    return None, Room(parse_size(text)) if survive is None else Survive.parse(survive)
