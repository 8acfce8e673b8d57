"""A folder in use: what people, programs and disks do to it, and the truth about each file.

What the manual names as undecidable does not happen here: damage to a version that no parity has
yet, garbage under a new time (unless a copy has lost all times), a copy of a damaged file, a move
of a file that has next to nothing left, damage to a file that has left its name to an intact copy,
and blanks written under the old time.
"""

import os
from dataclasses import dataclass

from eccstream.disk.names import GUARD_FOLDER, is_ours

SECOND = 10**9
FOLDERS = ["", "p", "p/in", "q"]
NAMES = ["a", "b", "c"]
SIZES = [40, 700, 3000, 3000, 3000, 9000, 20_000]


@dataclass(eq=False)
class File:
    """One inode.

    Attributes:
        data: The version that the user last wrote.
        sound: What it holds when unharmed: `data`, or what a mistaken repair put there.
        mistakable: The version looks like damage, so a repair may put it into an undo file.
        protected: Some parity has been seen to vouch for `sound`.
        harm: What has befallen it since.
        slight: Whether any sidecar is sure to mend that.
        knowable: Whether enough is left of it to know it under another name.
        former: The names that it has left.
        touched, moved: Whether some parity may have another time, or name, for it.
    """

    data: bytes
    sound: bytes
    mistakable: bool = False
    protected: bool = False
    harm: str | None = None
    slight: bool = True
    knowable: bool = True
    touched: bool = False
    moved: bool = False
    former: frozenset[str] = frozenset()


class Tree:
    """Attributes:
    files: By name. Hard links share a `File`.
    lost: What was deleted by accident, and is wanted back.
    edited: Names under which a protected version was plainly edited.
    versions: All that any file was ever meant to hold.
    """

    def __init__(self, top, rng, log):
        self.top, self.rng, self.log = top, rng, log
        self.folders, self.files, self.lost = list(FOLDERS), {}, {}
        self.edited, self.versions = set(), set()
        self.now, self.zone = 1_500_000_000 * SECOND, 0
        shared = self.later() if rng.random() < 0.5 else None
        for folder in self.folders:
            (top / folder).mkdir(exist_ok=True)
            for name in rng.sample(NAMES, rng.randint(1, 2)):
                self.write(os.path.join(folder, name), self.content(), shared or self.later())

    def steps(self):
        """Each as often as it is to be chosen."""
        writes = [self.create, self.edit, self.edit_in_old_time, self.save_anew, self.copy]
        moves = [self.move, self.move, self.rotate, self.rename_aside, self.rename_folder]
        damage = [self.rot, self.rot, self.rot, self.rot, self.crash, self.lose]
        others = [self.link, self.retime, self.delete, self.close_database]
        return writes + moves + damage + others

    # Means

    def later(self):
        self.now += self.rng.randrange(3 * SECOND, 10**5 * SECOND) | 1
        return self.now

    def content(self):
        rng, size = self.rng, self.rng.choice(SIZES)
        kind = rng.randrange(4)
        if kind == 0:
            return bytes(rng.choices(b"etaoin shrdlu\n", k=size))
        if kind == 1:
            return b"HEAD" * (size // 16) + rng.randbytes(size // 2)
        return rng.randbytes(size)

    def pick(self, fits=lambda file: True):
        names = [name for name, file in self.files.items() if fits(file)]
        return self.rng.choice(names) if names else None

    def any_name(self):
        return os.path.join(self.rng.choice(self.folders), self.rng.choice(NAMES))

    def free_name(self):
        names = (os.path.join(folder, name) for folder in self.folders for name in [*NAMES, "z"])
        free = [name for name in names if name not in self.files]
        return self.rng.choice(free) if free else None

    def names_of(self, file):
        return [name for name, other in self.files.items() if other is file]

    def read(self, name):
        with open(f"{self.top}/{name}", "rb") as file:
            return file.read()

    def time_of(self, name):
        return os.stat(f"{self.top}/{name}").st_mtime_ns

    def put(self, name, data, time):
        with open(f"{self.top}/{name}", "wb") as file:
            file.write(data)
        os.utime(f"{self.top}/{name}", ns=(time, time))

    def contents(self):
        """Of all the user's files that are there."""
        found = {}
        for above, folders, names in os.walk(self.top):
            folders[:] = set(folders) - {GUARD_FOLDER}
            inside = above[len(str(self.top)) + 1 :]
            paths = (os.path.join(inside, name) for name in names if not is_ours(name))
            found |= {path: self.read(path) for path in paths}
        return dict(sorted(found.items()))

    def write(self, name, data, time, *, mistakable=False):
        """In place, and so under all its names."""
        names = self.names_of(self.files[name]) if name in self.files else [name]
        if not mistakable and name in self.files and self.files[name].protected:
            is_news = data not in self.versions and not self.files[name].moved
            self.edited.update(names if is_news else ())
        else:
            self.edited.difference_update(names)
        self.put(name, data, time)
        self.files |= dict.fromkeys(names, File(data, data, mistakable))
        self.versions.add(data)
        self.lost.pop(name, None)

    def remove(self, name):
        (self.top / name).unlink()
        self.edited.discard(name)
        return self.files.pop(name)

    def rename(self, source, target):
        self.log(f"move {source} {target}")
        (self.top / source).rename(self.top / target)
        self.files[target] = self.files.pop(source)
        self.files[target].moved = True
        self.files[target].former |= {source}
        self.edited -= {source, target}
        self.lost.pop(target, None)

    def spare_copies(self):
        """A file whose name an identical one has taken is only a copy, and has no parity."""
        for name, file in self.files.items():
            heirs = (self.files.get(old) for old in file.former if file.moved)
            if any(heir and heir is not file and heir.sound == file.sound for heir in heirs):
                self.put(name, file.sound, self.time_of(name))
                file.harm, file.knowable, file.protected = None, True, False

    def changed(self, data):
        rng, at = self.rng, self.rng.randrange(len(data) + 1)
        new = bytes(rng.choices(range(1, 255), k=rng.choice([3, 30, 600])))
        kind = rng.choice(["overwrite", "overwrite", "append", "insert", "remove", "rewrite"])
        self.log(f"  {kind} at {at} of {len(data)}")
        return {
            "overwrite": data[:at] + new + data[at + len(new) :],
            "append": data + new,
            "insert": data[:at] + new + data[at:],
            "remove": data[: at // 2] + data[at:],
            "rewrite": rng.randbytes(len(data)),
        }[kind]

    def flipped(self, data):
        data, places = bytearray(data), range(0, len(data), 4)
        for at in self.rng.sample(places, min(len(places), self.rng.randint(1, 3))):
            data[at] ^= 1 << self.rng.randrange(8)
        return bytes(data)

    # What people and programs do

    def create(self):
        name, data = self.any_name(), self.content()
        self.log(f"create {name} of {len(data)}")
        self.write(name, data, self.later())

    def edit(self, name=None):
        name, is_subtle = name or self.pick(), self.rng.random() < 0.2
        self.log(f"edit {name}{' by a few bits' * is_subtle}")
        old, was_mistakable = self.read(name), self.files[name].mistakable
        data = self.flipped(old) if is_subtle else self.changed(old)
        # What is only cut, or was damaged or in doubt before, may still look like damage.
        is_subtle |= was_mistakable or bool(self.files[name].harm) or len(data) <= len(old) // 2
        self.write(name, data, self.later(), mistakable=is_subtle or old.startswith(data))

    def edit_in_old_time(self):
        if name := self.pick(lambda file: not file.harm):
            self.log(f"edit {name} in its old time")
            self.write(name, self.changed(self.read(name)), self.time_of(name), mistakable=True)

    def save_anew(self):
        """As editors do: the name gets another inode."""
        name = self.pick()
        self.log(f"save {name} anew")
        data, old = self.changed(self.read(name)) + b"saved", self.remove(name)
        self.write(name, data, self.later(), mistakable=old.mistakable)

    def copy(self):
        source, target = self.pick(lambda file: not file.harm), self.any_name()
        if source and self.files.get(target) is not self.files[source]:
            keeps_time = self.rng.random() < 0.6
            self.log(f"copy {source} {target}{' with its time' * keeps_time}")
            time = self.time_of(source) if keeps_time else self.later()
            mistakable = keeps_time or self.files[source].mistakable
            self.write(target, self.read(source), time, mistakable=mistakable)

    def link(self):
        source, target = self.pick(), self.free_name()
        if target:
            self.log(f"link {source} {target}")
            os.link(self.top / source, self.top / target)
            self.files[target] = self.files[source]
            self.files[target].moved = True
            self.lost.pop(target, None)

    def move(self):
        source, target = self.pick(lambda file: file.knowable), self.any_name()
        if source and self.files.get(target) is not self.files[source]:
            self.rename(source, target)
            if self.rng.random() < 0.3:
                self.touch(target)

    def rotate(self):
        """As logs are rotated, or two files swapped."""
        first, second = (self.pick(lambda file: file.knowable) for _ in range(2))
        if first and self.files[first] is not self.files[second] and (spare := self.free_name()):
            self.rename(second, spare)
            self.rename(first, second)
            if self.rng.random() < 0.4:
                self.rename(spare, first)

    def rename_aside(self):
        """As `sed -i.bak` does."""
        name, spare = self.pick(lambda file: file.knowable), self.free_name()
        if name and spare:
            self.rename(name, spare)
            self.log(f"write {name} from {spare}")
            data = self.changed(self.files[spare].data) + b"edited"
            self.write(name, data, self.later(), mistakable=self.files[spare].mistakable)

    def rename_folder(self):
        old = self.rng.choice(self.folders[1:])
        new, below = f"{old}{self.rng.randrange(10)}", f"{old}/"
        inside = [file for name, file in self.files.items() if name.startswith(below)]
        if not all(file.knowable for file in inside) or (self.top / new).exists():
            return
        self.log(f"move {old}/ {new}/")
        (self.top / old).rename(self.top / new)

        def renamed(name):
            return new + name[len(old) :] if f"{name}/".startswith(below) else name

        self.folders = list(map(renamed, self.folders))
        self.files = {renamed(name): file for name, file in self.files.items()}
        self.lost = {name: file for name, file in self.lost.items() if renamed(name) == name}
        self.edited = {name for name in self.edited if renamed(name) == name}
        for file in inside:
            file.moved = True

    def touch(self, name):
        if self.files[name].harm not in ("garbage", "slip"):
            self.log(f"touch {name}")
            os.utime(self.top / name, ns=(self.later(),) * 2)
            self.files[name].touched = True

    def retime(self):
        """One file is touched, or the whole tree is copied to another kind of disk."""
        if self.rng.random() < 0.4:
            self.touch(self.pick())
            return
        tick = self.rng.choice([1, 100, SECOND, 2 * SECOND])
        zone = self.rng.choice([0, 0, 3600, -3600, 19_800]) * SECOND
        self.log(f"retime {tick=} {zone=}")
        for name, time in [(name, self.time_of(name)) for name in self.files]:
            os.utime(self.top / name, ns=(time - time % tick + zone - self.zone,) * 2)
        self.zone = zone

    def lose_times(self):
        """As `cp -r` does."""
        self.log("lose all times")
        start = self.later()
        for number, (name, file) in enumerate(self.files.items()):
            os.utime(self.top / name, ns=(start + 1_000_003 * number,) * 2)
            file.touched = True

    def delete(self, name=None):
        name = name or self.pick()
        self.log(f"delete {name}")
        self.remove(name)

    def close_database(self):
        """A program edits one file and deletes another, in the same folder or below."""
        name = self.pick()
        below = os.path.join(os.path.dirname(name), "")
        others = [other for other in self.files if other.startswith(below) and other != name]
        if others:
            self.edit(name)
            self.delete(self.rng.choice(others))

    # What disks and accidents do

    def lose(self):
        name = self.pick(lambda f: f.protected and f.sound == f.data and not f.moved)
        if name:
            self.log(f"lose {name}")
            file = self.remove(name)
            if not self.names_of(file):
                self.lost[name] = file

    def rot(self):
        self.harm(["flips", "flips", "blank", "garbage", "slip", "cut"], new_time=False)

    def crash(self):
        self.harm(["cut", "stub", "zeros", "blank", "flips"], new_time=True)

    def harm(self, kinds, *, new_time):
        name = self.pick(lambda file: file.protected and not file.harm and len(file.sound) > 30)
        if not name:
            return
        rng, file, data, kind = self.rng, self.files[name], self.read(name), self.rng.choice(kinds)
        at = rng.randrange(len(data)) // 512 * 512
        block = data[at : at + 512]
        is_unfit = {"blank": len(block) < 512, "stub": len(data) < 2000}
        if is_unfit.get(kind) or (kind in ("garbage", "slip") and file.touched):
            kind = "flips"
        damaged, left = {
            "flips": (self.flipped(data), len(data)),
            "blank": (data[:at] + bytes(len(block)) + data[at + 512 :], len(data) - 1500),
            "garbage": (data[:at] + rng.randbytes(len(block)) + data[at + 512 :], len(data) - 1500),
            "slip": (data[:at] + data[at + 7 :], len(data) - 1500),
            "cut": (data[:at], at - 512),
            "stub": (data[:100], 0),
            "zeros": (bytes(len(data)), 0),
        }[kind]
        if left > 0 or not file.moved:
            self.log(f"harm {name}: {kind} at {at} of {len(data)}{', new time' * new_time}")
            self.put(name, damaged, self.later() if new_time else self.time_of(name))
            file.harm, file.knowable, file.slight = kind, left > 0, kind not in _GRAVE
            file.touched |= new_time


_GRAVE = "cut", "stub", "zeros"
