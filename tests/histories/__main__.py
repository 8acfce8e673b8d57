"""Run many histories: python -m tests.histories COUNT [FIRST_SEED]. One alone is told in full."""

import os
import sys
import traceback
from collections import Counter

from tests.histories.history import check


def main(count, first=0):
    in_memory = "/dev/shm" if os.path.isdir("/dev/shm") else None
    tally = Counter()
    for seed in range(first, first + count):
        try:
            tally += check(seed, in_memory)
        except Exception as error:
            tally["FAILED"] += 1
            print(f"seed {seed}: {error.__notes__[0].splitlines()[1]}: {error!r}", flush=True)
            if count == 1:
                traceback.print_exception(error, limit=-3, file=sys.stdout)
        if (done := seed + 1 - first) % 100 == 0:
            print(f"{done} done, {tally['FAILED']} failed", flush=True)
    print(f"{count} histories:", dict(tally))
    return bool(tally["FAILED"])


sys.exit(main(*map(int, sys.argv[1:])))
