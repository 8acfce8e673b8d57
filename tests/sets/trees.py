"""A small folder with every kind of member, and ways to look at folders and outcomes."""

import os
import stat

from eccstream import archive
from eccstream.disk.names import is_ours
from tests.archive.harm import noise
from tests.support import write_old

OLD = 1_500_000_000_987_654_321
FILES = {
    "big": noise(400_000, "big"),
    "docs/a": noise(9_000, "a"),
    "docs/b": noise(12_345, "b"),
    "docs/empty": b"",
    "docs/old/c": noise(700, "c"),
    "one": b"1",
    "zeros": bytes(5000),
    **{f"photos/{n}": noise(30_000 + n, n) for n in range(20)},
}


def plant(top, files=FILES):
    for name, data in files.items():
        write_old(top / name, data)
    return top


def make_tree(top):
    plant(top)
    (top / "docs/void").mkdir(0o750)
    (top / "docs/link").symlink_to("../big")
    (top / "docs/a").chmod(0o751)
    (top / "docs/old").chmod(0o711)
    for name in ("docs/link", "docs/void", "docs/old", "docs"):
        os.utime(top / name, ns=(OLD, OLD), follow_symlinks=False)
    return top


def state(top, *, ours=False):
    """The content, mode and time of all below a folder; of folders, without the time."""
    found = {}
    for path in top.rglob("*"):
        status = path.lstat()
        if stat.S_ISDIR(status.st_mode):
            found[str(path.relative_to(top))] = None, status.st_mode, None
        elif ours or not is_ours(path.name):
            content = os.readlink(path) if path.is_symlink() else path.read_bytes()
            found[str(path.relative_to(top))] = content, status.st_mode, status.st_mtime_ns
    return found


def protect(*paths, **options):
    outcomes = archive.protect(paths, set=True, **options)
    assert [outcome.status for outcome in outcomes] == ["protected"] * len(paths), outcomes
    return outcomes[0]


def news(outcomes, top):
    """What is not plainly clean, by path: the status, and the reason or the old path if any."""
    found = {}
    for outcome in outcomes:
        origin = outcome.extras.get("moved_from")
        # Whether a repair kept what it displaced is the business of test_edits.py alone.
        reason = None if outcome.reason == "displaced_kept" else outcome.reason
        words = [outcome.status, reason, origin and f"from {os.path.relpath(origin, top)}"]
        if (text := " ".join(filter(None, words))) != "clean":
            found[os.path.relpath(outcome.path, top)] = text
    return found


def verify(top, **options):
    return news(archive.verify(top, recursive=True, **options), top)


def repair(top, **options):
    return news(archive.repair(top, recursive=True, **options), top)


def update(top, **options):
    return news(archive.protect(top, set=True, update=True, **options), top)
