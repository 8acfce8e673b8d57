"""One random history of a protected tree, and the four things that must hold throughout.

1. No version that a user wrote is lost.
2. No rot is sealed in with exit 0.
3. No file appears beside edits unasked.
4. Following the advice always ends in a clean run, with every file as its user wrote it.
"""

import os
import random
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

from eccstream import archive
from eccstream.cli.advice import advised
from tests.histories.killing import killed_at
from tests.histories.layouts import AMPLE, LAYOUTS
from tests.histories.tree import File, Tree
from tests.histories.user import User

STEPS = 10
MOST_ROUNDS = 8
"""Of advice: one for each layer of parity, and some for what waits on another file."""


class History:
    user_kind = User

    def __init__(self, seed, folder, layout=None):
        self.rng, self.lines, self.tally = random.Random(seed), [], Counter()
        self.layout = layout or LAYOUTS[seed % len(LAYOUTS)]
        self.store = folder / "store" if self.rng.random() < 0.3 else None
        self.is_ample = self.rng.random() < 0.7
        self.log(f"{self.layout.name}, store={bool(self.store)}, ample={self.is_ample}")
        self.tree = Tree(folder / "tree", self.rng, self.log)
        self.user, self.was_quiet = self.user_kind(self), False
        self.log(str({name: len(file.data) for name, file in self.tree.files.items()}))

    def log(self, line):
        self.lines.append(line)

    def run(self):
        self.begin()
        steps = [*self.tree.steps(), *self.rare_steps(), self.scrub, self.scrub, self.scrub]
        for step in self.rng.choices(steps, k=STEPS):
            if self.tree.files:
                step()
                self.tree.spare_copies()
                self.tally[step.__name__] += 1
        self.settle()
        return self.tally

    def begin(self):
        top, layout = self.tree.top, self.layout
        if self.store:  # a store serves the tree that it is first given
            archive.protect(top, recursive=True, store=self.store, exclude="*")
        if layout.doubled:
            self.protect("", recursive=True)
        for folder in layout.sets:
            self.protect(folder, set=True, code=AMPLE if self.is_ample else None)
        assert self.scrub() == []

    # Commands, each held against the truth

    def protect(self, *names, **options):
        return self.command(archive.protect, names, options)

    def repair(self, *names, **options):
        return self.command(archive.repair, names, options)

    def command(self, function, names, options):
        tree, before = self.tree, self.tree.contents()
        paths = [tree.top / name for name in names] if names != ("",) else tree.top
        outcomes = function(paths, store=self.store, **options)
        flags = " ".join(f"--{flag}" for flag, value in options.items() if value)
        self.log(f"$ {function.__name__} {flags} {' '.join(names)}")
        for outcome in outcomes:
            if self.is_news(outcome):
                words = advised(outcome).replace(f"{tree.top}/", "")
                by = self.name_of(outcome.extras["set"]) if "set" in outcome.extras else ""
                self.log(f"    {self.name_of(outcome.path)} [{by}] {outcome.status}: {words}")
        self.check_writes(before, asked=names != ("",), may_write=function is not archive.protect)
        for outcome in outcomes:
            if outcome.extras.get("written") and outcome.path.endswith(".eccs"):
                tree.edited.clear()
        return outcomes

    @staticmethod
    def is_news(outcome):
        is_quiet = outcome.status == "clean" or outcome.extras.get("written") is False
        return not is_quiet or "moved_from" in outcome.extras

    def name_of(self, path):
        top = self.store if self.store and path.startswith(str(self.store)) else self.tree.top
        return os.path.relpath(path, top)

    def check_writes(self, before, *, asked, may_write):
        tree, after = self.tree, self.tree.contents()
        assert may_write or after == before, "the files were written"
        assert after.keys() >= before.keys(), "a file was removed"
        self.part_links()
        for name, data in after.items():
            if name not in before:
                self.take_revived(name, data, asked=asked)
            elif data != before[name]:
                self.take_rewritten(name, data, asked=asked)
        for folder in tree.folders:
            assert (tree.top / folder).is_dir()

    def take_revived(self, name, data, *, asked):
        tree = self.tree
        assert data in tree.versions, f"{name} came back as it never was"
        beside = [
            other
            for other in tree.edited
            if name.startswith(os.path.join(os.path.dirname(other), "")) and self.is_member(other)
        ]
        assert asked or not beside, f"{name} appeared beside the edited {beside}"
        lost = tree.lost.pop(name, None)
        wanted = lost.data if lost else data
        assert data == wanted or not self.is_ample or lost.mistakable, f"{name} came back older"
        tree.files[name] = File(data, data, touched=True)
        self.tally["revived"] += 1

    def is_member(self, name):
        """By a set that lies in the tree or the store now."""
        above = Path(name).parents
        return any(((self.store or self.tree.top) / f / "parity.eccs").exists() for f in above)

    def take_rewritten(self, name, data, *, asked):
        file = self.tree.files[name]
        if data in (file.data, file.sound):
            file.sound, file.harm, file.knowable = data, None, True
            self.tally["mended"] += 1
        elif not self.user.is_undoing:
            assert data in self.tree.versions, f"{name} was made into what it never was"
            assert file.mistakable, f"the version in {name} was overwritten"
            file.sound, file.harm, file.knowable, file.protected = data, None, True, False
            self.tally["taken out"] += 1

    def part_links(self):
        """A set gives a damaged member a new inode, if it has a name outside the set."""
        by_inode, taken = {}, set()
        for name, file in self.tree.files.items():
            inode = os.stat(f"{self.tree.top}/{name}").st_ino
            if inode not in by_inode:
                by_inode[inode] = replace(file) if file in taken else file
                taken.add(file)
            self.tree.files[name] = by_inode[inode]

    # The routine

    def routine(self):
        """The manual's cron line."""
        updated = self.protect("", recursive=True, update=True)
        return updated, self.repair("", recursive=True)

    def scrub(self):
        """Return what needs the user. A repair may have dealt with what the update met."""
        updated, repaired = self.routine()
        tree, contents = self.tree, self.tree.contents()
        complaints = [o for o in repaired if not o.ok]
        harmed = [name for name, file in tree.files.items() if contents[name] != file.sound]
        assert complaints or not harmed, f"rot in {harmed} passes with exit 0"
        said = self.vouched_for(repaired)
        is_quiet = all(o.ok for o in updated) and not any(map(self.is_news, repaired))
        for name, file in tree.files.items():
            if name not in harmed:
                file.protected |= name in said
            if is_quiet and file.sound == file.data:
                assert file.protected, f"{name} is left without parity in silence"
                file.touched = file.moved = file.mistakable = False
        if self.rng.random() < 0.7:
            self.user.take_back_mistakes()
        self.was_quiet = is_quiet
        is_changed = any(o.status == "repaired" for o in repaired)
        return complaints or ([] if is_changed else [o for o in updated if not o.ok])

    def vouched_for(self, outcomes):
        return {self.name_of(o.path) for o in outcomes if o.status in ("clean", "repaired")}

    def settle(self):
        for _ in range(MOST_ROUNDS):
            complaints = self.scrub()
            self.user.take_back_mistakes()
            if self.was_quiet and self.user.is_content():
                return
            self.user.follow(complaints)
        raise AssertionError("the advice does not end in a clean run")

    # Rarer steps

    def rare_steps(self):
        return [self.kill_repair, self.copy_without_times, self.prune, self.settle]

    def prune(self):
        self.tree.lost.clear()
        self.protect("", recursive=True, prune=True)

    def kill_repair(self):
        """The manual says to run it again before the files are used."""
        self.tree.rot()
        point = self.rng.randint(1, 8)
        self.log(f"repair, killed at write {point}")
        before = self.tree.contents()
        killed_at(point, lambda: archive.repair(self.tree.top, recursive=True, store=self.store))
        outcomes = archive.protect(self.tree.top, recursive=True, update=True, store=self.store)
        outcomes += archive.repair(self.tree.top, recursive=True, store=self.store)
        for outcome in filter(self.is_news, outcomes):
            self.log(f"    {self.name_of(outcome.path)} {outcome.status}: {outcome.message}")
        if any(o.extras.get("written") and o.path.endswith(".eccs") for o in outcomes):
            self.tree.edited.clear()
        self.check_writes(before, asked=False, may_write=True)

    def copy_without_times(self):
        """Of a tree that was in order. The doubt must outlast a run in which nobody acts."""
        self.settle()
        if len(set(self.tree.files.values())) > 4:
            self.tree.harm(["garbage", "slip"], new_time=False)
            if all(len(self.tree.names_of(f)) == 1 for f in self.tree.files.values() if f.harm):
                self.tree.lose_times()
            self.scrub()
            self.settle()


def check(seed, parent=None, kind=History):
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        history = kind(seed, Path(folder).resolve())
        try:
            return history.run()
        except Exception as error:
            error.add_note("\n".join([f"seed {seed}:", *history.lines]))
            raise
