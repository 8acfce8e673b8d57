"""A user who knows what each file should hold, and does only what the messages say."""

import os
import re

from eccstream.cli.advice import advised


class User:
    def __init__(self, history):
        self.history, self.tree, self.is_undoing = history, history.tree, False

    def is_content(self):
        contents = self.tree.contents()
        is_right = all(contents[name] == file.data for name, file in self.tree.files.items())
        for name, file in self.tree.lost.items() if is_right else ():
            assert file.data in contents.values(), f"{name} is gone in silence"
        self.tree.lost.clear()
        return is_right

    def take_back_mistakes(self):
        """'If that was an edit, repair --undo puts it back.' Each undo goes back one repair."""
        tree = self.tree
        for name in list(tree.files):
            while (file := tree.files[name]).sound != file.data and not file.harm:
                self.is_undoing = True
                outcomes = self.history.repair(*tree.names_of(file), undo=True)
                self.is_undoing = False
                assert any(o.reason == "undone" for o in outcomes), f"the edit of {name} is lost"
                file.protected, file.mistakable, file.touched = False, True, True

    def follow(self, complaints):
        """One piece of advice for each file. Those about a set as a whole come second."""
        advice = {}
        for outcome in complaints:
            name = self.history.name_of(outcome.path)
            advice[name] = f"{advice.get(name, '')} {advised(outcome)}"
            self.check_promise(name, outcome)
        sets = {name: words for name, words in advice.items() if self.is_parity(name)}
        done = [self.see_to(name, words) for name, words in advice.items() if name not in sets]
        for name, words in () if any(done) else sets.items():
            self.see_to_set(name, words)

    def is_parity(self, name):
        return name.endswith(".eccs")

    def check_promise(self, name, outcome):
        """Parity that is enough must not be said to fall short."""
        history, file = self.history, self.tree.files.get(name)
        is_shared = "set" in outcome.extras or "guard" in outcome.extras
        is_ample = history.is_ample and is_shared
        assert not (is_ample and outcome.reason in ("member_lost", "parity_exceeded")), name
        if file and file.harm and file.slight and not is_shared:
            assert outcome.reason != "parity_exceeded" or file.mistakable, f"{name} is given up"

    def see_to(self, name, words):
        tree, file = self.tree, self.tree.files.get(name)
        if file and tree.read(name) != file.data:
            return self.get_mended(name, file, words)
        if name in tree.lost:
            return self.get_back(name, words)
        if "protect --accept" in words:
            self.accept([name])
            return True
        return False

    def get_mended(self, name, file, words):
        tree, force = self.tree, "repair -f" in words
        if "move it back into its old folder" in words:
            old = self.history.name_of(re.findall(r"moved from ([^;]+);", words)[0])
            (tree.top / old).parent.mkdir(parents=True, exist_ok=True)
            tree.rename(name, name := f"{old}.{len(self.history.lines)}")
        elif "give it its old name" in words and not force:
            return self.give_old_name(name, file, words)
        if force:
            words = self.repair(name, force=True)
        if "repair --from COPY" in words and tree.read(name) != file.sound:
            how = {"force": True} if force else {"recursive": True}  # added to the same command
            self.repair(name if force else "", copies=self.backup(file.sound), **how)
        return tree.read(name) == tree.files[name].sound

    def give_old_name(self, name, file, words):
        """Whatever has that name now is moved aside."""
        tree, olds = self.tree, set(re.findall(r"seems to be (\S+),", words))
        if len(olds) > 1:  # this user does not remember which it was
            self.restore(name, file.data)
            return True
        old = self.history.name_of(olds.pop())
        (tree.top / old).parent.mkdir(parents=True, exist_ok=True)
        if old in tree.files:
            tree.rename(old, f"{old}.{len(self.history.lines)}")
        tree.rename(name, old)
        return True

    def get_back(self, name, words):
        data = self.tree.lost[name].data
        if "repair PATH brings it back" in words:
            words += self.repair(name)
        if name in self.tree.lost and "repair --from COPY" in words:
            self.repair(name, copies=self.backup(data))
        if name in self.tree.lost and "restore it" in words:
            self.restore(name, data)
        return name not in self.tree.lost

    def repair(self, name, **options):
        """Return the advice that it gives."""
        complaints = [o for o in self.history.repair(name, **options) if not o.ok]
        for outcome in complaints:
            self.check_promise(name, outcome)
        return " ".join(map(advised, complaints))

    def backup(self, data):
        self.history.tally["from a backup"] += 1
        (path := self.tree.top.with_name("backup")).write_bytes(data)
        return path

    def restore(self, name, data):
        self.history.log(f"restore {name} from a backup")
        self.history.tally["from a backup"] += 1
        self.tree.write(name, data, self.tree.later(), mistakable=True)

    def accept(self, names):
        """'To give it up, name it in the same protect --accept.'"""
        tree, outcomes = self.tree, self.history.protect(*names, accept=True)
        self.history.tally["accepted"] += 1
        for file in tree.files.values():  # it may have been all that said where one came from
            file.mistakable |= file.moved
        in_the_way = [self.history.name_of(o.path) for o in outcomes if o.reason == "cannot_carry"]
        for name in dict.fromkeys(in_the_way):
            file = tree.files.get(name) or tree.lost.get(name)
            if file and (name in tree.lost or tree.read(name) != file.data):
                self.restore(name, file.data)
        if set(in_the_way) - set(names):
            self.accept([*dict.fromkeys(names + in_the_way)])

    def see_to_set(self, name, words):
        if "protect -r --prune" in words:
            self.history.prune()
        elif "remove its parity" in words:
            self.history.log(f"remove {name}")
            os.remove((self.history.store or self.tree.top) / name)
