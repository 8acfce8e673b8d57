"""The sidecars beside a file that was named. The run is not about them, but one may be its own."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from eccstream.disk.names import SIDECAR_SUFFIX, has_suffix, strip_suffix
from eccstream.disk.reading import stamp_of
from eccstream.match.terms import Seen
from eccstream.scrub.looking import is_changed
from eccstream.scrub.reach import Reach, Target

_MOST = 1000
"""In one folder. Each costs a read, and whoever names one file expects a quick answer."""
_MOST_LOOKED_AT = 20_000
"""Their times take a tenth of a second."""


class Neighbours:
    def __init__(self, reach: Reach) -> None:
        self._in_reach = {target.sidecar for target in (*reach.files, *reach.orphans)}

    def gone(self, targets: list[Target]) -> Iterator[Target]:
        """Those whose files are not there."""
        for target in _one_in_each_folder(targets):
            yield from islice(self._beside(target, present=False), _MOST)

    def alike(self, targets: list[Target]) -> Iterator[Target]:
        """Those whose files have the time of one of the `targets`."""
        times = {target.file.mtime_ns for target in targets}
        for target in _one_in_each_folder(targets):
            others = map(_with_status, islice(self._beside(target, present=True), _MOST_LOOKED_AT))
            yield from islice((t for t in others if t and t.file.mtime_ns in times), _MOST)

    def changed(self, targets: list[Target]) -> Iterator[Target]:
        """Those whose files are not as they were, and so may have given their name to another."""
        for target in _one_in_each_folder(targets):
            others = map(_with_status, islice(self._beside(target, present=True), _MOST))
            yield from (t._replace(is_changed=True) for t in others if t and is_changed(t))

    def _beside(self, target: Target, *, present: bool) -> Iterator[Target]:
        paths = target.file.shown, target.file.path, target.sidecar
        shown, folder, mirror = map(os.path.dirname, paths)
        with suppress(OSError):
            names = set(os.listdir(folder))
            for own in sorted(names if mirror == folder else os.listdir(mirror)):
                name, sidecar = strip_suffix(own, SIDECAR_SUFFIX), os.path.join(mirror, own)
                fits = has_suffix(own, SIDECAR_SUFFIX) and (name in names) == present
                if fits and sidecar not in self._in_reach:
                    file = Seen(os.path.join(folder, name), os.path.join(shown, name), 0, 0)
                    yield Target(file, sidecar, stamp_of(os.lstat(sidecar)))


def _one_in_each_folder(targets: list[Target]) -> Iterable[Target]:
    return {
        os.path.dirname(t.file.path): t for t in targets if t.named and not t.is_device
    }.values()


def _with_status(target: Target) -> Target | None:
    with suppress(OSError):
        path = target.file.path
        return target._replace(file=Seen.of(path, target.file.shown, os.lstat(path), False))
    return None
