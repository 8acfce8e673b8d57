"""Make the golden containers of format 2: `python -m tests.golden.format2.make_containers`.

Format 2 is frozen. Add files if you like; if an existing one changes, the encoder is broken.
Names are SUBJECT.VERDICT.DEFECT.ecc, as in format 1.
"""

from pathlib import Path

import eccstream
from tests.archive.harm import all_of, cut, flips, noise, run_of, zeros

FOLDER = Path(__file__).parent
PAYLOAD_SIZES = {"rotated": 19_000, "fitted": 9000, "flushed": 3000}

_DEFECTS = {
    "rotated": {
        # Two bits in each sector, so that neither erasure nor a CRC alone can mend them.
        "repairable.flips": flips(*range(100, 43 * 1024, 509)),
        "repairable.run": run_of(0, 22 * 1024),
        "repairable.comb": all_of(*(zeros(at, 1024) for at in range(0, 43 * 1024, 6 * 1024))),
        "repairable.slip": cut(1500, 3),
        "beyond_repair.run": zeros(2048, 30 * 1024),
    },
    "fitted": {"repairable.run": run_of(4096, 8192)},
    "flushed": {"repairable.flips": flips(8, 300)},
}


def payload(subject):
    return noise(PAYLOAD_SIZES[subject], subject)


def golden_files():
    encoder, data = eccstream.Encoder("bch"), payload("flushed")
    flushed = [encoder.feed(part) + encoder.flush() for part in (data[:20], data[20:])]
    subjects = {
        "rotated": eccstream.encode(payload("rotated"), code="bch:15,7"),
        "fitted": eccstream.encode(payload("fitted"), code="bch"),
        "flushed": b"".join(flushed) + encoder.finish(),
    }
    files = {}
    for subject, clean in subjects.items():
        files[f"{subject}.clean.ecc"] = clean
        files |= {f"{subject}.{name}.ecc": harm(clean) for name, harm in _DEFECTS[subject].items()}
    return files


if __name__ == "__main__":
    for name, content in golden_files().items():
        (FOLDER / name).write_bytes(content)
