"""Make the golden sidecars of format 2: `python -m tests.golden.format2.make_sidecars`.

Format 2 is frozen. Add files if you like; if an existing one changes, the writer is broken.
A `.bin` is a protected file and a `.eccp` its sidecar; each damaged one goes with the clean other.
"""

import tempfile
from pathlib import Path

from eccstream.codes.spec import parse_spec
from eccstream.parity.spread import Spread
from tests.archive.harm import all_of, cut, flips, insert, noise, run_of, zeros
from tests.sidecar.pairs import Pair

FOLDER = Path(__file__).parent
LAYOUTS = {
    # Its last slab is short, and its last shard lacks a whole one.
    "bands": Spread(parse_spec("bch:31,21"), 19_601, 64, 5),
    "pieces": Spread(parse_spec("bch:63,51"), 70_001, 512, 3),
    "tiny": Spread(parse_spec("bch:1023,913"), 150, 8, 1),
}
_DEFECTS = {
    "bands.bin": {
        "repairable.flips": flips(*range(3, 19_601, 97)),
        "repairable.run": run_of(5000, 8000),
        "repairable.comb": all_of(*(zeros(at, 64) for at in range(0, 19_500, 960))),
        "repairable.slip": insert(1500, 3),
        "beyond_repair.run": run_of(640, 16_000),
    },
    "bands.eccp": {"repairable.run": run_of(0, 1024), "repairable.ruined": run_of(2048, 6000)},
    "pieces.bin": {"repairable.cut": cut(60_000, 10_001)},
    "tiny.bin": {"repairable.cut": cut(0, 150)},
}


def golden_files():
    files = {}
    for subject, layout in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            pair = Pair(folder, noise(layout.size, subject), layout)
        for suffix, clean in (("bin", pair.data), ("eccp", pair.healthy)):
            files[f"{subject}.clean.{suffix}"] = clean
            for name, harm in _DEFECTS.get(f"{subject}.{suffix}", {}).items():
                files[f"{subject}.{name}.{suffix}"] = harm(clean)
    return files


if __name__ == "__main__":
    for name, content in golden_files().items():
        (FOLDER / name).write_bytes(content)
