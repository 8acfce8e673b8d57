"""The `eccstreamd` command."""

from __future__ import annotations

import os
import signal
import sys

from eccstream import system
from eccstream.errors import UsageError


def main() -> None:
    try:
        system.require_posix("the daemon")
    except UsageError as error:
        print(f"eccstreamd: {error}", file=sys.stderr)
        sys.exit(2)
    system.prepare_process()  # or a client's socket could take the place of a closed log
    signal.signal(signal.SIGHUP, lambda *_: None)  # the configuration is yet to be read
    # PID 1 ignores signals that have no handler, and the imports below take a moment.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy would start threads we never use

    from eccstream_service.commands import app

    app(prog_name="eccstreamd")
