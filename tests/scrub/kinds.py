"""One small folder under each kind of parity, and the words in which they are compared."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

from eccstream import archive
from eccstream.disk.names import GUARD_FOLDER, is_ours
from tests.archive.harm import noise
from tests.sets.trees import news, plant

FILES = {name: noise(30_000, name) for name in ("a", "b", "c", "sub/d", "sub/e")}
"""All of one size and time, which is the hardest case."""
LATER = 1_700_000_000_555_555_555
_SLOW = ["sidecars in a store", "set in a store", "guard"]
QUICK_OR_SLOW = ["sidecars", "set", *(pytest.param(k, marks=pytest.mark.slow) for k in _SLOW)]


@dataclass
class Protected:
    top: Path
    store: Path | None = None

    @classmethod
    def by(cls, kind, folder, files=FILES):
        top, store = plant(folder / "top", files), folder / "store" if "store" in kind else None
        if "guard" in kind:
            archive.guard(top, store=store, redundancy=60)
            return Guarded(top, store)
        tree = cls(top, store)
        options = {"set": True, "redundancy": 60} if "set" in kind else {"recursive": True}
        assert all(outcome.ok for outcome in archive.protect(tree.top, store=tree.store, **options))
        return tree

    def __truediv__(self, name):
        return self.top / name

    def run(self, function, *names, **options):
        paths = [self / name for name in names] or self.top
        return function(paths, store=self.store, recursive=not names, **options)

    def verify(self, *names, **options):
        return self.news(self.run(archive.verify, *names, **options))

    def repair(self, *names, **options):
        return self.news(self.run(archive.repair, *names, **options))

    def update(self, **options):
        """What stands in its way."""
        outcomes = self.run(archive.protect, update=True, **options)
        return self.news(outcome for outcome in outcomes if not outcome.ok)

    def accept(self, *names):
        outcomes = self.run(archive.protect, *names, accept=True)
        return self.news(outcome for outcome in outcomes if not outcome.ok)

    def news(self, outcomes):
        """Of the user's files alone."""
        found = news((o for o in outcomes if not o.path.endswith(".eccs")), self.top)
        return {name: words.replace(" new_member", "") for name, words in found.items()}

    def contents(self):
        paths = (path for path in self.top.rglob("*") if GUARD_FOLDER not in path.parts)
        return {
            path.relative_to(self.top).as_posix(): path.read_bytes()
            for path in paths
            if path.is_file() and not is_ours(path.name)
        }

    def touch(self, name, time=LATER):
        os.utime(self / name, ns=(time, time))

    def move(self, source, target):
        (self / source).rename(self / target)

    def copy(self, source, target):
        shutil.copy2(self / source, self / target)


class Guarded(Protected):
    def update(self, **options):
        outcomes = archive.guard(self.top, store=self.store, check=0, **options)
        return self.news(outcome for outcome in outcomes if not outcome.ok)
