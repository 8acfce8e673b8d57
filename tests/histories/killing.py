"""Kill a command between two of its writes."""

import os
import warnings

_WRITES = "pwrite", "ftruncate", "unlink", "rename", "replace", "link", "mkdir", "utime"


def killed_at(point, work):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child:
        assert os.waitpid(child, 0)[1] == 0, "the command raised"
        return
    calls = iter(range(1, point))

    def counted(real):
        def call(*arguments, **options):
            if next(calls, None) is None:
                os._exit(0)
            return real(*arguments, **options)

        return call

    try:
        for name in _WRITES:
            setattr(os, name, counted(getattr(os, name)))
        work()
        os._exit(0)
    finally:
        os._exit(1)
