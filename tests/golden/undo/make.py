"""How the golden undo files were made. They are never made again."""

import shutil
import tempfile
from pathlib import Path

from eccstream import archive
from tests.archive.harm import all_of, cut, insert, noise, run_of, splice, zeros
from tests.support import MIB, rot, write_old

DATA = noise(40_001, "undo")
VERSIONS = [
    all_of(run_of(100, 50), zeros(1000, 700), splice(3000, 100, b"\xff" * 100))(DATA),
    all_of(cut(9000, 33), insert(40_001 - 33, 10))(DATA),
    run_of(20_000, 5)(DATA),
]
"""Each was written under the old time and then repaired. The last repair was undone."""
LONG = noise(2 * MIB + 9, "long")
LONG_VERSION = run_of(MIB - 20, 40)(LONG)
"""Content of several leaves, which was repaired once."""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive.protect(path := write_old(Path(folder, "data"), DATA))
        for version in VERSIONS:
            rot(path, lambda _, version=version: version)
            archive.repair(path)
        archive.repair(path, undo=True)
        shutil.copy(Path(folder, "data.eccu"), Path(__file__).with_name("three_repairs.eccu"))
        archive.protect(path := write_old(Path(folder, "long"), LONG))
        rot(path, lambda _: LONG_VERSION)
        archive.repair(path)
        shutil.copy(Path(folder, "long.eccu"), Path(__file__).with_name("long.eccu"))
