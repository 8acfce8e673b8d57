"""Inputs spliced from the sectors of a few small containers, written like "A:0-5 B:5-16 A:16-"."""

import eccstream
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.events import Lost, Payload
from tests.support import KIB, overwritten, random_bytes

PAYLOADS = {name: random_bytes(31_000, seed) for seed, name in enumerate("AB")}
PAYLOADS["V"] = overwritten(PAYLOADS["A"], 9000, b"another version")
CONTAINERS = {name: eccstream.encode(data, "secded:8,4", 4096) for name, data in PAYLOADS.items()}
"""A, B and V have four frames of 16 sectors. V is A, but for a change in its second frame."""

PAYLOADS |= {"L": random_bytes(20_000, 3), "M": random_bytes(20_000, 4), "s": b"ess", "t": b"tee"}
CONTAINERS |= {name: eccstream.encode(PAYLOADS[name]) for name in "LMst"}
"""L and M are one frame of 28 sectors. s and t have 9, of which a few give the whole payload."""

PAYLOADS["F"], _flushed = random_bytes(3 * 3900), eccstream.Encoder("secded:8,4")
CONTAINERS["F"] = b"".join(
    _flushed.feed(PAYLOADS["F"][at : at + 3900]) + _flushed.flush() for at in (0, 3900, 7800)
)
"""F has three frames of 8 sectors, none of them full, and no end."""

CONTAINERS["0"] = bytes(64 * KIB)


def spliced(recipe):
    parts = []
    for word in recipe.split():
        name, _, sectors = word.partition(":")
        start, _, stop = sectors.partition("-")
        parts.append(CONTAINERS[name][int(start or 0) * KIB : int(stop or 64) * KIB])
    return b"".join(parts)


def salvaged(wire, meant):
    """The loss, if any, and how many bytes came out right and wrong while offsets were known."""
    data, decoder = b"".join(PAYLOADS[name] for name in meant), FrameDecoder.for_salvage()
    right = wrong = 0
    for event in decoder.run([memoryview(wire)]):
        if isinstance(event, Lost) and event.stop is None:
            break
        if isinstance(event, Payload):
            is_right = data.startswith(event.data, event.offset)
            right += len(event.data) * is_right
            wrong += len(event.data) * (not is_right)
    return decoder.loss, right, wrong
