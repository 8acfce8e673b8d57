"""The `eccstreamd` command."""

from __future__ import annotations

import os
import signal
import sys


def main() -> None:
    if not hasattr(signal, "SIGHUP"):
        sys.exit(
            "eccstreamd: the daemon needs Linux or another Unix, such as WSL; "
            "on Windows, run eccstream guard from the Task Scheduler"
        )
    signal.signal(signal.SIGHUP, lambda *_: None)  # the configuration is yet to be read
    # PID 1 ignores signals that have no handler, and the imports below take a moment.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy would start threads we never use

    from eccstream_service.commands import app

    app(prog_name="eccstreamd")
