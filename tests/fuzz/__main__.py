"""Fuzz one parser with atheris: `python -m tests.fuzz TARGET [SECONDS]`.

It stops at any exception that is not ours, at an input that takes 10 seconds, and at 1 GiB of
memory. The input is then saved in the current folder; add it to test_targets.py.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["eccstream", "eccstream_service", "tomllib"]):
    from tests.fuzz.targets import TARGETS


def main(name, seconds="180"):
    target = {target.__name__: target for target in TARGETS}[name]
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(TARGETS[target]):
            Path(corpus, str(number)).write_bytes(seed)
        limits = [f"-max_total_time={seconds}", "-timeout=10", "-rss_limit_mb=1024", "-max_len=600"]
        atheris.Setup([sys.argv[0], corpus, *limits, "-len_control=0"], target)
        atheris.Fuzz()


main(*sys.argv[1:])
