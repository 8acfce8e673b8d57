"""The `eccstream` command. Its interface is the command line; nothing here is a public API.

Help and completion import every command, so commands import numpy only when they are run.
"""

from __future__ import annotations

import atexit
import gc
import io
import os
import signal
import sys

from eccstream import system
from eccstream.cli.advice import advised
from eccstream.cli.signals import Interrupted, interrupt
from eccstream.errors import EccError
from eccstream.outcome import Outcome, exit_status
from eccstream.text import printable


def main() -> None:
    # numpy's BLAS would start a thread for each core, and nothing here uses them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Most of a short run is importing and unloading, and collecting garbage then finds none.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    system.prepare_process()
    _fill_closed_streams()
    for number in system.STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)
    try:
        from eccstream.cli.app import build_app, given_arguments

        arguments = given_arguments(sys.argv[1:])
        build_app(arguments)(arguments, prog_name="eccstream")
    except Interrupted as interrupted:
        system.die_of(interrupted.args[0])
    except (EccError, OSError, MemoryError) as error:
        outcome = Outcome.of_error("", error)
        print(f"eccstream: {printable(advised(outcome))}", file=sys.stderr)
        sys.exit(exit_status(outcome))


def _fill_closed_streams() -> None:
    sys.stdout = sys.stdout or io.TextIOWrapper(
        io.FileIO(1, "w", closefd=False), write_through=True
    )
    sys.stderr = sys.stderr or io.TextIOWrapper(
        io.FileIO(2, "w", closefd=False), write_through=True
    )
