"""Pass files between Linux and Windows. `make test-windows` runs this, on Linux."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.archive.forked import cli
from tests.archive.harm import cut, flips, noise
from tests.sets import trees
from tests.support import rot

SCRIPT = Path(__file__).parents[2] / ".ci/windows"
FILES = {**trees.FILES, "写真/Ελλάδα 😀.jpg": noise(20_000, "photo")}
ROUTINES = {
    "guard": (["guard"], ["repair", "-r", "--restore"]),
    "set": (["protect", "--set"], ["repair"]),
    "sidecars": (["protect", "-r"], ["repair", "-r"]),
}


def windows(*words):
    """The exit status, and each file's line by its name."""
    words = [f"Z:{word}".replace("/", "\\") if isinstance(word, Path) else word for word in words]
    command = [SCRIPT, "python", "-I", "-m", "eccstream", *words, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "Traceback" not in done.stdout, done.stdout
    return done.returncode, [json.loads(line) for line in done.stdout.splitlines()]


def linux(*words):
    done = cli(*words, "--json")
    return done.exit, done.lines


def state(top):
    """Contents, and times as finely as Windows keeps them."""
    found = trees.state(top).items()
    return {
        name: (data, time and time // 100)
        for name, (data, _, time) in found
        if not name.startswith(".eccstream")
    }


@pytest.mark.parametrize("routine", ROUTINES)
@pytest.mark.parametrize(("protects", "repairs"), [(windows, linux), (linux, windows)])
def test_what_one_protects_the_other_repairs(tmp_path, routine, protects, repairs):
    top, (protect, repair) = trees.plant(tmp_path / "top", FILES), ROUTINES[routine]
    healthy = state(top)
    assert protects(*protect, top)[0] == 0
    rot(top / "big", cut(100_000, 77))
    rot(top / "写真/Ελλάδα 😀.jpg", flips(7, 9000))
    if routine != "sidecars":
        shutil.rmtree(top / "docs/old")
    status, lines = repairs(*repair, top)
    assert (status, state(top)) == (0, healthy), lines
    assert protects("verify", "-r", top)[0] == 0


def test_names_that_windows_cannot_have_are_reported_and_the_rest_repaired(tmp_path):
    strange = ["..\\outside", "C:drive", "big:stream", "CON", "nul.txt/in", "one.", "one ", "ONE"]
    strange += ["DOCS/x", os.fsdecode(b"caf\xe9")]
    top = trees.plant(tmp_path / "top", FILES)
    healthy = state(top)
    trees.protect(
        trees.plant(top, {name: noise(50, number) for number, name in enumerate(strange)})
    )
    for first in {name.partition("/")[0] for name in strange}:
        (shutil.rmtree if (top / first).is_dir() else os.unlink)(top / first)
    (top / "photos/3").unlink()
    rot(top / "big", flips(5))
    status, lines = windows("repair", "--force", top)
    assert (status, state(top), os.listdir(tmp_path)) == (1, healthy, ["top"]), lines
    refused = [line["path"] for line in lines if "Windows" in (line["message"] or "")]
    assert all(
        any(path.endswith(name.replace("/", "\\")) for path in refused) for name in strange
    ), lines
