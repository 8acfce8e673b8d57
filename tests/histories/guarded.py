"""Histories of a guarded folder, with a clock that moves through years.

Beyond the four things: nothing comes back unasked; what is deleted is named; and within the time
that is kept, what was called deleted can be had back, and so can the content before an edit.
"""

import os
import time
from unittest.mock import patch

from eccstream import archive
from eccstream.disk.names import GUARD_FOLDER, is_part_name
from eccstream.guard.store import LEDGER
from tests.histories.history import History
from tests.histories.killing import killed_at
from tests.histories.layouts import Layout
from tests.histories.tree import SECOND
from tests.histories.user import User

DAY = 86_400 * SECOND
KEEP_DAYS = CYCLE_DAYS = 30
SMALL = 4096
AMPLE_PERCENT = 100


class GuardedUser(User):
    def is_parity(self, name):
        return name == "." or name.endswith(".eccs")

    def follow(self, complaints):
        if any(outcome.reason == "too_much_gone" for outcome in complaints):
            assert not self.history.is_ample, "ample parity falls short"
            if all(outcome.reason == "too_much_gone" for outcome in complaints):
                self.history.prune()
        super().follow(complaints)

    def see_to_set(self, name, words):
        pass


class GuardedHistory(History):
    user_kind = GuardedUser

    def __init__(self, seed, folder):
        super().__init__(seed, folder, Layout("guarded"))
        self.parity = self.store or self.tree.top / GUARD_FOLDER

    def run(self):
        with patch.object(time, "time", self.now):
            tally = super().run()
        tally["days"] += (self.tree.now - self.start) // DAY
        return tally

    def now(self):
        self.tree.now += 1000  # no two moments are the same
        return self.tree.now / SECOND

    def begin(self):
        self.start = self.tree.now
        self.guard(redundancy=AMPLE_PERCENT if self.is_ample else None)
        assert self.scrub() == []

    def rare_steps(self):
        own = [self.wait, self.wait, self.short_run, self.lose_database, self.lose_part]
        return [*super().rare_steps(), *own, self.edit_and_regret]

    def guard(self, **options):
        self.tree.later()
        outcomes = self.command(archive.guard, ("",), options)
        return self.after_a_run(outcomes)

    def after_a_run(self, outcomes):
        """A small file with a new name, a new time and new content is a new file to a guard."""
        tree, gone = self.tree, (o for o in outcomes if o.status == "missing")
        # No guard has parity for all of its folder.
        left = sum(len(file.data) for file in tree.files.values())
        self.is_ample &= sum(outcome.report.payload_bytes for outcome in gone) < left
        for name in sorted(self.vouched_for(outcomes)):
            file = tree.files[name]
            is_small = file.harm and len(tree.read(name)) < SMALL
            if is_small and file.moved and file.touched and self.is_taken(name):
                file.data = file.sound = tree.read(name)
                file.harm, file.mistakable, file.protected, file.knowable = None, True, False, True
                tree.versions.add(file.data)
                self.tally["too small to know"] += 1
        self.get_back(outcomes)
        return outcomes

    def is_taken(self, name):
        """Whether the guard has it as it is, and has not merely left it unread."""
        return all(o.ok for o in archive.verify(self.tree.top / name, store=self.store))

    def get_back(self, outcomes):
        """Some time after a file is called deleted, and before the time is up."""
        tree, names = self.tree, [self.name_of(o.path) for o in outcomes if o.reason == "deleted"]
        for name in filter(tree.lost.__contains__, names):
            if self.rng.random() < 0.5:
                self.pass_days(self.rng.randrange(KEEP_DAYS - 2) // len(names))
            self.repair(name)
            assert name not in tree.lost, f"{name} was called deleted, and does not come back"
        for outcome in outcomes:
            if (name := self.name_of(outcome.path)) in tree.lost and not outcome.ok:
                self.user.restore(name, tree.lost[name].data)

    def take_revived(self, name, data, *, asked):
        assert asked, f"{name} came back unasked"
        super().take_revived(name, data, asked=asked)

    def routine(self):
        """All is read if that is asked for, or if a whole cycle has passed."""
        is_due = self.rng.random() < 0.5 and all(
            file.sound == file.data for file in self.tree.files.values()
        )
        if is_due:
            self.pass_days(CYCLE_DAYS + 1)
        outcomes = self.guard(check=None if is_due else 100)
        return [], [o for o in outcomes if not (o.ok and self.name_of(o.path) == ".")]

    def vouched_for(self, outcomes):
        return self.tree.files.keys() - {self.name_of(o.path) for o in outcomes if not o.ok}

    def pass_days(self, days):
        self.log(f"{days} days pass")
        self.tree.now += days * DAY

    def wait(self):
        """Whoever has had an edit taken out must undo that within the time that is kept."""
        self.user.take_back_mistakes()
        self.pass_days(self.rng.choice([1, 10, 40, 400, 1000]))

    def short_run(self):
        self.guard(check=self.rng.choice([None, 0, 30]))

    def prune(self):
        self.user.take_back_mistakes()
        self.tree.lost.clear()
        self.guard(prune=True)

    def kill_repair(self):
        self.tree.rot()
        point, before = self.rng.randint(1, 12), self.tree.contents()
        self.log(f"guard, killed at write {point}")
        self.tree.later()
        killed_at(point, lambda: archive.guard(self.tree.top, store=self.store, check=100))
        outcomes = archive.guard(self.tree.top, store=self.store, check=100)
        self.check_writes(before, asked=False, may_write=True)
        self.after_a_run(outcomes)
        for name in list(self.tree.lost):  # the run that was killed may have named it
            self.repair(name)

    def lose_database(self):
        """Only that has the names and times that files have got since their parts were written."""
        files = self.tree.files.values()
        if any(file.harm in ("garbage", "slip") or not file.knowable for file in files):
            return
        for file in files:
            file.moved = file.touched = True
        self.log("lose the database")
        (self.parity / LEDGER).unlink(missing_ok=True)

    def lose_part(self):
        """Of a folder in order: its files are then known only by their digests."""
        self.settle()
        name = self.rng.choice(sorted(filter(is_part_name, os.listdir(self.parity))))
        self.log(f"lose {name}")
        (self.parity / name).unlink()
        self.settle()

    def edit_and_regret(self):
        self.settle()
        tree, output = self.tree, self.tree.top.with_name("previous")
        if self.is_ample and (name := tree.pick(lambda file: len(tree.names_of(file)) == 1)):
            old = tree.read(name)
            self.log(f"edit {name}")
            tree.write(name, old + b"regretted", tree.later())
            self.guard()
            self.pass_days(KEEP_DAYS - 3)
            self.guard()
            self.repair(name, previous=True, output=output, force=True)
            assert output.read_bytes() == old, f"what {name} held before is lost"
