"""Run many histories: python -m tests.histories COUNT [FIRST_SEED [guard]].

One alone is told in full. With `guard`, they are those of guarded folders.
"""

import os
import sys
import traceback
from collections import Counter

from tests.histories.guarded import GuardedHistory
from tests.histories.history import History, check


def main(count, first="0", kind=""):
    count, first, kind = int(count), int(first), {"": History, "guard": GuardedHistory}[kind]
    in_memory = "/dev/shm" if os.path.isdir("/dev/shm") else None
    tally = Counter()
    for seed in range(first, first + count):
        try:
            tally += check(seed, in_memory, kind)
        except Exception as error:
            tally["FAILED"] += 1
            print(f"seed {seed}: {error.__notes__[0].splitlines()[1]}: {error!r}", flush=True)
            if count == 1:
                traceback.print_exception(error, limit=-3, file=sys.stdout)
        if (done := seed + 1 - first) % 100 == 0:
            print(f"{done} done, {tally['FAILED']} failed", flush=True)
    print(f"{count} histories:", dict(tally))
    return bool(tally["FAILED"])


sys.exit(main(*sys.argv[1:]))
