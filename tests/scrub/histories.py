"""Drive a tree through random edits, copies, moves, time changes, rot and the weekly scrub.

After each scrub, every version that the user wrote and did not replace must be in its file or a
copy, or come back by undo; or else the scrub must have failed and kept that version's parity.

    python -m tests.scrub.histories 10000 [FIRST_SEED]

What the guide names as undecidable does not happen here: damage before a version's first scrub,
garbage under a new time, a copy of a damaged file, a move of a file that has next to nothing left,
and blanks written under the old time.
"""

import os
import random
import shutil
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from eccstream import archive
from eccstream.sidecar.examiner import open_sidecar
from eccstream.sidecar.fingerprint import recorded_fingerprint

SECOND = 10**9
NAMES = ["a", "b", "c", "d", "sub/a", "sub/e", "sub/deep/f"]
SIZES = [40, 700, 3000, 3000, 3000, 9000, 40_000]
STEPS = 11


@dataclass
class Wanted:
    """Attributes:
    data: The version that the user last wrote.
    sound: What the file held when nothing was wrong with it: `data`, or what a repair put there.
    parity: The digest of `sound` as a sidecar has it, if one does.
    harm: What has befallen the file since.
    touched: Whether it has got a new time since.
    moved: Whether it has got a new name since.
    knowable: Whether enough is left of it to know it under another name.
    """

    data: bytes
    sound: bytes
    parity: bytes | None = None
    harm: str | None = None
    touched: bool = False
    knowable: bool = True
    moved: bool = False


class History:
    def __init__(self, seed, folder):
        self.rng, self.folder, self.tree = random.Random(seed), folder, folder / "tree"
        self.store = folder / "store" if seed % 3 == 0 else None
        self.files, self.log, self.tally = {}, [], Counter()
        self.now = 1_500_000_000 * SECOND
        (self.tree / "sub/deep").mkdir(parents=True)

    def run(self):
        rng = self.rng
        shared = self.later() if rng.random() < 0.6 else None
        for name in rng.sample(NAMES, 4):
            self.write(name, self.content(), shared or self.later())
        self.scrub()
        steps = [self.create, self.edit, self.edit_in_old_time, self.copy, self.move, self.rotate]
        steps += [self.retime, self.rot, self.rot, self.crash, self.delete, *[self.scrub] * 3]
        for step in rng.choices(steps, k=STEPS):
            if self.files:
                step()
        self.scrub()
        return self.tally

    def later(self):
        self.now += self.rng.randrange(3 * SECOND, 10**5 * SECOND) | 1
        return self.now

    def content(self):
        rng, size = self.rng, self.rng.choice(SIZES)
        kind = rng.randrange(4)
        if kind == 0:
            return bytes(rng.choices(b"etaoin shrdlu\n", k=size))
        return (
            rng.randbytes(size) if kind > 1 else b"HEAD" * (size // 16) + rng.randbytes(size // 2)
        )

    def pick(self, fits=lambda wanted: True):
        names = [name for name, wanted in self.files.items() if fits(wanted)]
        return self.rng.choice(names) if names else None

    def read(self, name):
        path = self.tree / name
        return path.read_bytes(), path.stat().st_mtime_ns

    def put(self, name, data, time):
        (self.tree / name).write_bytes(data)
        os.utime(self.tree / name, ns=(time, time))

    def write(self, name, data, time):
        self.put(name, data, time)
        self.files[name] = Wanted(data, data)

    def changed(self, data):
        rng, at = self.rng, self.rng.randrange(len(data) + 1)
        new = bytes(rng.choices(range(1, 255), k=rng.choice([3, 30, 600])))
        kind = rng.choice(["overwrite", "overwrite", "append", "insert", "remove", "rewrite"])
        self.log.append(kind)
        return {
            "overwrite": data[:at] + new + data[at + len(new) :],
            "append": data + new,
            "insert": data[:at] + new + data[at:],
            "remove": data[: at // 2] + data[at:],
            "rewrite": rng.randbytes(len(data)),
        }[kind]

    def create(self):
        name = self.rng.choice(NAMES)
        self.log.append(f"create {name}")
        self.write(name, self.content(), self.later())

    def edit(self):
        name = self.pick()
        self.log.append(f"edit {name}")
        data = self.read(name)[0]
        self.write(
            name,
            self.changed(data) if self.rng.random() < 0.8 else self.flipped(data),
            self.later(),
        )

    def edit_in_old_time(self):
        if name := self.pick(lambda wanted: not wanted.harm):
            self.log.append(f"edit {name} in its old time")
            data, time = self.read(name)
            self.write(name, self.changed(data), time)

    def copy(self):
        source, target = self.pick(lambda wanted: not wanted.harm), self.rng.choice(NAMES)
        if source and source != target:
            keeps_time = self.rng.random() < 0.6
            self.log.append(f"copy {source} {target} {keeps_time=}")
            data, time = self.read(source)
            self.write(target, data, time if keeps_time else self.later())

    def move(self):
        source, target = self.pick(lambda wanted: wanted.knowable), self.rng.choice(NAMES)
        if source and source != target:
            self.rename(source, target)
            if self.rng.random() < 0.3:
                self.touch(target)

    def rotate(self):
        """As logs are rotated, or two files swapped."""
        free = [name for name in NAMES if name not in self.files]
        movable = [name for name, wanted in self.files.items() if wanted.knowable]
        if free and len(movable) > 1:
            (first, second), spare = self.rng.sample(movable, 2), self.rng.choice(free)
            self.rename(second, spare)
            self.rename(first, second)
            if self.rng.random() < 0.4:
                self.rename(spare, first)

    def rename(self, source, target):
        self.log.append(f"move {source} {target}")
        (self.tree / source).rename(self.tree / target)
        self.files[target] = self.files.pop(source)
        self.files[target].moved = True

    def touch(self, name):
        if self.files[name].harm != "garbage":
            self.log.append(f"touch {name}")
            self.put(name, self.read(name)[0], self.later())
            self.files[name].touched = True

    def retime(self):
        """One file is touched, or the whole tree is copied to another kind of disk."""
        if self.rng.random() < 0.4:
            return self.touch(self.pick())
        tick = self.rng.choice([1, 100, SECOND, 2 * SECOND])
        shift = self.rng.choice([0, 0, 3600, -3600, 19_800]) * SECOND
        self.log.append(f"retime {tick=} {shift=}")
        for name in self.files:
            data, time = self.read(name)
            self.put(name, data, time - time % tick + shift)
        return None

    def flipped(self, data):
        data = bytearray(data)
        for at in self.rng.sample(
            range(0, len(data), 4), min(len(data) // 4, self.rng.randint(1, 3))
        ):
            data[at] ^= 1 << self.rng.randrange(8)
        return bytes(data)

    def harm(self, kinds, new_time):
        name = self.pick(
            lambda wanted: wanted.parity and not wanted.harm and len(wanted.sound) > 30
        )
        if not name:
            return
        rng, (data, time), kind = self.rng, self.read(name), self.rng.choice(kinds)
        at = rng.randrange(len(data)) // 512 * 512
        block = data[at : at + 512]
        if (kind == "blank" and len(block) < 512) or (
            kind == "garbage" and self.files[name].touched
        ):
            kind = "flips"
        damaged = {
            "flips": self.flipped(data),
            "blank": data[:at] + bytes(len(block)) + data[at + 512 :],
            "garbage": data[:at] + rng.randbytes(len(block)) + data[at + 512 :],
            "cut": data[:at],
            "zeros": bytes(len(data)),
        }[kind]
        left = {"cut": at - 512, "flips": len(data), "zeros": 0}.get(kind, len(data) - 1500)
        wanted = self.files[name]
        if left > 0 or not wanted.moved:
            self.log.append(f"harm {name}: {kind} at {at} {new_time=}")
            self.put(name, damaged, self.later() if new_time else time)
            wanted.harm, wanted.knowable = kind, left > 0

    def rot(self):
        self.harm(["flips", "flips", "blank", "garbage", "cut"], new_time=False)

    def crash(self):
        self.harm(["cut", "zeros", "blank", "flips"], new_time=True)

    def delete(self):
        name = self.pick()
        self.log.append(f"delete {name}")
        (self.tree / name).unlink()
        del self.files[name]

    def scrub(self):
        prune = self.rng.random() < 0.5
        options = {"recursive": True, "store": self.store}
        outcomes = archive.protect(self.tree, update=True, prune=prune, **options)
        outcomes += archive.repair(self.tree, **options)
        said = [(os.path.relpath(o.path, self.tree), o.status, o.reason) for o in outcomes]
        self.log.append(f"scrub {prune=}: " + ", ".join(f"{a} {b} {c or ''}" for a, b, c in said))
        failed = not all(outcome.ok for outcome in outcomes)
        last = {name: status for name, status, _ in said}
        for name, wanted in self.files.items():
            data = self.read(name)[0]
            if data == wanted.data:
                self.tally["there"] += 1
            elif any(wanted.data in self.undone(copy) for copy in self.files):
                self.tally["by undo"] += 1
            elif self.holding(wanted.data) and last[name] == "clean":
                self.tally["in a copy"] += 1
                wanted.data, wanted.parity, wanted.harm = data, None, "given up"
                continue
            else:
                assert failed, f"{name} is lost in silence"
                parity = map(vouched_for, (self.store or self.tree).rglob("*.eccp"))
                assert wanted.parity in parity, f"{name} has lost its parity"
                self.tally["reported"] += 1
                continue
            if last[name] in ("clean", "repaired"):
                wanted.knowable, wanted.moved = True, False
                wanted.sound, wanted.harm, wanted.touched = data, None, False
                own = self.beside(name, ".eccp")
                moved = any(
                    "moved_from" in o.extras
                    for o in outcomes[-len(last) :]
                    if o.path == str(self.tree / name)
                )
                wanted.parity = None if moved else vouched_for(own)

    def holding(self, data):
        return [name for name in self.files if self.read(name)[0] == data]

    def beside(self, name, suffix):
        return (self.store or self.tree) / f"{name}{suffix}"

    def undone(self, name):
        """Each version that undo gives in turn, on a copy."""
        if not self.beside(name, ".eccu").exists():
            return
        scratch = self.folder / "scratch"
        shutil.rmtree(scratch, ignore_errors=True)
        shutil.copytree(self.folder, scratch, ignore=shutil.ignore_patterns("scratch"))
        store = self.store and scratch / "store"
        if store:
            (store / ".ecc-store").write_text(str(scratch / "tree"))
        while archive.repair(scratch / "tree" / name, undo=True, store=store)[0].ok:
            yield (scratch / "tree" / name).read_bytes()


def vouched_for(sidecar):
    with open_sidecar(str(sidecar)) as (reader, _):
        return recorded_fingerprint(reader)


def check(seed, parent=None):
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        history = History(seed, Path(folder).resolve())
        try:
            return history.run()
        except Exception as error:
            error.add_note("\n".join([f"seed {seed}:", *history.log]))
            raise


def main(count, first=0):
    in_memory = "/dev/shm" if os.path.isdir("/dev/shm") else None
    tally = Counter()
    for seed in range(first, first + count):
        try:
            tally += check(seed, in_memory)
        except AssertionError as error:
            tally["FAILED"] += 1
            print(error, *error.__notes__, "", sep="\n", flush=True)
    print(f"{count} histories:", dict(tally))
    return bool(tally["FAILED"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
