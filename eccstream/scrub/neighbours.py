"""The sidecars beside a file that was named. The run is not about them, but one may be its own."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from eccstream.disk.names import SIDECAR_SUFFIX, has_suffix, strip_suffix
from eccstream.scrub.walk import Plan, Target

_MOST = 1000
"""In one folder. Each costs a read, and whoever names one file expects a quick answer."""
_MOST_LOOKED_AT = 20_000
"""Their times take a tenth of a second."""


class Neighbours:
    def __init__(self, plan: Plan) -> None:
        self._in_plan = {target.sidecar for target in (*plan.files, *plan.orphans)}
        self._gone: dict[str, list[Target]] = {}
        self._by_time: dict[str, dict[int | None, list[Target]]] = {}

    def gone(self, targets: list[Target]) -> list[Target]:
        """Those whose files are not there."""
        folders = {os.path.dirname(target.path): target for target in targets if target.named}
        for folder, target in folders.items():
            if folder not in self._gone:
                self._gone[folder] = list(islice(self._beside(target, present=False), _MOST))
        return [found for folder in folders for found in self._gone[folder]]

    def of_one_time(self, targets: list[Target]) -> list[Target]:
        """Those whose files have the time of one of the protected `targets`."""
        found: dict[str, Target] = {}
        for target in targets:
            folder = os.path.dirname(target.path)
            if target.named and target.stamp:
                if folder not in self._by_time:
                    times = self._by_time.setdefault(folder, defaultdict(list))
                    for other in islice(self._beside(target, present=True), _MOST_LOOKED_AT):
                        times[_time_of(other.path)].append(other)
                found |= {t.path: t for t in self._by_time[folder][target.mtime_ns][:_MOST]}
        return list(found.values())

    def _beside(self, target: Target, *, present: bool) -> Iterator[Target]:
        shown, folder, mirror = map(os.path.dirname, (target.shown, target.path, target.sidecar))
        with suppress(OSError):
            names = set(os.listdir(folder))
            for own in sorted(names if mirror == folder else os.listdir(mirror)):
                name, sidecar = strip_suffix(own, SIDECAR_SUFFIX), os.path.join(mirror, own)
                fits = has_suffix(own, SIDECAR_SUFFIX) and (name in names) == present
                if fits and sidecar not in self._in_plan:
                    yield Target(os.path.join(shown, name), os.path.join(folder, name), sidecar)


def _time_of(path: str) -> int | None:
    with suppress(OSError):
        return os.lstat(path).st_mtime_ns
    return None
