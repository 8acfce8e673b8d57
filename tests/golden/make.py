"""Make the golden files of format 1: `python -m tests.golden.make`.

Format 1 is frozen. Add files if you like; if an existing one changes, the encoder is broken.

Names are SUBJECT.VERDICT.DEFECT.SUFFIX. A `.ecc` is a container. A `.bin` is a protected file, and
a `.eccp` its sidecar; each damaged one goes with the clean other.
"""

import tempfile
from pathlib import Path

import eccstream
from tests.archive.forked import protect
from tests.archive.harm import cut, flips, insert, noise, run_of
from tests.support import write_old

FOLDER = Path(__file__).parent
CODES = {"hamming": "hamming:15,11", "secded": "secded:22,16", "rect": "rect:2x3"}
PAYLOAD_SIZES = {**dict.fromkeys(CODES, 2900), "multiframe": 8200, "small": 150}
FILE_SIZE = 6000

_CONTAINER_DEFECTS = {
    "repairable.flips": flips(3, 1500, 3071, 4000),  # a label, a body, a CRC and parity
    "repairable.run": run_of(0, 2048),
    "repairable.slip": cut(1500, 3),
    "beyond_repair.run": lambda data: run_of(1024, len(data) - 1024)(data),
}
_FILE_DEFECTS = {
    "repairable.flips": flips(0, 3000, 5999),
    "repairable.run": run_of(2000, 1000),
    "repairable.slip": insert(1500, 3),
    "beyond_repair.run": lambda data: run_of(0, len(data))(data),
}


def payload(subject):
    return noise(PAYLOAD_SIZES[subject], subject)


def sidecar_of(data, code="secded:72,64"):
    with tempfile.TemporaryDirectory() as folder:
        protect(write_old(Path(folder, "data"), data), "--code", code)
        return Path(folder, "data.eccp").read_bytes()


def _flushed(data):
    encoder = eccstream.Encoder("hamming:7,4")
    frames = [encoder.feed(part) + encoder.flush() for part in (data[:20], data[20:])]
    return b"".join(frames) + encoder.finish()


def _subjects():
    """Each as its name, suffix, clean bytes and defects."""
    for family, code in CODES.items():
        yield family, "ecc", eccstream.encode(payload(family), code=code), _CONTAINER_DEFECTS
        data = noise(FILE_SIZE, family)
        yield family, "bin", data, _FILE_DEFECTS
        yield family, "eccp", sidecar_of(data, code), {"repairable.run": run_of(0, 1024)}
    frames = eccstream.encode(payload("multiframe"), code="secded:13,8", span=4096)
    yield (
        "multiframe",
        "ecc",
        frames,
        {
            "repairable.run": run_of(9 * 1024, 2048),  # across two frames
            "beyond_repair.cut": lambda data: data[: 10 * 1024],  # all but the first frame
        },
    )
    yield "small", "ecc", _flushed(payload("small")), {"repairable.flips": flips(40, 300)}
    yield "small", "bin", payload("small"), {"repairable.cut": cut(0, 150)}
    yield "small", "eccp", sidecar_of(payload("small")), {"repairable.flips": flips(40, 300)}


def golden_files():
    files = {}
    for subject, suffix, clean, defects in _subjects():
        files[f"{subject}.clean.{suffix}"] = clean
        files |= {f"{subject}.{name}.{suffix}": harm(clean) for name, harm in defects.items()}
    return files


if __name__ == "__main__":
    for name, content in golden_files().items():
        (FOLDER / name).write_bytes(content)
