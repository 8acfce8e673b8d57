"""Random losses, rot, moves and edits all at once: `python -m tests.sets.test_histories COUNT`."""

import random
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from eccstream import archive
from tests.archive.harm import cut, flips, insert, noise, run_of, zeros
from tests.sets.trees import plant, protect, state
from tests.support import rot, write_old


def damage(rng, size):
    at, length = rng.randrange(size), rng.randint(1, min(size, 3000))
    within = min(length, size - at)
    changes = [
        flips(at),
        zeros(at, within),
        run_of(at, within),
        cut(at, length),
        insert(at, length),
    ]
    return rng.choice([*changes, lambda _: b""])


def history(top, seed):
    rng = random.Random(seed)
    sizes = [rng.choice([0, 1, 700, 700, rng.randrange(30_000)]) for _ in range(40)]
    files = {f"d{n % 5}/e{n % 2}/{n}": noise(size, n % 37) for n, size in enumerate(sizes)}
    protect(plant(top, files), redundancy=rng.choice([15, 60]))
    # The user's own bytes, by inode, so that they can be followed through moves.
    written = {}
    for step in range(rng.randint(1, 8)):
        paths = sorted(path for path in top.glob("*/**/*") if path.is_file())
        path, action = rng.choice(paths), rng.randrange(7)
        status = path.stat()
        if status.st_ino in written:
            continue
        if action == 0:
            path.unlink()
        elif action == 1 and not any(p.stat().st_ino in written for p in path.parent.iterdir()):
            shutil.rmtree(path.parent)
        elif action == 2:
            path.rename(rng.choice(paths).with_name(f"moved{step}"))
        elif action == 3:
            path.parent.rename(path.parent.with_name(f"renamed{step}"))
        elif action == 4:
            path.write_bytes(noise(rng.randrange(100, 5000), f"edit {step}"))
            written[status.st_ino] = path.read_bytes()
        elif action == 5:
            new = write_old(path.with_name(f"new{step}"), noise(status.st_size + 9, step + 99))
            written[new.stat().st_ino] = new.read_bytes()
        elif status.st_size:
            rot(path, damage(rng, status.st_size))
    if rng.random() < 0.3:
        rot(top / "parity.eccs", damage(rng, (top / "parity.eccs").stat().st_size // 30))

    before = state(top, ours=True)
    foreseen = {outcome.path: outcome.status for outcome in archive.verify(top)}
    assert state(top, ours=True) == before
    outcomes = archive.repair(top)
    assert {o.path: o.status.replace("repaired", "repairable") for o in outcomes} == foreseen
    after, originals = state(top), set(files.values())
    for name, (content, *_) in after.items():
        assert content is None or content in originals or before[name] == after[name]
    now = {path.stat().st_ino: path.read_bytes() for path in top.glob("*/**/*") if path.is_file()}
    assert written.items() <= now.items()
    if all(outcome.ok for outcome in outcomes):
        assert originals <= set(now.values())
    assert "repairable" not in {outcome.status for outcome in archive.verify(top)}
    return all(outcome.ok or outcome.status == "modified" for outcome in outcomes)


@pytest.mark.parametrize("seed", range(8))
def test_verify_foresees_the_repair_which_only_ever_writes_original_bytes(tmp_path, seed):
    history(tmp_path, seed)


if __name__ == "__main__":
    whole = 0
    for seed in range(int(sys.argv[1])):
        with tempfile.TemporaryDirectory() as folder:
            try:
                whole += history(Path(folder), seed)
            except AssertionError as error:
                print("seed", seed, "failed at line", error.__traceback__.tb_next.tb_lineno)
    print(whole, "were mended in full")
