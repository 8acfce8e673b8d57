"""What `--exclude` matches."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from fnmatch import translate
from glob import escape

from eccstream import system


class Patterns:
    """Each matches a name, a path from the top, or that path after a `/`.

    Attributes:
        origins: For each pattern, what the user wrote that led to it.
        used: Those origins that have matched something.
    """

    def __init__(self, origins: Mapping[str, str] | Iterable[str] = ()) -> None:
        self.origins = dict(origins) if isinstance(origins, Mapping) else {p: p for p in origins}
        self.used: set[str] = set()
        self._any = re.compile("|".join(map(translate, self.origins)))

    @classmethod
    def as_typed(cls, typed: Iterable[str]) -> Patterns:
        """For a walk, which also asks about each path as it is shown and as it really is."""
        return cls({form: text for text in typed for form in _forms(text)})

    def __bool__(self) -> bool:
        return bool(self.origins)

    def match(self, name: str, inside: str, *others: str) -> bool:
        spellings = name, inside, f"/{inside}", *map(system.with_slashes, others)
        if not (self.origins and any(map(self._any.match, spellings))):
            return False
        for pattern, origin in self.origins.items():
            if origin not in self.used and any(re.match(translate(pattern), s) for s in spellings):
                self.used.add(origin)
        return True

    def below(self, *ways: str) -> Patterns:
        """The same, as they apply from a folder down. `ways` are the spellings of that folder."""
        plain = [system.with_slashes(os.path.join(way, "")) for way in ways if way.strip("/")]
        prefixes = [*plain, *map(escape, plain)]

        def shortened(pattern: str) -> str:
            rest = next((pattern[len(p) :] for p in prefixes if pattern.startswith(p)), None)
            return pattern if rest is None else rest if "/" in rest else f"/{rest}"

        return Patterns({shortened(pattern): origin for pattern, origin in self.origins.items()})


def _forms(typed: str) -> Iterator[str]:
    """A name with brackets is more likely meant as it stands than as a pattern."""
    text = system.with_slashes(os.path.expanduser(typed)).rstrip("/")
    forms = [text[1:], text] if text.startswith("./") else [text]
    if os.path.isabs(text) or text.startswith(("./", "../")):
        folder, name = os.path.split(text)
        real = os.path.join(os.path.realpath(folder), name)
        forms += [system.with_slashes(real)] if os.path.isdir(folder) else []
    for form in forms:
        yield from (form, form.replace("[", "[[]"))
