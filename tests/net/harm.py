"""What a bad line does to the bytes that pass, for simulated lines and real ones alike."""

import math
import random
from dataclasses import dataclass


@dataclass(frozen=True)
class Faults:
    """Each fault comes at random places, once in so many bytes on average."""

    flip_rate: float = 0.0  # for each bit
    lose: int = 0  # bytes at a time
    lose_every: float = math.inf
    insert_every: float = math.inf
    overwrite_every: float = math.inf
    repeat_every: float = math.inf  # a stretch of earlier bytes comes again


FAULTS = {
    "256 B lost in 20 KB": Faults(lose=256, lose_every=20_000),
    "1,460 B lost in 20 KB": Faults(lose=1460, lose_every=20_000),
    "1 B lost in 5,000": Faults(lose=1, lose_every=5000),
    "bit error rate 4e-3": Faults(flip_rate=4e-3),
}


class Harm:
    """Harms one direction of a line."""

    def __init__(self, faults, seed):
        self._faults, self._random = faults, random.Random(seed)
        every = {
            self._flip: 1 / (8 * faults.flip_rate) if faults.flip_rate else math.inf,
            self._lose: faults.lose_every,
            self._insert: faults.insert_every,
            self._overwrite: faults.overwrite_every,
            self._repeat: faults.repeat_every,
        }
        self._acts = [
            [act, mean, self._gap(mean)] for act, mean in every.items() if mean < math.inf
        ]
        self._losing = 0
        self._recent = b""

    def _gap(self, mean):
        return self._random.expovariate(1 / mean)

    def __call__(self, data):
        data = bytearray(data)
        if self._losing:
            self._lose(data, 0, self._losing)
        for act in self._acts:
            size = len(data)
            while act[2] < size:
                act[0](data, int(act[2]))
                act[2] += self._gap(act[1])
            act[2] -= size
        if self._faults.repeat_every < math.inf:
            self._recent = (self._recent + data)[-2000:]
        return bytes(data)

    def _flip(self, data, at):
        data[at] ^= 1 << self._random.getrandbits(3)

    def _lose(self, data, at, count=None):
        count = count or self._faults.lose
        self._losing = max(0, count - max(0, len(data) - at))
        del data[at : at + count]

    def _insert(self, data, at):
        data[at:at] = self._random.randbytes(self._random.randint(1, 40))

    def _overwrite(self, data, at):
        size = len(data[at : at + self._random.randint(1, 100)])
        data[at : at + size] = self._random.choice([bytes, self._random.randbytes])(size)

    def _repeat(self, data, at):
        data[at:at] = self._recent
