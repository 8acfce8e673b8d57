"""How the golden parts were made. They are never made again."""

import shutil
import tempfile
from pathlib import Path

from eccstream import archive
from tests.archive.harm import noise
from tests.support import write_old

FOLDER = Path(__file__).parent
DELETED = {"gone/a.raw": noise(1500, "a"), "gone/b.raw": noise(700, "b")}
FIRST = {f"2020/{n}.jpg": noise(200 + 90 * n, f"first {n}") for n in range(38)}
SECOND = {"2020/0.jpg": noise(300, "edited"), "2021/é.jpg": noise(200, "new")}
"""It holds a later content of one of the first."""


def lay_out(top, files):
    for name, data in files.items():
        write_old(top / name, data)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        lay_out(top := Path(folder), DELETED)
        write_old(top / "2020/1.jpg", FIRST["2020/1.jpg"])
        archive.guard(top, keep="90d", exclude="/cache")
        shutil.rmtree(top / "gone")
        lay_out(top, FIRST)
        archive.guard(top)
        for name, data in SECOND.items():
            (top / name).parent.mkdir(exist_ok=True)
            (top / name).write_bytes(data)
        archive.guard(top)
        for part in top.glob(".eccstream/part-*"):
            shutil.copy(part, FOLDER)
