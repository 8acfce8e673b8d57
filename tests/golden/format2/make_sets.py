"""Make the golden sets: `python -m tests.golden.format2.make_sets`.

Format 2 is frozen, so a file that is there is never made again. The folder that they all guard is
made by `make_folder`, since git keeps neither times nor empty folders.
"""

import os
import tempfile
from pathlib import Path

from eccstream import archive
from tests.archive.harm import flips, noise, zeros

FOLDER = Path(__file__).parent
# Each entry in the set's order: its mode, and a file's size or a link's target.
ENTRIES = {
    "Z": (0o600, 1),
    "a": (0o1775, None),
    "a/empty": (0o444, 0),
    "a/link": (0o777, "../b"),
    "a/void": (0o700, None),
    "a/é": (0o755, 700),
    "a.txt": (0o644, 1500),
    "b": (0o644, 20_000),
}
CODES = {"folder": "bch", "short": "bch:15,5"}
_DEFECTS = {
    "repairable.flips": flips(20, 3000),
    "repairable.headless": lambda data: zeros(0, len(data) * 2 // 5)(data),
}


def time_of(name):
    """One before 1970, and the rest after, each with its own nanoseconds."""
    return (list(ENTRIES).index(name) - 1) * 400_000_000_123_456_789


def make_folder(top):
    top.mkdir()
    for name, (mode, content) in ENTRIES.items():
        if isinstance(content, str):
            (top / name).symlink_to(content)
            continue
        if content is None:
            (top / name).mkdir()
        else:
            (top / name).write_bytes(noise(content, name))
        (top / name).chmod(mode)
    top.chmod(0o755)
    for name in ENTRIES:
        os.utime(top / name, ns=(time_of(name),) * 2, follow_symlinks=False)
    os.utime(top, (0, 0))
    return top


def new_set(parent, subject):
    top = make_folder(parent / subject)
    archive.protect(top, set=True, code=CODES[subject], exclude="*.tmp")
    return top / "parity.eccs"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as parent:
        files = {f"{name}.clean": new_set(Path(parent), name).read_bytes() for name in CODES}
    files |= {f"short.{name}": harm(files["short.clean"]) for name, harm in _DEFECTS.items()}
    for name, content in files.items():
        if not (FOLDER / f"{name}.eccs").exists():
            (FOLDER / f"{name}.eccs").write_bytes(content)
