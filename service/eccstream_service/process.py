"""Settings of the process itself: descriptors, the interpreter, the event loop, the way out."""

from __future__ import annotations

import asyncio
import contextlib
import ctypes
import gc
import importlib
import os
import resource
import sys
import threading
from collections.abc import Callable

from eccstream_service.config import Config
from eccstream_service.http import MAX_CLIENTS
from eccstream_service.log import Log

_OWN_DESCRIPTORS = 24  # standard streams, the event loop, name lookups, /proc
_FOR_A_RECEIVER = 512  # its unfinished files
_EXIT_SECONDS = 1.5
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h


def room_for_connections(config: Config, log: Log) -> int:
    """Raise the limit on descriptors, and say how many connections leave some for probes."""
    own = _OWN_DESCRIPTORS + 2 * len(config.listeners) + _FOR_A_RECEIVER * len(config.receivers)
    needed = own + MAX_CLIENTS + 2 * config.max_connections
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return config.max_connections
    with contextlib.suppress(ValueError, OSError):
        raised = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
        soft = raised
    room = max((soft - own - min(MAX_CLIENTS, soft // 8)) // 2, 1)
    if room < config.max_connections:
        log.write(
            "warning",
            "few_descriptors",
            max_connections=room,
            error=f"max_connections needs {needed} descriptors and has {soft}; raise ulimit -n",
        )
    return room


def choose_event_loop() -> tuple[str, Callable[[], asyncio.AbstractEventLoop]]:
    try:
        import uvloop
    except ImportError:
        return "asyncio", asyncio.new_event_loop
    return "uvloop", uvloop.new_event_loop


def tune_interpreter() -> None:
    # The loop gives up the interpreter's lock at every system call, and by default a thread
    # deep in a repair would then keep it for 5 ms.
    sys.setswitchinterval(0.0005)
    # Only mending needs it, but an import would then hold up every connection, or find no
    # descriptor left.
    importlib.import_module("numpy")
    gc.freeze()  # no pauses to look through what the imports left
    # By default glibc gives each frame's buffers back to the kernel, and faulting them in again
    # costs as much as the coding. It would also keep a heap for each thread.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        mallopt(_M_TRIM_THRESHOLD, 16 << 20)
        mallopt(_M_ARENA_MAX, 1)


def exit_soon_regardless() -> None:
    """A thread stuck in a name lookup or on a dead disk must not outlive the deadline."""
    timer = threading.Timer(_EXIT_SECONDS, os._exit, [1])
    timer.daemon = True
    timer.start()
