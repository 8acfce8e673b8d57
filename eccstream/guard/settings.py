"""What a guarded folder remembers of its options. They are text, in a file and in each part."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from eccstream.codes.spec import LONG_CODE, CodeSpec
from eccstream.errors import UsageError
from eccstream.sets.manifest import LONGEST_PATH, MOST_EXCLUDES
from eccstream.sets.stored import set_overhead
from eccstream.stream.choice import choose_code
from eccstream.text import decode_text, format_duration, parse_duration, printable

DAY = 86_400
LONGEST_TEXT = 1 << 20
_LONGEST_TIME = 36_500 * DAY
"""A century, which keeps every date that follows from it one that can be printed."""
_DEFAULT = "default"


@dataclass(frozen=True)
class Settings:
    """Attributes:
    redundancy: In percent; None for the default code.
    keep, cycle: In seconds.
    """

    redundancy: float | None = None
    exclude: tuple[str, ...] = ()
    keep: float = 30 * DAY
    cycle: float = 30 * DAY
    frozen: bool = False

    @property
    def spec(self) -> CodeSpec:
        """The weakest code that a part may have. Less than the default would break the promise."""
        if self.redundancy is None or self.redundancy <= 100 * set_overhead(LONG_CODE):
            return LONG_CODE
        return choose_code(None, self.redundancy, set_overhead)

    def changed(self, given: Mapping[str, object]) -> Settings:
        """With these values, as a user writes them. None leaves one as it is."""
        values: dict[str, Any] = {}
        for key, value in given.items():
            if key not in _READERS:
                raise UsageError(
                    f"'{printable(key)}' is no setting; there are {', '.join(_READERS)}"
                )
            if value is not None:
                try:
                    values[key] = _READERS[key](value)
                except UsageError as error:
                    raise UsageError(f"{key}: {error}") from None
        return replace(self, **values)

    def as_text(self, *, with_exclude: bool = True) -> str:
        values = {
            "redundancy": _DEFAULT if self.redundancy is None else self.redundancy,
            "keep": format_duration(self.keep),
            "cycle": format_duration(self.cycle),
            "frozen": self.frozen,
            **({"exclude": self.exclude} if with_exclude else {}),
        }
        return "".join(
            f"{key} = {json.dumps(v, ensure_ascii=False)}\n" for key, v in values.items()
        )


def read_table(data: bytes) -> dict[str, object]:
    try:
        return tomllib.loads(re.sub("\r\n?", "\n", decode_text(data)))
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise UsageError(f"is not TOML: {error}") from None


def settings_in(data: bytes) -> Settings | None:
    """Those of a file. One that says nothing was emptied, and does not ask for the defaults."""
    table = read_table(data)
    for key in ("keep", "cycle"):
        if type(table.get(key)) in (int, float):  # only a program means seconds by that
            table[key] = str(table[key])
    return Settings().changed(table) if table else None


def seconds_of(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise UsageError("write a time such as 30d")
    seconds = parse_duration(value) if isinstance(value, str) else value
    if not 0 <= seconds <= _LONGEST_TIME:
        raise UsageError(f"a time is from 0 to {format_duration(_LONGEST_TIME)}")
    return seconds


def _with_unit(value: object) -> float:
    """Whoever writes 30 means days, and must not get seconds."""
    if isinstance(value, str) and value.strip()[-1:].isdigit() and seconds_of(value):
        raise UsageError(f"give '{printable(value)}' a unit, as in 30d")
    return seconds_of(value)


def _cycle(value: object) -> float:
    if not (seconds := _with_unit(value)):
        raise UsageError("it must be longer than 0")
    return seconds


def _redundancy(value: object) -> float | None:
    if str(value).strip().lower() == _DEFAULT:
        return None
    least = 100 * set_overhead(LONG_CODE)
    try:
        percent = float(str(value).strip().removesuffix("%"))
    except ValueError:
        percent = 0
    if not int(least) <= percent <= 100:
        raise UsageError(
            f"it is {_DEFAULT}, or a percentage from {int(least)} to 100, "
            f"not '{printable(str(value))}'"
        )
    return percent


def _patterns(value: object) -> tuple[str, ...]:
    """An empty pattern stands for none."""
    patterns = [value] if isinstance(value, str) else value
    if not isinstance(patterns, list | tuple) or not all(isinstance(p, str) for p in patterns):
        raise UsageError('write a list of patterns, such as ["*.tmp", "cache"]')
    if len(patterns) > MOST_EXCLUDES or not all(
        p.isprintable() and 4 * len(p) < LONGEST_PATH for p in patterns
    ):
        raise UsageError(
            f"it takes up to {MOST_EXCLUDES:,} patterns "
            f"of {LONGEST_PATH // 4:,} printable characters"
        )
    if any("\N{REPLACEMENT CHARACTER}" in pattern for pattern in patterns):
        raise UsageError("a pattern has a letter in an unknown encoding; save it as UTF-8")
    return tuple(filter(None, patterns))


def _switch(value: object) -> bool:
    if not isinstance(value, bool):
        raise UsageError("write true or false")
    return value


_READERS: dict[str, Callable[[object], object]] = {
    "redundancy": _redundancy,
    "exclude": _patterns,
    "keep": _with_unit,
    "cycle": _cycle,
    "frozen": _switch,
}
