"""`python killed.py STEP WORDS...` runs the command on Windows, and is killed at that write.

A write to a file is first torn in the middle.
"""

import ctypes
import itertools
import os
import sys

from eccstream.cli import main
from eccstream.system.windows import api

KILLED = 77
CALLS = {
    api.kernel32: ("WriteFile", "SetFileInformationByHandle", "FlushFileBuffers"),
    api.advapi32: ("SetKernelObjectSecurity",),
    os: ("unlink", "mkdir", "chmod", "rmdir"),
}


def deadly(name, real, is_due):
    def call(*arguments, **options):
        if is_due():
            if name == "WriteFile":
                handle, memory, size, count, where = arguments
                start = max(0, int.from_bytes(where[16:24], "little", signed=True))
                real(handle, memory, max(0, (start + size // 2) // 512 * 512 - start), count, where)
            api.kernel32.TerminateProcess(ctypes.c_void_p(-1), KILLED)
        return real(*arguments, **options)

    return call


if __name__ == "__main__":
    step, counter = int(sys.argv.pop(1)), itertools.count()
    for module, names in CALLS.items():
        for name in names:
            setattr(
                module, name, deadly(name, getattr(module, name), lambda: next(counter) == step)
            )
    main()
