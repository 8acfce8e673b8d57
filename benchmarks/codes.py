"""Batch encoding and decoding of the (64,57) code beside komm, and weight distributions.

Run as ``python -m benchmarks codes`` with the `bench` extra installed.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import komm  # type: ignore[import-untyped]
import numpy as np

from eccstream.codes import named_code

WORDS = 200_000
REPEATS = 5


def best_seconds(action: Callable[[], object]) -> float:
    def seconds() -> float:
        start = time.perf_counter()
        action()
        return time.perf_counter() - start

    return min(seconds() for _ in range(REPEATS))


def compare_with_komm() -> None:
    """Both get the same matrix and the same arrays, with one flipped bit in every word."""
    ours = named_code("secded:64,57")
    theirs = komm.SystematicBlockCode(ours.generator_matrix[:, ours.dimension :].astype(int))
    their_decoder = komm.SyndromeTableDecoder(theirs)
    rng = np.random.default_rng(0)
    megabytes = WORDS * ours.dimension / 8e6
    print(f"| (64,57), {WORDS:,} words | eccstream MB/s | komm MB/s | ratio |\n|---|---|---|---|")
    for dtype in ("uint8", "int64"):
        messages = rng.integers(2, size=(WORDS, ours.dimension)).astype(dtype)
        words = ours.encode(messages).astype(dtype)
        assert np.array_equal(words, theirs.encode(messages))
        words[np.arange(WORDS), rng.integers(ours.length, size=WORDS)] ^= 1
        assert np.array_equal(ours.decode(words).message, messages)
        assert np.array_equal(their_decoder.decode(words), messages)
        for task, batch, actions in (
            ("encode", messages, (ours.encode, theirs.encode)),
            ("decode", words, (ours.decode, their_decoder.decode)),
        ):
            own, other = (megabytes / best_seconds(partial(action, batch)) for action in actions)
            print(f"| {task}, {dtype} | {own:.1f} | {other:.1f} | {own / other:.1f} |")


def time_weight_distributions() -> None:
    def from_scratch(name: str) -> list[int]:
        return named_code(name).weight_distribution()

    print("| weight distribution | ms |\n|---|---|")
    for name in ("secded:72,64", "hamming:255,247", "secded:1036,1024"):
        print(f"| {name} | {best_seconds(partial(from_scratch, name)) * 1e3:.1f} |")


def main() -> None:
    compare_with_komm()
    print()
    time_weight_distributions()


if __name__ == "__main__":
    main()
