"""Seeded trials of random damage. Tests run a few; `python -m tests.stream.trials N` runs many.

A seed means the same for ever: new codes get a list of their own. An input that once failed is kept
as files in regressions/.
"""

import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

import eccstream
from eccstream.codes.spec import parse_spec
from eccstream.damage import flip_at_rate
from eccstream.disk.reading import open_regular
from eccstream.outcome import Status
from eccstream.repair.driver import verify_file
from eccstream.sidecar.examiner import SidecarExaminer
from eccstream.sidecar.layout import choose_layout
from eccstream.sidecar.mending import mend, renew
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.events import Lost, Payload, Placed
from eccstream.stream.strength import longest_run
from tests.support import rot, write_old

CODES = [
    *["secded:72,64"] * 4,
    *["secded:8,4", "secded:22,16", "secded:64,57", "hamming:3,1", "hamming:7,4"],
    *["hamming:12,8", "hamming:255,247", "rect:1x1", "rect:2x3", "rect:8x8"],
]
LONG_CODES = [
    *["bch"] * 4,
    *["bch:1023,913", "bch:511,448", "bch:255,223", "bch:100,79", "bch:63,45", "bch:15,7"],
]
HARMS = ["flips", "run", "zeros", "cut", "insert", "swap", "copy", "stutter", "foreign", "blocks"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def log_uniform(rng, most):
    return int(np.exp(rng.uniform(0, np.log(most + 1))))


def content(rng, size):
    """Random bytes, or what fools a decoder: zeros, a short period, containers."""
    kind = rng.integers(6)
    if kind == 0:
        return bytes(size)
    unit = rng.bytes(size if kind > 2 else int(rng.integers(1, 300)))
    if kind == 1:
        encoder = eccstream.Encoder(live=True)
        unit = encoder.feed(unit) + encoder.finish()
    return (unit * (size // max(1, len(unit)) + 1))[:size]


def encoded(rng, code, span, data):
    """A container, sometimes with flushed frames."""
    if rng.integers(4):
        return eccstream.encode(data, code, span)
    encoder = eccstream.Encoder(code, span, live=bool(rng.integers(2)))
    cuts = [0, *sorted(rng.integers(0, len(data) + 1, 4)), len(data)]
    parts = [encoder.feed(data[a:b]) + encoder.flush() for a, b in pairwise(cuts)]
    return b"".join(parts) + encoder.finish()


def harm(rng, data, foreign):
    """One kind of damage, of any extent."""
    kind, data = pick(rng, HARMS), bytearray(data)
    length = min(len(data), log_uniform(rng, len(data)))
    at, other = (int(rng.integers(len(data) - length + 1)) for _ in range(2))
    at = pick(rng, [at, at, at, 0, len(data) - length])
    if rng.integers(2):
        at, other, length = at // 1024 * 1024, other // 1024 * 1024, length // 1024 * 1024 or length
    here, there = slice(at, at + length), slice(other, other + length)
    if kind == "flips":
        flip_at_rate(data, 10 ** rng.uniform(-6, -2.3), rng)
    elif kind in ("run", "zeros"):
        data[here] = rng.bytes(length) if kind == "run" else bytes(length)
    elif kind == "cut":
        del data[here]
    elif kind in ("insert", "stutter"):
        data[at:at] = rng.bytes(length) if kind == "insert" else data[here]
    elif kind == "swap":
        data[here], data[there] = data[there], data[here]
    elif kind == "copy":
        data[here] = data[there]
    elif kind == "foreign":
        # If most of it were replaced, the result would be the other file, with damage.
        piece = foreign[pick(rng, [here, there])][: len(data) // 3]
        data[at : at + len(piece)] = piece
    else:
        for block in np.flatnonzero(rng.random(len(data) // 4096) < 10 ** rng.uniform(-2.5, -0.3)):
            data[block * 4096 : (block + 1) * 4096] = bytes(4096)
    return bytes(data)


def outcome_of(pieces, *, idle=False):
    """Decode in pieces; return what came out, the error's type if any, and the report."""
    decoder, output = eccstream.Decoder(), b""
    try:
        for piece in pieces:
            output += decoder.feed(piece)
            output += decoder.idle() if idle else b""
        output += decoder.finish()
    except eccstream.EccError as error:
        return output + getattr(error, "verified", b""), type(error), decoder.report
    return output, None, decoder.report


def split(rng, data):
    cuts = [0, *sorted(rng.integers(0, len(data) + 1, rng.integers(1, 12))), len(data)]
    return [data[a:b] for a, b in pairwise(cuts)]


def salvage_is_right(damaged, data):
    """Up to any loss of unknown length, every salvaged byte is right and at its offset."""
    try:
        for event in FrameDecoder.for_salvage().run([memoryview(damaged)]):
            if isinstance(event, Lost) and event.stop is None:
                break
            if isinstance(event, Payload) and not data.startswith(event.data, event.offset):
                return False
    except eccstream.FormatError:
        pass
    return True


def sectors_of(container, damaged):
    """How many of a container's sectors, taken as 1 KiB each, are still whole."""
    return sum(container[at : at + 1024] in damaged for at in range(0, len(container), 1024))


def setting(rng, codes):
    code, span = pick(rng, codes), pick(rng, [4096, 20_000, 1 << 16, 1 << 24])
    size = log_uniform(rng, 300_000) - 1
    if codes == LONG_CODES and not rng.integers(25):  # the longest need this for several stripes
        size = int(rng.integers(1 << 20, 3 << 20))
    return code, span, content(rng, size)


def any_damage(seed, codes=CODES):
    """Any damage gives the exact bytes or an error, however the input is split."""
    rng = np.random.default_rng([1, seed])
    code, span, data = setting(rng, codes)
    damaged = container = encoded(rng, code, span, data)
    other = rng.bytes(len(data) + 8)
    foreign = eccstream.encode(other, code, span)
    for _ in range(rng.integers(1, 4)):
        damaged = harm(rng, damaged, foreign)
    whole, in_pieces = outcome_of([damaged]), outcome_of(split(rng, damaged))
    for output, error, _ in (whole, outcome_of(split(rng, damaged), idle=True)):
        if error is None and output != data:
            if damaged == container * 2 and output == data * 2:
                return "written twice"  # which is just what `cat` makes of two copies
            outvoted = sectors_of(foreign, damaged) > sectors_of(container, damaged)
            return "became the other container" if output == other and outvoted else "WRONG BYTES"
        # A stream that begins with sectors of another container is that one, until it breaks off.
        if error and not (data.startswith(output) or other.startswith(output)):
            return "WRONG BYTES BEFORE AN ERROR"
    _, error, report = whole
    if error is None and not report.damaged and not damaged.startswith(container):
        return "DAMAGE NOT REPORTED"
    if error and not (salvage_is_right(damaged, data) or salvage_is_right(damaged, other)):
        return "WRONG SALVAGE"
    if in_pieces[:2] != whole[:2] or (error is None and in_pieces != whole):
        return "DEPENDS ON THE SPLIT"
    return "refused" if error else "exact"


def one_run(rng, data, most):
    """One run of up to `most` bytes, overwritten or cut, often at an end."""
    length = min(len(data), pick(rng, [most, log_uniform(rng, most)]))
    at = pick(rng, [0, len(data) - length, int(rng.integers(len(data) - length + 1))])
    return data[:at] + pick(rng, [rng.bytes(length), bytes(length), b""]) + data[at + length :]


def within_guarantee(seed, codes=CODES):
    """A run as long as `info` promises is always mended."""
    rng = np.random.default_rng([2, seed])
    code, span, data = setting(rng, codes)
    container = eccstream.encode(data, code, span)
    events = FrameDecoder().run([memoryview(container)])
    frames = [event.frame.id.geometry for event in events if isinstance(event, Placed)]
    most = min(longest_run(g.spec, g.stripes, g.sector_size) for g in frames)
    output, error, _ = outcome_of(split(rng, one_run(rng, container, most)), idle=seed % 2)
    return "NOT MENDED" if error else "exact" if output == data else "WRONG BYTES"


def sidecar_damage(seed, codes=CODES):
    """A sidecar mends what it promises, and else repairs exactly or leaves the file alone."""
    rng = np.random.default_rng([3, seed])
    code, _, data = setting(rng, codes)
    data = data or b"x"
    layout = choose_layout(parse_spec(code), len(data))
    promised = bool(rng.integers(2))
    with tempfile.TemporaryDirectory() as folder:
        path, sidecar = write_old(Path(folder, "f"), data), Path(folder, "f.eccp")
        with open_regular(str(path)) as file:
            renew(file, str(sidecar), layout)
        if promised:
            most = longest_run(layout.spec, layout.stripes, layout.sector_size)
            damaged = rot(path, lambda old: one_run(rng, old, most))
        else:
            damaged = rot(path, lambda old: harm(rng, harm(rng, old, b"") or b"y", b""))
            if rng.integers(2):
                rot(sidecar, lambda old: harm(rng, old, b""))
        try:
            with open_regular(str(path)) as file:
                foreseen = verify_file(file, SidecarExaminer(str(sidecar))).status
                status = mend(file, SidecarExaminer(str(sidecar))).status
        except eccstream.EccError:
            foreseen = status = Status.BEYOND_REPAIR
        result = path.read_bytes()
    if (foreseen == Status.REPAIRABLE) != (status == Status.REPAIRED):
        return "VERIFY DISAGREES WITH REPAIR"
    if status in (Status.CLEAN, Status.REPAIRED):
        return "exact" if result == data else "WRONG BYTES"
    return "MADE WORSE" if result != damaged else "NOT MENDED" if promised else "refused"


SHARES = {any_damage: 0.6, within_guarantee: 0.2, sidecar_damage: 0.2}


def main(count, first=0):
    """Half the trials are of the short codes, and half of the long."""
    with ProcessPoolExecutor() as pool:
        for name, codes in (("short", CODES), ("long", LONG_CODES)):
            for trial, share in SHARES.items():
                seeds = range(first, first + round(count * share / 2))
                results = list(pool.map(partial(trial, codes=codes), seeds, chunksize=50))
                failed = [(seed, r) for seed, r in zip(seeds, results, strict=True) if r.isupper()]
                print(name, trial.__name__, dict(Counter(results)), *failed[:20], flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
